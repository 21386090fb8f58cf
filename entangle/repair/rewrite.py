"""Write segments' objects again, from the others: in a pool, many at once on many drives."""

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice

from entangle.errors import DataLost, OutOfReach
from entangle.format.damage_record import TAIL, Flaws, seal_holes
from entangle.format.records import Block, Segment
from entangle.io import blocks
from entangle.io.drive_speeds import SEEK_BYTES
from entangle.io.fetch import BlockBatch, Fetch
from entangle.io.read_ahead import ReadAhead
from entangle.io.write_queue import Sink
from entangle.progress import Meter
from entangle.repair.repair_sources import spared_members
from entangle.state.array_state import ArrayState
from entangle.state.survey import Slot
from entangle.writing.session import Session

_MOST_JOBS = 64

Job = tuple[Segment, dict[int, Slot]]
"""A segment as it is stored now, and for some positions the drive to write that object to."""


def rewrite(
    session: Session, jobs: Iterable[Job], meter: Meter
) -> Generator[tuple[Segment, dict[int, Flaws]], None, None]:
    """Yield each job's segment once its writes are queued, with the flaws left in each object written.

    Jobs are started in order, as there is room for them. Do not commit until the last is yielded.
    """
    state, writes = session.state, session.writes
    ahead = ReadAhead(state, writes.queues)
    load: Counter[int] = Counter()
    started: dict[Segment, _Rewrite] = {}
    waiting = iter(jobs)

    def start(most: int) -> list[_Rewrite]:
        """Start more jobs. Each leaves alone the drives that those after it may need most."""
        group = list(islice(waiting, most))
        later: Counter[int] = Counter()
        for segment, _ in group:
            later.update(dict.fromkeys(segment.drives, segment.blocks_bytes))
        for segment, slots in group:
            later.subtract(dict.fromkeys(segment.drives, segment.blocks_bytes))
            started[segment] = _Rewrite(session, segment, slots, load, later)
        return [started[segment] for segment, _ in group]

    with closing(ahead.fetch(_interleaved(start, _jobs_at_once(state), load))) as fetches:
        for fetched in fetches:
            segment = fetched.batch.segment
            left = started[segment].write(fetched)
            writes.end_batch(len(fetched.data))
            meter.add(len(fetched.data))
            if left is not None:
                del started[segment]
                yield segment, left
    ahead.wait_for_slow_drives()


def _jobs_at_once(state: ArrayState) -> int:
    if state.in_memory or state.head.placement is None:
        return 1
    is_remote = any(slot.drive.remote for slot in state.slots.values())  # Each open object is then buffered.
    return min(_MOST_JOBS, (2 if is_remote else 4) * len(state.slots))


def _interleaved(
    start: Callable[[int], list["_Rewrite"]], at_once: int, load: Counter[int]
) -> Iterator[BlockBatch]:
    """Take batches from several jobs, each time from the one whose drives have done least of their `load`.

    One long segment keeps only its own drives busy. This way the drives with most to do are never idle, and
    all end together.
    """
    active: dict[_Rewrite, Iterator[BlockBatch]] = {}
    done: Counter[int] = Counter()
    while True:
        active.update((job, job.batches()) for job in start(at_once - len(active)))
        if not active:
            return
        job = min(active, key=lambda job: sum(done[m] / load[m] for m in job.members) / len(job.members))
        if batch := next(active[job], None):
            first = batch.wanted[0]
            size_bytes = sum(block.size_bytes for block in batch.wanted if block.position == first.position)
            done.update(dict.fromkeys(job.members, size_bytes + (0 if first.stripe else SEEK_BYTES)))
            yield batch
        else:
            del active[job]


