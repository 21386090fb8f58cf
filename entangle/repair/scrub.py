"""Check what is stored, all at once or in parts, and repair what is bad. Only the repair takes the lock."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from numbers import Real

from entangle.damage.checker import Checker
from entangle.damage.damage import Damage, DamageConfirmer, broken_runs, remember
from entangle.damage.exposure import affected_files, lost_files, lost_names
from entangle.errors import BadArgument, DataLost, StoreError
from entangle.format.catalog.lost_names import NameRange
from entangle.format.records import BUSY, Segment
from entangle.progress import Meter, Progress
from entangle.repair.rate_limit import RateLimit, paced
from entangle.repair.repair import repair_drives
from entangle.repair.scrub_order import ScrubOrder
from entangle.repair.write_off import adopt_dead_blocks, rewrite_catalog
from entangle.results import Result
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import consistently, find_stale
from entangle.state.findings import TAIL
from entangle.state.home import Home
from entangle.text import some
from entangle.writing import operations
from entangle.writing.session import Session, writing


class ScrubResult(Result, frozen=True):
    """`bad_blocks` has the drives with any; a bad label, table or catalog run counts as one block.

    A partial scrub also reports what earlier checks found, until that is repaired.

    `affected_files` had a bad data block, and `lost_files` cannot be decoded. `lost_names` were in pages of
    the catalog with no good copy. `unwell_drives` are those that are missing, foreign or not up to date when
    the scrub ends, or that it could not read all of.
    """

    bad_blocks: dict[str, int]
    repaired_blocks: int
    affected_files: tuple[str, ...]
    lost_files: tuple[str, ...]
    unwell_drives: tuple[str, ...]
    read_bytes: int
    lost_names: tuple[NameRange, ...] = ()


def _counts(state: ArrayState, damage: Damage) -> Iterator[tuple[str, int]]:
    def stripes(name: str) -> int:
        segment = state.find_segment(int(name[:16], 16)) if name.endswith(".seg") else None
        return segment.stripes if segment else 1

    for member, objects in damage.flaws.items():
        sizes = (stripes(name) if bad is None else len(bad - {TAIL}) or 1 for name, bad in objects.items())
        if total := sum(sizes):
            yield state.slots[member].member.name, total


class _Report:
    """What a check found. The constructor saves the findings, so that a failed repair cannot lose them."""

    def __init__(
        self, state: ArrayState, segments: Iterable[Segment], damage: Damage, checked_since: float | None
    ) -> None:
        self._state = state
        self._bad = dict(_counts(state, damage))
        self._affected = affected_files(state, segments, damage)
        remember(state, None if damage.absent or state.out_of_reach else checked_since, damage)

    def result(self, segments: Iterable[Segment], damage: Damage, read_bytes: int) -> ScrubResult:
        """Return the result, given the damage that is left."""
        state, slots = self._state, self._state.slots
        left = sum(count for _, count in _counts(state, damage))
        files, names = lost_files(state, segments, damage), lost_names(state, damage)
        if files or names:
            state.refuse_if_forbidden()
        _mark_unreachable_drives(state)
        if unread := [slot for slot in slots.values() if not slot.readable]:
            why = "\n".join(slot.trouble(state.home) for slot in unread[:5])
            shown = some([slot.member.name for slot in unread])
            log.warning(f"this was not a full scrub, as {shown} could not be checked.\n{why}")
        return ScrubResult(
            bad_blocks=self._bad,
            repaired_blocks=max(0, sum(self._bad.values()) - left),
            affected_files=tuple(self._affected),
            lost_files=tuple(files),
            unwell_drives=tuple(s.member.name for s in slots.values() if s.state not in ("ok", "damaged")),
            read_bytes=read_bytes,
            lost_names=names,
        )


def _mark_unreachable_drives(state: ArrayState) -> None:
    for member, error in state.out_of_reach.items():
        state.slots[member].lose(error)


class _Reading:
    """The part of a scrub that reads blocks. It takes no lock, and goes on in a newer state if it must."""

    def __init__(
        self, home: Home, share: float | None, hours: float | None, rate: RateLimit, progress: Progress | None
    ) -> None:
        self.checker = Checker(home)
        self._share, self._is_partial = share, share is not None or hours is not None
        self._started, self._rate, self._progress = time.time(), rate, progress
        self._deadline = rate.deadline = time.monotonic() + 3600 * (math.inf if hours is None else hours)
        self._order: ScrubOrder | None = None
        self._left_bytes = math.inf
        self.checked_since: float | None = None

    def run(self, state: ArrayState) -> None:
        """Check the catalog and the blocks that are due. A call with a newer state does what is left."""
        if self._order is None:
            self._order = ScrubOrder(state, self._started, resume=self._is_partial)
            if self._share is not None:
                self._left_bytes = self._share * sum(member.segment_bytes for member in state.head.members)
        order, runs = self._order, self.checker.unchecked_runs(state)

        def total_bytes() -> int:
            blocks_bytes = sum(segment.object_bytes for _, segment, _ in self._chosen(state, order))
            return blocks_bytes + sum(run.size_bytes for _, run in runs)

        def objects() -> Iterator[tuple[Segment, int]]:
            for index, segment, position in self._chosen(state, order):
                order.begin(index)
                yield segment, position

        meter = Meter(self._rate.pacing(self._progress, lambda: state.read_bytes.total()), total_bytes)
        self.checker.read_runs(state, runs, meter.add)
        try:
            with closing(self.checker.read_objects(state, objects())) as results:
                for segment, position, reached in results:
                    order.mark(segment, position, reached)
                    self._left_bytes -= segment.object_bytes
                    meter.add(segment.object_bytes)
                    if time.monotonic() >= self._deadline:
                        self._left_bytes = 0
                        break
        finally:
            order.save()
        self.checked_since = order.all_checked_since()

    def _chosen(self, state: ArrayState, order: ScrubOrder) -> Iterator[tuple[int, Segment, int]]:
        """Yield the objects that are due, until they make up the share."""
        left_bytes = self._left_bytes
        for index, segment, position in order.due(state):
            if left_bytes <= 0:
                return
            left_bytes -= segment.object_bytes
            yield index, segment, position


def _check_options(share: float | None, hours: float | None) -> None:
    if share is not None and hours is not None:
        raise BadArgument("give a share to scrub or a time to scrub for, not both")
    if share is not None and not (isinstance(share, Real) and 0 < share <= 1):
        raise BadArgument(f"the share to scrub is above 0 and at most 1 (100%), not {share!r}")
    if hours is not None and not (isinstance(hours, Real) and hours > 0):
        raise BadArgument(f"the time to scrub for must be above 0 hours, not {hours!r}")


def scrub(
    home: Home,
    repair: bool,
    share: float | None,
    hours: float | None,
    bytes_per_second: float | None,
    progress: Progress | None,
) -> ScrubResult:
    """Check the metadata, and all blocks or those checked longest ago. `repair` mends all known damage."""
    _check_options(share, hours)
    reading = _Reading(home, None if share == 1 else share, hours, RateLimit(bytes_per_second), progress)
    checker, confirmer = reading.checker, DamageConfirmer()

    def look(state: ArrayState) -> ScrubResult | None:
        find_stale(state)
        reading.run(state)
        segments = state.each_segment()
        damage = checker.damage(state, segments)
        if repair and _needs_repair(state, damage):
            return None
        confirmer.confirm(state, damage)
        return _Report(state, segments, damage, reading.checked_since).result(
            segments, damage, checker.read_bytes
        )

    if result := consistently(home, look):
        return result
    with writing(home, operations.REPAIR) as session:
        state = session.state
        segments = state.each_segment()
        damage = checker.damage(state, segments)
        report = _Report(state, segments, damage, reading.checked_since)
        try:
            _repair(session, segments, damage, paced(session, bytes_per_second, progress))
        except DataLost:
            raise
        except StoreError as error:
            session.roll_back()
            log.warning(f"the repair stopped early: {error}")
        for member, slot in state.slots.items():
            if slot.readable and slot.write_error and damage.flaws[member]:
                log.warning(f"cannot repair: {slot.trouble(home)}")
        return report.result(state.each_segment(), damage, checker.read_bytes)


def _needs_repair(state: ArrayState, damage: Damage) -> bool:
    """Return whether anything is bad or behind, or an interrupted writer may have left something to clear."""
    readable = [slot for slot in state.slots.values() if slot.readable]
    try:
        return any(damage.flaws.values()) or any(s.state != "ok" or s.drive.exists(BUSY) for s in readable)
    except OSError:
        return True


def _repair(session: Session, segments: Iterable[Segment], damage: Damage, progress: Progress | None) -> None:
    """Repair all that can be, and leave the rest in `damage`."""
    state = session.state
    _repair_readable_drives(session, segments, damage, progress)
    all_there = len(session.usable) == len(state.slots)
    if all_there and any(damage.flaws.values()):
        if lost_names(state, damage) or lost_files(state, segments, damage):
            pass  # Lost files are discarded only on request, by `rm --lost`.
        elif broken_runs(state, damage):
            rewrite_catalog(session, list(segments), set())
        elif state.layout.spans_segments and adopt_dead_blocks(session, list(segments), damage):
            _repair_readable_drives(session, state.each_segment(), damage, progress)
    session.recover()
    if session.writes.written_bytes:
        session.tidy()
    damage.drop_replaced_runs(state)
    remember(state, None, damage)


def _repair_readable_drives(
    session: Session, segments: Iterable[Segment], damage: Damage, progress: Progress | None
) -> None:
    state = session.state
    _mark_unreachable_drives(state)
    targets = [slot for slot in state.slots.values() if slot.readable]
    # A run with a lost page is left as it is, as a bad sector may yet be read. `remember` notes it again.
    for run in broken_runs(state, damage):
        for slot in targets:
            if slot.state == "ok":
                damage.flaws[slot.member.id].pop(run.name, None)
    try:
        repair_drives(session, segments, damage, targets, progress)
    finally:
        remember(state, None, damage)
