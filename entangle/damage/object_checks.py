"""Read stored objects from the medium, and check them against their checksums.

Each drive works through its own queue of objects, and reads each from its start to its end. What is bad goes
on record as any read's does, and what was on record and now reads well comes off.
"""

import threading
from collections.abc import Callable, Generator, Iterable
from functools import partial
from itertools import chain
from typing import Generic, TypeVar

from msgspec import Struct

from entangle.drives.workers import Request
from entangle.errors import DataLost
from entangle.format.catalog.runs import RunReader
from entangle.format.damage_record import FOOTER, SOUND, Flaws, ObjectKey
from entangle.format.records import Block, Run, Segment
from entangle.io import blocks
from entangle.io.buffers import BufferPool
from entangle.io.window import DriveQueues, Window
from entangle.layouts.placement import SEGMENT_BYTES
from entangle.state.array_state import ArrayState
from entangle.state.known_damage import runs_due

_READ_BYTES = 4 << 20
_REMOTE_READ_BYTES = 8 << 20
_MOST_READ_BLOCKS = 256
_BUFFER_BYTES = 128 << 20
_REMOTE_REQUESTS = 2
# How far ahead to queue, for the average drive. In a pool, each one's share of the next few objects varies.
_AHEAD_OBJECTS = 32
_AHEAD_BYTES = 4 * SEGMENT_BYTES


_Item = TypeVar("_Item")


class _Check(Struct, Generic[_Item]):
    item: _Item
    key: ObjectKey
    size_bytes: int
    find_flaws: Callable[[], Flaws]


def check_objects(
    state: ArrayState, objects: Iterable[tuple[Segment, int]]
) -> Generator[tuple[Segment, int], None, None]:
    """Check each segment's object at a position, and yield it. Objects are taken only as there is room."""
    pool, stop = BufferPool(_BUFFER_BYTES), threading.Event()

    def check_of(segment: Segment, position: int) -> _Check[tuple[Segment, int]]:
        key = ObjectKey(segment.drives[position], segment.name(position))
        find = partial(_check_object, state, segment, position, pool, stop)
        return _Check((segment, position), key, segment.object_bytes, find)

    return _in_queues(state, (check_of(*each) for each in objects), stop)


def check_runs(
    state: ArrayState, copies: Iterable[tuple[int, Run]]
) -> Generator[tuple[int, Run], None, None]:
    """Check each member's copy of a catalog run, and yield it."""
    checks = (
        _Check((m, run), ObjectKey(m, run.name), run.size_bytes, partial(_check_run, state, m, run))
        for m, run in copies
    )
    return _in_queues(state, checks, threading.Event())


def check_again(state: ArrayState) -> None:
    """Check the objects that are on record as bad, since a bad sector may read well another time."""
    keys, slots = state.damage.record().flaws, state.slots
    runs = [(m, run) for m in slots for run in runs_due(state.head, slots[m]) if (m, run.name) in keys]
    objects = ((s, p) for s in state.each_segment() for p, m in enumerate(s.drives) if (m, s.name(p)) in keys)
    for _ in chain(check_runs(state, runs), check_objects(state, objects)):
        pass


def _in_queues(
    state: ArrayState, checks: Iterable[_Check[_Item]], stop: threading.Event
) -> Generator[_Item, None, None]:
    """Yield the checks' items in order. Set `stop`, and wait for those under way, if closed early."""
    queues, drives, on_record = DriveQueues(), len(state.slots), state.damage.record().flaws
    window: Window[tuple[_Check[_Item], Request[Flaws]]] = Window(state, _AHEAD_BYTES * drives)
    most_objects = 1 if state.in_memory else _AHEAD_OBJECTS * drives

    def run(check: _Check[_Item]) -> Flaws:
        if not state.reads.lacks(*check.key):
            state.slots[check.key.member].drive.evict(check.key.name)
        return check.find_flaws()

    def finish_oldest() -> _Item:
        check, request = window.pop()
        found, known = request.result(), on_record.get(check.key, SOUND)
        if found is not None and (known is None or known - found):
            state.damage.note_cleared(check.key, known and known - found)
        state.damage.save_soon()
        return check.item

    try:
        for check in checks:
            queue = queues.of(state.slots[check.key.member].drive, _REMOTE_REQUESTS)
            window.add((check, queue.submit(partial(run, check))), check.size_bytes)
            while window.is_full(most_objects):
                yield finish_oldest()
        while window:
            yield finish_oldest()
    finally:
        stop.set()
        for _, request in window:
            request.cancel()
        for _, request in window:
            request.wait()
        state.damage.save()


def _check_object(
    state: ArrayState, segment: Segment, position: int, pool: BufferPool, stop: threading.Event
) -> Flaws:
    """Return what could not be verified. Blocks are hashed as they come, and compared after the footer."""
    place = member, name = segment.drives[position], segment.name(position)
    drive = state.slots[member].drive
    size_bytes = _REMOTE_READ_BYTES if drive.remote else _READ_BYTES
    size_bytes = min(size_bytes, _BUFFER_BYTES // (_REMOTE_REQUESTS * len(state.slots)))
    step = max(1, min(_MOST_READ_BLOCKS, size_bytes // segment.block_bytes))
    room = pool.buffer(step * segment.block_bytes)
    hashed, unusable = [], []
    for first in range(0, segment.stripes, step):
        if stop.is_set() or state.reads.lacks(*place):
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
            state.tables.offer(segment, state.reads.verified([member], name, *where))
        except DataLost:
            flaws.add(FOOTER)
    for read in hashed:
        unusable += read.check(state)
    if state.reads.lacks(*place):
        state.reads.troubled.add(member)
        return None
    return frozenset(flaws.union(block.stripe for block in unusable))


def _check_run(state: ArrayState, member: int, run: Run) -> Flaws:
    try:
        for _ in RunReader(run, partial(state.reads.verified, [member])).stored():
            pass
    except DataLost:
        return None
    return SOUND
