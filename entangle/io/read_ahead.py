"""Fetch a stream of batches through a window, reading around drives that are slow.

The caller's thread plans each batch and later checks it, so no other thread changes the array's state. Each
read goes to its drive's queue. Where reads come from the page cache, the processor is the limit and that
costs more than it gains: there all of a batch's reading and decoding is one request, in a queue of its own.
"""

import os
import time
from collections import Counter, deque
from collections.abc import Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from codes.cpu import cores
from entangle.drives.workers import Queue, Request
from entangle.format.records import Segment
from entangle.io import blocks
from entangle.io.drive_speeds import SEEK_BYTES, DriveSpeeds
from entangle.io.fetch import BlockBatch, Fetch
from entangle.io.window import DriveQueues, Window
from entangle.state.array_state import ArrayState, log
from entangle.state.checksum_tables import TABLES_KEPT

_MOST_CORES = 4
_REMOTE_WIDTH = 4
_PATIENCE_SECONDS = 0.25
_MOST_LOAD = 8
_SPIN_UP_SECONDS = 20.0
_WAIT_SECONDS = 0.1
_FIRST_WAIT_SECONDS = 0.005
_DECODE_BYTES = 1 << 20


def _patience_seconds() -> float:
    """Return the lag that makes a drive slow: more on a busy machine, where a read also waits for a core."""
    with suppress(OSError):
        return _PATIENCE_SECONDS * min(_MOST_LOAD, max(1, os.getloadavg()[0] / (os.cpu_count() or 1)))
    return _PATIENCE_SECONDS


@dataclass
class _Job:
    """A batch in the window."""

    rank: int
    previous: "_Job | None"
    """The job whose blocks help to decode this one."""
    fetch: Fetch = field(init=False)
    requests: list[Request[None]] = field(default_factory=list)
    is_one_request: bool = False

    def cancel(self) -> None:
        for request in self.requests:
            request.cancel()