class _Rewrite:
    """One job. It adds its work to each member's `load`. `later` is what the next jobs may add."""

    def __init__(
        self,
        session: Session,
        segment: Segment,
        slots: dict[int, Slot],
        load: Counter[int],
        later: Counter[int],
    ) -> None:
        self._session, self._segment, self._slots = session, segment, slots
        self._sinks: dict[int, Sink] = {}
        self._holes: dict[int, set[int]] = {position: set() for position in slots}
        self._table: bytes | None = None
        self._choose_sources(load, later)

    def _choose_sources(self, load: Counter[int], later: Counter[int]) -> None:
        """Leave the busiest drives alone. An object that moves is copied only while its drive is not one."""
        segment, damage, state = self._segment, self._session.state.damage, self._session.state
        flaws = dict(zip(segment.drives, damage.in_segment(segment), strict=True))
        self._skipped = {member for member in flaws if flaws[member] is None}
        holders = {segment.drives[position] for position in self._slots}
        others = flaws.keys() - holders - self._skipped
        moved = holders - {slot.member.id for slot in self._slots.values()}
        busiest = max((load[member] for member in others), default=0)
        self._spared = {member for member in moved if load[member] > busiest}
        copied = {member for member in holders - self._spared if flaws[member] is not None}
        if copied != holders or any(flaws[member] for member in holders):
            receivers = {position: slot.member.id for position, slot in self._slots.items()}
            expected = {member: load[member] + later[member] for member in segment.drives}
            self._spared |= spared_members(state, segment, receivers, expected)
        sources = copied if copied == holders else copied | others - self._spared
        self.members = [*sources, *(slot.member.id for slot in self._slots.values())]
        """Those that it reads from or writes to."""
        for member in self.members:
            load[member] += segment.blocks_bytes + SEEK_BYTES

    def batches(self) -> Iterator[BlockBatch]:
        """Yield what to fetch. A chain is rebuilt in order, each batch from the end of the one before."""
        segment, state = self._segment, self._session.state
        for stripes in blocks.batches(state, segment):
            wanted = [Block(segment, stripe, position) for position in self._slots for stripe in stripes]
            yield BlockBatch(
                wanted, self._spared, self._skipped, chained=state.layout.chains_stripes(segment)
            )

    def write(self, fetched: Fetch) -> dict[int, Flaws] | None:
        """Queue the next batch. After the last, return the flaws left in each object that was written."""
        segment, order = self._segment, fetched.batch.wanted
        stripes = range(order[0].stripe, order[-1].stripe + 1)
        if not stripes.start:
            self._begin()
        if self._table is not None:
            self._keep_lost_blocks(fetched)
        is_last = stripes.stop == segment.stripes
        for position, sink in self._sinks.items():
            sink.write([fetched.wanted[Block(segment, stripe, position)] for stripe in stripes])
            if is_last:
                holes = self._holes[position]
                sink.write(
                    [(self._table or b"")[: segment.footer_bytes], seal_holes(holes) if holes else b""]
                )
                sink.finish()
        if not is_last:
            return None
        return {p: frozenset(self._holes[p] and {*self._holes[p], TAIL}) for p in self._sinks}

    def _begin(self) -> None:
        """Start the objects, unless there are no checksums to check their blocks by."""
        segment, state = self._segment, self._session.state
        try:
            self._table = state.tables.of(segment)
        except OutOfReach:
            state.reads.refuse_if_forbidden()
        except DataLost:
            pass  # The reads have put every copy of the table on record.
        else:
            for position, slot in self._slots.items():
                self._sinks[position] = self._session.writes.sink(slot, segment.name(position), repair=True)

    def _keep_lost_blocks(self, fetched: Fetch) -> None:
        state = self._session.state
        if fetched.lost:
            state.reads.refuse_if_forbidden()
        for block in fetched.lost:
            _, stripe, position = block
            self._holes[position].add(stripe)
            holder = state.slots[self._segment.drives[position]]
            if position in self._sinks and not _read_damaged_block(holder, block, fetched.wanted[block]):
                self._session.writes.wait()
                self._sinks.pop(position).abort()


def _read_damaged_block(slot: Slot, block: Block, data: memoryview) -> bool:
    """Fill in what is stored of a block that cannot be decoded. False if that cannot be read just now.

    The object is then left alone, since a later read may still recover the only copy.
    """
    data[:] = bytes(len(data))
    if not slot.readable:
        return True
    try:
        slot.drive.read(block.object_name, block.offset, [data])
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True
