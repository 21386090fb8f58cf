"""Read stored objects from the medium, and check them against their checksums.

Each drive works through its own queue of objects, and reads each from its start to its end.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import NamedTuple

from entangle.damage.damage import FOOTER
from entangle.drives.workers import Request
from entangle.errors import DataLost
from entangle.format.catalog.runs import RunReader
from entangle.format.records import Block, Run, Segment
from entangle.io import blocks
from entangle.io.buffers import BufferPool
from entangle.io.window import DriveQueues, Window
from entangle.layouts.base import SEGMENT_BYTES
from entangle.state.array_state import ArrayState
from entangle.state.findings import Flaws

_READ_BYTES = 2 << 20
_REMOTE_READ_BYTES = 8 << 20
_MOST_READ_BLOCKS = 256
_BUFFER_BYTES = 128 << 20
_REMOTE_REQUESTS = 2
# How far ahead to queue, for the average drive. In a pool, each one's share of the next few objects varies.
_AHEAD_OBJECTS = 32
_AHEAD_BYTES = 4 * SEGMENT_BYTES


class _Check(NamedTuple):
    member: int
    name: str
    size_bytes: int
    find_flaws: Callable[[], Flaws]


def check_objects(
    state: ArrayState, objects: Iterable[tuple[Segment, int]]
) -> Generator[tuple[Segment, int, Flaws], None, None]:
    """Yield the flaws of each segment's object at a position. Objects are taken only as there is room."""
    pool, stop = BufferPool(_BUFFER_BYTES), threading.Event()
    taken: deque[tuple[Segment, int]] = deque()

    def check_of(segment: Segment, position: int) -> _Check:
        taken.append((segment, position))
        find = partial(_check_object, state, segment, position, pool, stop)
        return _Check(segment.drives[position], segment.name(position), segment.object_bytes, find)

    with closing(_in_queues(state, (check_of(*each) for each in objects), stop)) as results:
        for flaws in results:
            yield *taken.popleft(), flaws


def check_runs(state: ArrayState, copies: Iterable[tuple[int, Run]]) -> Generator[Flaws, None, None]:
    """Yield the flaws of each member's copy of a catalog run, in order."""
    checks = (_Check(m, run.name, run.size_bytes, partial(_check_run, state, m, run)) for m, run in copies)
    return _in_queues(state, checks, threading.Event())


def _in_queues(
    state: ArrayState, checks: Iterable[_Check], stop: threading.Event
) -> Generator[Flaws, None, None]:
    """Yield the checks' results in order. Set `stop`, and wait for those under way, if closed early."""
    queues, drives = DriveQueues(), len(state.slots)
    window: Window[Request[Flaws]] = Window(state, _AHEAD_BYTES * drives)
    most_objects = 1 if state.in_memory else _AHEAD_OBJECTS * drives

    def run(check: _Check) -> Flaws:
        if not state.lacks(check.member, check.name):
            state.slots[check.member].drive.evict(check.name)
        return check.find_flaws()

    try:
        for check in checks:
            queue = queues.of(state.slots[check.member].drive, _REMOTE_REQUESTS)
            window.add(queue.submit(partial(run, check)), check.size_bytes)
            while window.is_full(most_objects):
                yield window.pop().result()
        while window:
            yield window.pop().result()
    finally:
        stop.set()
        for request in window:
            request.cancel()
        for request in window:
            request.wait()


def _check_object(
    state: ArrayState, segment: Segment, position: int, pool: BufferPool, stop: threading.Event
) -> Flaws:
    """Hash the blocks as they are read, and compare once the footer, which follows them, is read too."""
    place = member, name = segment.drives[position], segment.name(position)
    drive = state.slots[member].drive
    size_bytes = _REMOTE_READ_BYTES if drive.remote else _READ_BYTES
    size_bytes = min(size_bytes, _BUFFER_BYTES // (_REMOTE_REQUESTS * len(state.slots)))
    step = max(1, min(_MOST_READ_BLOCKS, size_bytes // segment.block_bytes))
    room = pool.buffer(step * segment.block_bytes)
    hashed, unusable = [], []
    for first in range(0, segment.stripes, step):
        if stop.is_set() or state.lacks(*place):
            break
        stripes = range(first, min(first + step, segment.stripes))
        buffers = [room[(s - first) * segment.block_bytes :][: segment.size_of(s)] for s in stripes]
        read = blocks.Read([Block(segment, stripe, position) for stripe in stripes], buffers)
        read.perform(state)
        if read.seconds is None:  # It failed, perhaps for the whole object.
            unusable += read.check(state)
        else:
            hashed.append(read)
    flaws = set()
    if segment.footer_bytes:
        where = segment.blocks_bytes, segment.footer_bytes, segment.table_checksum
        try:
            state.offer_table(segment, state.verified([member], name, *where))
        except DataLost:
            flaws.update([FOOTER] if place in state.bad_metadata else [])
    for read in hashed:
        unusable += read.check(state)
    if state.lacks(*place):
        state.troubled.add(member)
    flaws.update(block.stripe for block in unusable if state.is_bad(block))
    return None if place in state.absent else frozenset(flaws)


def _check_run(state: ArrayState, member: int, run: Run) -> Flaws:
    place = member, run.name
    try:
        for _ in RunReader(run, partial(state.verified, [member])).stored():
            pass
    except DataLost:
        if place in state.bad_metadata or place in state.absent:
            return None
    return frozenset()
