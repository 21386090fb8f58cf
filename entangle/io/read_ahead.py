"""Fetch a stream of batches of blocks, keeping every drive's queue fed within a memory budget.

The caller's thread plans each batch, queues its reads, and later checks and decodes it. The drives' threads
only read and hash. Where reads come from the page cache, that division costs more than it gains, so
there a few threads each fetch a whole batch.
"""

import time
from collections import Counter, deque
from collections.abc import Collection, Generator, Iterable
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from codes.cpu import cores
from entangle.drives.drive_queues import DriveQueues, Request
from entangle.drives.watchdog import TICK_SECONDS
from entangle.format.records import Block, Segment
from entangle.io import blocks
from entangle.io.buffers import BufferPool, window_bytes
from entangle.io.drive_speeds import SEEK_BYTES, DriveSpeeds
from entangle.io.fetch import Fetch
from entangle.state.array_state import ArrayState, log

_MOST_BATCHES = 256
_MOST_CORES = 4
_REMOTE_REQUESTS = 4  # One request at a time cannot saturate a network link.
_PATIENCE_SECONDS = 0.25
_FIRST_WAIT_SECONDS = 0.005
_SPIN_UP_SECONDS = 20.0
_DECODE_BYTES = 1 << 20


class Batch(NamedTuple):
    """Blocks of one segment to fetch. `spared` and `skipped` are as for `Fetch`.

    A `chained` batch is decoded with the help of the segment's batch before it. One that `is_guess` may
    never be asked for, so no other thread may change the state on its account. One that `spreads` may be
    decoded from drives with shorter queues, where that takes no more reads.
    """

    wanted: list[Block]
    spared: Collection[int] = ()
    skipped: Collection[int] = ()
    chained: bool = False
    is_guess: bool = False
    spreads: bool = False


class _Job:
    """A batch under way: either as a `whole` on one thread, or as `reads` in the drives' queues."""

    def __init__(self, batch: Batch, rank: int, fetch: Fetch, before: Collection[Block]) -> None:
        self.batch, self.rank, self.fetch, self.before = batch, rank, fetch, before
        self.whole: Request[None] | None = None
        self.reads: dict[blocks.Read, Request[int]] = {}
        self.needs_table = False

    @property
    def held_bytes(self) -> int:
        if self.whole is None:
            return len(self.fetch.data) + self.fetch.source_bytes
        segment, first, _ = self.batch.wanted[0]  # It is not planned yet, so presume whole stripes.
        return max(len(self.fetch.data), (self.batch.wanted[-1].stripe - first + 1) * segment.stripe_bytes)


class ReadAhead:
    """Remembers its buffers and how fast the drives are from one stream to the next."""

    def __init__(self, state: ArrayState, queues: DriveQueues | None = None) -> None:
        """A writer passes its own `queues`, so that a drive is not asked to read and write at once."""
        self.state, self.queues = state, queues or DriveQueues()
        # A drive that sleeps is slow to start, and reading around it would wake others.
        self.speeds = DriveSpeeds(_SPIN_UP_SECONDS if state.layout.lets_drives_sleep else _PATIENCE_SECONDS)
        self.budget_bytes = window_bytes(len(state.slots), state.code.n)
        self.pool = BufferPool(self.budget_bytes)
        self.left_behind: dict[blocks.Read, Request[int]] = {}
        """The reads that were still running when their blocks were decoded instead."""
        self._tables: dict[Segment, None] = {}
        self._warned: set[int] = set()

    def batch_stripes(self, segment: Segment) -> int:
        """Return the stripes per batch that suit the drives' speed."""
        if self.speeds.is_cached:
            return blocks.batch_stripes(self.state, segment)
        return blocks.long_batch_stripes(self.state, segment)

    def fetch(self, batches: Iterable[Batch]) -> Generator[Fetch, None, None]:
        """Yield each batch's finished `Fetch`, in order.

        Batches are taken as there is room for them, and always one beyond the last that was yielded.
        """
        return _Stream(self, batches).run()

    def settle(self) -> None:
        """Wait for the reads that were left behind, so that a drive that hangs is known to be out."""
        while self.left_behind:
            read, request = self.left_behind.popitem()
            self.queues.wait(request)
            with suppress(OSError):
                self.state.outcome(read.member, read.name, request.result)

    def is_first_of(self, segment: Segment) -> bool:
        """Return whether no recent batch was of this segment, whose checksums must then be read too."""
        is_new = segment not in self._tables
        self._tables[segment] = None
        if len(self._tables) > 16:
            del self._tables[next(iter(self._tables))]
        return is_new

    def warn_of_detour(self, members: set[int]) -> None:
        """Say, once for each, that these members are read around."""
        for name in self.state.names(members - self._warned):
            log.warning(f"{name} is slow to answer, so its blocks are decoded from the other drives.")
        self._warned |= members