class ReadAhead:
    """Runs one stream at a time, and keeps its buffers and the drives' speeds from one to the next."""

    def __init__(self, state: ArrayState, queues: DriveQueues | None = None) -> None:
        """A writer passes its own `queues`."""
        self._state, self._queues = state, queues or DriveQueues()
        self._window: Window[_Job] = Window(state)
        self._in_memory = state.in_memory
        self._processor = Queue(0 if self._in_memory else max(1, min(_MOST_CORES, cores() - 1)))
        # A drive that sleeps is slow to start, and reading around it would wake others.
        self._speeds = DriveSpeeds(
            _SPIN_UP_SECONDS if state.layout.lets_drives_sleep else _patience_seconds()
        )
        self._slow: set[int] = set()
        self._warned: set[int] = set()
        self._running: set[blocks.Read] = set()
        self._recent_segments: deque[Segment] = deque(maxlen=TABLES_KEPT // 2)
        self._ranks = count()

    def batch_stripes(self, segment: Segment) -> int:
        """Return the stripes per batch that suit the drives' speed."""
        if self._speeds.is_cached:
            return blocks.cached_batch_stripes(segment)
        return blocks.long_batch_stripes(self._state, segment)

    def fetch(self, batches: Iterable[BlockBatch]) -> Generator[Fetch, None, None]:
        """Yield each batch's finished `Fetch`, in order. Batches are taken as there is room for them."""
        window, waiting = self._window, iter(batches)
        chain_ends: dict[Segment, _Job] = {}
        try:
            while True:
                while not self._is_full() and (batch := next(waiting, None)):
                    job = _Job(next(self._ranks), chain_ends.pop(batch.segment, None))
                    if batch.chained and batch.wanted[-1].stripe < batch.segment.stripes - 1:
                        chain_ends[batch.segment] = job
                    self._start(job, batch, with_table=batch.segment not in self._recent_segments)
                    window.add(job, job.fetch.held_bytes)
                    del job
                if not window:
                    return
                if self._advance(next(iter(window))):
                    yield window.pop().fetch
                self._avoid_slow_drives()
        finally:
            while window:
                window.pop().cancel()

    def wait_for_slow_drives(self) -> None:
        """Wait until the drives that were read around answer or time out, so that one that hangs is known."""
        for member in self._slow:
            queue = self._queues.of(self._state.slots[member].drive, _REMOTE_WIDTH)
            queue.submit(partial(self._state.reads.still_there, member)).result()

    def _is_full(self) -> bool:
        if self._in_memory:
            return self._window.is_full(1)
        if self._speeds.is_cached:  # More would only take memory.
            return self._window.is_full(self._processor.width + 2)
        return self._window.is_full()

    def _start(self, job: _Job, batch: BlockBatch, with_table: bool) -> None:
        """Start a job, or start it over: then in new buffers, as reads that are running may fill the old."""
        job.cancel()
        promised = job.previous.fetch.batch.wanted if job.previous else ()
        fetch = Fetch(self._state, batch, self._window.buffer, promised)
        if batch.spreads and not self._speeds.is_cached:
            fetch.batch = batch._replace(spared=self._busiest(batch.segment))
            if len(fetch.blocks_to_read(())) > len(batch.wanted):
                fetch.batch = batch._replace(spared=())
        job.fetch = fetch
        self._queue_reads(job, with_table)

    def _busiest(self, segment: Segment) -> list[int]:
        """Return all but the k members with least to do. Parity counts as busier, since it needs decoding."""
        queued: Counter[int] = Counter(dict.fromkeys(segment.drives[segment.k :], _DECODE_BYTES))
        for read in (read for job in self._window for read in job.fetch.reads if read.seconds is None):
            queued[read.member] += read.size_bytes + SEEK_BYTES
        out = self._state.reads.lacking() | self._slow
        return sorted(segment.drives, key=lambda member: (member in out, queued[member]))[segment.k :]

    def _queue_reads(self, job: _Job, with_table: bool = False) -> None:
        fetch, slots, slow = job.fetch, self._state.slots, set(self._slow)
        if slow and not any(slots[member].drive.remote for member in slow):
            slow.update(member for member, slot in slots.items() if slot.drive.remote)  # They are no quicker.
        fetch.plan(slow)
        if with_table and not self._in_memory:
            self._recent_segments.append(segment := fetch.batch.segment)
            if own := [read for read in fetch.reads if read.run[0].segment == segment]:
                others = own[1:] or own  # A table costs a seek, and the first drive has the catalog's.
                others[job.rank % len(others)].with_table = True
        is_cached = self._speeds.is_known and self._speeds.is_cached
        job.is_one_request = self._in_memory or (is_cached and not slow)
        if job.is_one_request:
            work = partial(self._perform, fetch.reads, None if job.previous else fetch)
            job.requests = [self._processor.submit(work, job.rank)]
        else:
            job.requests = [
                self._queues.of(slots[read.member].drive, _REMOTE_WIDTH).submit(
                    partial(self._perform, [read]), job.rank
                )
                for read in fetch.reads
            ]

    def _perform(self, reads: list[blocks.Read], then_decode: Fetch | None = None) -> None:
        for read in reads:
            self._running.add(read)
            try:
                read.perform(self._state)
            finally:
                self._running.discard(read)
        if then_decode is not None:
            then_decode.decode()

    def _advance(self, job: _Job) -> bool:
        """Wait a moment for the oldest job, and return whether it is finished."""
        # Until a read has been timed, even a short wait shows that the queues should be fuller.
        seconds = _WAIT_SECONDS if self._speeds.is_known else _FIRST_WAIT_SECONDS
        if not all(request.wait(seconds) for request in job.requests):
            self._note_stall(job)
            return False
        fetch = job.fetch
        for request in job.requests:
            request.result()
        for read in fetch.reads:
            if read.seconds is not None and not self._in_memory:
                self._speeds.note(read.member, read.size_bytes, read.seconds)
        if any(request.timeouts for request in job.requests):
            for read in fetch.reads:
                read.check(self._state)
            self._start(job, fetch.batch, with_table=True)
            return False
        if job.previous:
            fetch.receive(job.previous.fetch.good_blocks())
        if not fetch.finish():
            self._queue_reads(job)
            return False
        job.previous = None
        if around := (fetch.read_around & self._slow) - self._warned:
            self._warned |= around
            for name in self._state.names(around):
                log.warning(f"{name} is slow to answer, so its blocks are decoded from the other drives.")
        return True

    def _note_stall(self, oldest: _Job) -> None:
        now, running = time.monotonic(), sorted(self._running.copy(), key=lambda read: -read.started)
        self._speeds.note_running({read.member: (read.size_bytes, now - read.started) for read in running})
        if oldest.is_one_request and not self._speeds.is_cached:
            self._start_over(job for job in self._window if job.is_one_request)

    def _avoid_slow_drives(self) -> None:
        before, self._slow = self._slow, self._speeds.slow
        if new := self._slow - before:
            self._start_over(job for job in self._window if any(r.member in new for r in job.fetch.reads))

    def _start_over(self, jobs: Iterable[_Job]) -> None:
        for job in jobs:
            if not all(request.done for request in job.requests):
                self._start(job, job.fetch.batch, with_table=any(r.with_table for r in job.fetch.reads))