class _Stream:
    """One call of `ReadAhead.fetch`."""

    def __init__(self, ahead: ReadAhead, batches: Iterable[Batch]) -> None:
        self._ahead, self._batches = ahead, iter(batches)
        self._state, self._queues, self._speeds = ahead.state, ahead.queues, ahead.speeds
        self._inline = self._state.in_memory
        self._threads = max(1, min(_MOST_CORES, cores() - 1))  # The caller has work too.
        self._window: deque[_Job] = deque()
        self._ranks = count()
        self._slow = self._speeds.slow
        self._last_wanted: dict[Segment, list[Block]] = {}
        self._last_made: dict[Segment, blocks.Buffers] = {}

    def run(self) -> Generator[Fetch, None, None]:
        try:
            while self._fill_window():
                if self._advance(self._window[0]):
                    job = self._window.popleft()
                    if _is_continued(job.batch):
                        self._last_made[job.fetch.segment] = job.fetch.made()
                    self._fill_window(handed_out=1)
                    yield job.fetch
                    del job
                if (slow := self._speeds.slow) != self._slow:
                    self._slow = slow
                    self._plan_again()
        finally:
            for job in self._window:
                self._drop(job)

    def _fill_window(self, handed_out: int = 0) -> bool:
        """Start batches while there is room, and return whether any is under way."""
        window = self._window
        most = (self._threads + 2 if self._speeds.is_cached else _MOST_BATCHES) - handed_out
        if self._inline:
            most = 1
        held_bytes = sum(job.held_bytes for job in window)
        # The next batch is presumed to be as big as the last.
        while len(window) < most and (
            len(window) < 2 - handed_out or held_bytes + window[-1].held_bytes <= self._ahead.budget_bytes
        ):
            if (batch := next(self._batches, None)) is None:
                break
            segment = batch.wanted[0].segment
            before = self._last_wanted.pop(segment, [])
            if _is_continued(batch):
                self._last_wanted[segment] = batch.wanted
            window.append(job := _Job(batch, next(self._ranks), self._new_fetch(batch, before), before))
            job.needs_table = self._ahead.is_first_of(segment)
            if not self._inline:
                self._start(job)
            held_bytes += job.held_bytes
        return bool(window)

    def _start(self, job: _Job) -> None:
        batch, fetch, speeds = job.batch, job.fetch, self._speeds
        if speeds.is_known and speeds.is_cached and not (self._slow or batch.chained or batch.is_guess):
            job.whole = self._queues.submit(None, fetch.run, job.rank, self._threads)
            return
        if batch.spreads and not speeds.is_cached:
            fetch.spared = self._busiest(fetch.segment)
            if len(fetch.plan()) > len(batch.wanted):
                fetch.spared = ()
        self._plan(job)

    def _busiest(self, segment: Segment) -> list[int]:
        """Return all but the k members with least to do. Parity counts as busier, since it needs decoding."""
        queued: Counter[int] = Counter(dict.fromkeys(segment.drives[segment.k :], _DECODE_BYTES))
        for job in self._window:
            for read, request in job.reads.items():
                if not request.done:
                    queued[read.member] += read.size_bytes + SEEK_BYTES
        out = self._state.lacking() | self._slow
        return sorted(segment.drives, key=lambda member: (member in out, queued[member]))[segment.k :]

    def _new_fetch(self, batch: Batch, before: Collection[Block]) -> Fetch:
        return Fetch.into_new_buffers(
            self._state, batch.wanted, self._ahead.pool, batch.spared, batch.skipped, before
        )

    def _advance(self, job: _Job) -> bool:
        """Wait a moment for the oldest batch, and return whether it is finished."""
        fetch = job.fetch
        if job.whole is not None:
            if self._queues.wait(job.whole, _PATIENCE_SECONDS) and job.whole.timeout is None:
                job.whole.result()
                for timing in fetch.timings:
                    self._speeds.note(*timing)
                return True
            for stalled in [each for each in self._window if each.whole and not each.whole.done] or [job]:
                self._restart(stalled)
            return False
        if job.before:
            fetch.receive(self._last_made.pop(fetch.segment))
            job.before = ()
        if self._inline:
            fetch.run()
            return True
        for request in job.reads.values():
            # Until a read has been timed, even a short wait shows that the queues should be fuller.
            is_first = not self._speeds.is_known and not request.done
            is_stalled = is_first and not request.ends_soon(_FIRST_WAIT_SECONDS) and request.started
            if is_stalled or not self._queues.wait(request, TICK_SECONDS):
                self._note_running_reads()
                return False
        reads, job.reads = job.reads, {}
        for read in reads:
            read.offer_table(self._state)
        for read, request in reads.items():
            fetch.take_in(read, request.result)
            self._speeds.note(read.member, read.size_bytes, read.seconds)
        if fetch.is_ready:
            fetch.decode()
            return True
        if any(self._state.lacks(read.member, read.name) for read in reads):
            self._plan_again()
        else:
            self._plan(job)
        return False

    def _note_running_reads(self) -> None:
        now = time.monotonic()
        running = {
            read.member: (read.size_bytes, now - request.started)
            for reads in [*(job.reads for job in reversed(self._window)), self._ahead.left_behind]
            for read, request in reads.items()
            if request.started is not None and not request.done
        }
        self._speeds.note_running(running)

    def _plan_again(self) -> None:
        for job in self._window:
            if job.whole is None:
                self._plan(job)

    def _plan(self, job: _Job) -> None:
        """Queue the reads that a batch needs as things stand, and withdraw those that it no longer needs."""
        fetch, slots = job.fetch, self._state.slots
        slow = set(self._slow)
        if slow and not any(slots[member].drive.remote for member in slow):
            slow.update(member for member, slot in slots.items() if slot.drive.remote)  # They are no quicker.
        arrived = [block for read in job.reads if read.has_arrived for block in read.run]
        needed = fetch.plan(slow, arrived)
        if around := fetch.read_around & self._slow:
            self._ahead.warn_of_detour(around)
        for read, request in list(job.reads.items()):
            if not needed.isdisjoint(read.run):
                needed.difference_update(read.run)
            elif self._queues.cancel(request) or request.ended:
                del job.reads[read]
                job.needs_table |= read.with_table
            else:
                self._restart(job)  # The read may still write to the buffers.
                return
        for read in fetch.reads(needed):
            if job.needs_table and read.run[0].segment == fetch.segment:
                read.with_table, job.needs_table = True, False
            drive = slots[read.member].drive
            at_once = _REMOTE_REQUESTS if drive.remote else 1
            job.reads[read] = self._queues.submit(drive, partial(read.perform, drive), job.rank, at_once)

    def _restart(self, job: _Job) -> None:
        self._drop(job)
        job.fetch, job.needs_table = self._new_fetch(job.batch, job.before), True
        self._plan(job)

    def _drop(self, job: _Job) -> None:
        job.fetch.dropped = True
        if job.whole is not None:
            self._queues.cancel(job.whole)
        reads: dict[blocks.Read, Request[Any]] = {**self._ahead.left_behind, **job.reads}
        self._ahead.left_behind = {
            read: request
            for read, request in reads.items()
            if not (self._queues.cancel(request) or request.ended)
        }
        job.whole, job.reads = None, {}


def _is_continued(batch: Batch) -> bool:
    segment, stripe, _ = batch.wanted[-1]
    return batch.chained and stripe < segment.stripes - 1
