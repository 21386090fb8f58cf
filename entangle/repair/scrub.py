"""Check what is stored, all at once or in parts, and repair what is bad. Only the repair takes the lock."""

import math
import time
from collections.abc import Iterator
from contextlib import closing

from msgspec.structs import replace

from entangle.damage.authenticate import Authenticator, can_authenticate
from entangle.damage.disk_health import ask_disks, diagnoses
from entangle.damage.gather import DamageConfirmer, gather_damage
from entangle.damage.losses import affected_files, find_losses
from entangle.damage.object_checks import check_objects, check_runs
from entangle.drives.workers import on_each_drive
from entangle.errors import BadArgument
from entangle.format.catalog.lost_names import NameRange
from entangle.format.damage_record import TAIL, ObjectKey
from entangle.format.records import BUSY, LABEL, Segment
from entangle.progress import Meter, Progress
from entangle.quantities import real_number
from entangle.remedy import Step, advise
from entangle.repair.rate_limit import paced
from entangle.repair.scrub_order import ScrubOrder
from entangle.results import Result
from entangle.state.advice import trouble
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import consistently, find_stale
from entangle.state.home import Home
from entangle.state.known_damage import runs_due
from entangle.text import some


class ScrubResult(Result, frozen=True):
    """`bad_blocks` has the drives with any; a bad label, table or catalog run counts as one block.

    A partial scrub also reports what earlier checks found, until that is repaired.

    `affected_files` had a bad data block. `lost_files`, `lost_names` and `unavailable_files` are as in
    `Health`. `unwell_drives` are those that are missing, foreign or not up to date when the scrub ends, or
    that it could not read all of.
    """

    bad_blocks: dict[str, int]
    repaired_blocks: int
    affected_files: tuple[str, ...]
    lost_files: tuple[str, ...]
    unwell_drives: tuple[str, ...]
    read_bytes: int
    lost_names: tuple[NameRange, ...] = ()
    unavailable_files: tuple[str, ...] = ()


def scrub(
    home: Home,
    repair: bool,
    share: float | None,
    hours: float | None,
    bytes_per_second: float | None,
    progress: Progress | None,
) -> ScrubResult:
    """Check the metadata, and all blocks or those checked longest ago. `repair` mends all known damage."""
    if share is not None and hours is not None:
        raise BadArgument("give a share to scrub or a time to scrub for, not both")
    share = None if share is None else real_number("the share to scrub", share, 1e-9, 1)
    hours = None if hours is None else real_number("the hours to scrub for", hours, 1e-9, 1e6)
    check = _Check(None if share == 1 else share, hours, bytes_per_second, progress)
    confirmer = DamageConfirmer()
    home.load()
    on_each_drive(lambda drive: drive.evict(LABEL), home.candidates())

    def look(state: ArrayState) -> ScrubResult | None:
        find_stale(state)
        check.read(state)
        check.gather_damage(state)
        check.ask_disks(state)
        if share in (None, 1) and hours is None:
            home.cache.set(may_lack_damage=False)
        if repair and _needs_repair(state):
            return None
        confirmer.confirm(state)
        return _with_what_is_left(state, check.report(state))

    result = consistently(home, look)
    if result and (not repair or result.unwell_drives):
        return result
    # A scrub that only reads starts sooner without the code that writes.
    from entangle.repair.scrub_repair import commit_record, repair_damage
    from entangle.writing import operations
    from entangle.writing.session import writing

    if result:
        commit_record(home)
        return result
    with writing(home, operations.REPAIR) as session:
        check.gather_damage(session.state)
        result = check.report(session.state)
        repair_damage(session, bytes_per_second, progress)
        return _with_what_is_left(session.state, result)


class _Check:
    """The part of a scrub that reads. It takes no lock, and goes on in a newer state if a writer commits."""

    def __init__(
        self, share: float | None, hours: float | None, rate: float | None, progress: Progress | None
    ) -> None:
        self._share, self._is_partial = share, share is not None or hours is not None
        self._started, self._rate, self._progress = time.time(), rate, progress
        self._deadline = time.monotonic() + 3600 * (math.inf if hours is None else hours)
        self._pause_until = self._deadline
        self._order: ScrubOrder | None = None
        self._left_bytes, self._read_bytes, self._has_asked = math.inf, 0, False
        self._checked_runs: set[ObjectKey] = set()
        self._unopened: set[ObjectKey] = set()
        self._out_of_reach: dict[str, OSError] = {}  # By address.
        self._authenticator = Authenticator(set() if self._is_partial else None)

    def read(self, state: ArrayState) -> None:
        """Check the catalog and the blocks that are due. A call with a newer state does what is left."""
        if self._order is None:
            self._order = ScrubOrder(state, self._started, resume=self._is_partial)
            if can_authenticate(state):  # That reads the data again, and gets half of the time.
                self._deadline = (self._deadline + time.monotonic()) / 2
            if self._share is not None:
                self._left_bytes = self._share * sum(member.segment_bytes for member in state.head.members)
        order, reads = self._order, state.reads
        runs = [
            (member, run)
            for member, slot in state.slots.items()
            for run in runs_due(state.head, slot)
            if slot.readable and (member, run.name) not in self._checked_runs
        ]

        def total_bytes() -> int:
            blocks_bytes = sum(segment.object_bytes for segment, _ in self._chosen(state, order))
            return blocks_bytes + sum(run.size_bytes for _, run in runs)

        def count(key: ObjectKey, size_bytes: int) -> bool:
            """Count a checked object, and return whether its drive could be reached."""
            self._read_bytes += 0 if reads.lacks(*key) else size_bytes
            return key in reads.absent or not reads.lacks(*key)

        meter = Meter(
            paced(self._progress, self._rate, reads.read_bytes.total, self._pause_until), total_bytes
        )
        try:
            with closing(check_runs(state, runs)) as checked_runs:
                for member, run in checked_runs:
                    self._checked_runs.add(key := ObjectKey(member, run.name))
                    count(key, run.size_bytes)
                    meter.add(run.size_bytes)
            with closing(check_objects(state, self._chosen(state, order))) as checked:
                for segment, position in checked:
                    key = ObjectKey(segment.drives[position], segment.name(position))
                    order.mark(segment, position, count(key, segment.object_bytes))
                    if self._authenticator.segment_ids is not None and position == 0:
                        self._authenticator.segment_ids.add(segment.id)
                    self._left_bytes -= segment.object_bytes
                    meter.add(segment.object_bytes)
                    if time.monotonic() >= self._deadline:
                        self._left_bytes = 0
                        break
        finally:
            order.save()
            self._unopened |= reads.absent
            self._out_of_reach |= {state.slots[m].drive.address: e for m, e in reads.out_of_reach.items()}
        if can_authenticate(state):
            self._authenticator.read(state, lambda: meter.add(0))

    def _chosen(self, state: ArrayState, order: ScrubOrder) -> Iterator[tuple[Segment, int]]:
        """Yield the objects that are due, until they make up the share."""
        left_bytes = self._left_bytes
        for segment, position in order.due(state):
            if left_bytes <= 0:
                return
            left_bytes -= segment.object_bytes
            yield segment, position

    def ask_disks(self, state: ArrayState) -> None:
        """Refresh what SMART says, once: the reads have woken the disks, and shown them their bad sectors."""
        if not self._has_asked:
            self._has_asked, before = True, diagnoses(state)
            ask_disks(state)
            for member, now in diagnoses(state).items():
                name, why = state.slots[member].member.name, "; ".join(now.reasons)
                if now.verdict == "replace":
                    step = advise(Step.SEE_STATUS, state.commands)
                    log.warning(f"the disk of {name} is failing ({why}). {step}")
                elif now.verdict == "watch" and now.reasons != before[member].reasons:
                    log.warning(f"the disk of {name} shows new signs of wear ({why}). Have a spare at hand.")

    def gather_damage(self, state: ArrayState) -> None:
        """Assess a state, with what the reads of this scrub have met in any earlier one."""
        gather_damage(state, self._unopened)
        for member, slot in state.slots.items():
            if error := self._out_of_reach.get(slot.drive.address):
                state.reads.out_of_reach.setdefault(member, error)

    def report(self, state: ArrayState) -> ScrubResult:
        """Record the scrub if it vouches for every block, and return what it found."""
        checked_since = self._order.all_checked_since() if self._order else None
        if checked_since and not state.reads.out_of_reach and all(s.readable for s in state.slots.values()):
            state.damage.note_scrub(checked_since)
        return ScrubResult(_bad_blocks(state), 0, affected_files(state), (), (), self._read_bytes)


def _bad_blocks(state: ArrayState) -> dict[str, int]:
    def stripes(name: str) -> int:
        segment = state.find_segment(int(name[:16], 16)) if name.endswith(".seg") else None
        return segment.stripes if segment else 1

    return {
        slot.member.name: sum(
            stripes(n) if bad is None else len(bad - {TAIL}) or 1 for n, bad in flaws.items()
        )
        for member, slot in state.slots.items()
        if (flaws := state.damage.flaws[member])
    }


def _with_what_is_left(state: ArrayState, found: ScrubResult) -> ScrubResult:
    """Complete a result with the damage and the losses that remain."""
    slots, left = state.slots.values(), sum(_bad_blocks(state).values())
    losses = find_losses(state)
    if state.damage.record().summary.altered:
        log.warning("files fail authentication though their checksums fit: they were altered on the drives")
    state.reads.lose_unreachable_drives()
    if unread := [slot for slot in slots if not slot.readable]:
        why = "\n".join(trouble(state.home, slot) for slot in unread[:5])
        shown = some([slot.member.name for slot in unread])
        log.warning(f"this was not a full scrub, as {shown} could not be checked.\n{why}")
    return replace(
        found,
        repaired_blocks=max(0, sum(found.bad_blocks.values()) - left),
        lost_files=losses.files,
        lost_names=losses.names,
        unavailable_files=losses.unavailable_files,
        unwell_drives=tuple(slot.member.name for slot in slots if slot.state not in ("ok", "damaged")),
    )


def _needs_repair(state: ArrayState) -> bool:
    """Return whether anything is bad or behind, or an interrupted writer may have left something to clear."""
    readable = [slot for slot in state.slots.values() if slot.readable]
    try:
        return any(
            state.damage.flaws[s.member.id] or s.state != "ok" or s.drive.exists(BUSY) for s in readable
        )
    except OSError:
        return True


def scrub_after_assemble(home: Home, progress: Progress | None) -> None:
    """Find again the damage that only a lost folder knew of, before a write vouches for stored files."""
    if home.cache.read().may_lack_damage:
        log.warning(f"{home.shown} has not been scrubbed since it was assembled, so that is done first")
        scrub(home, repair=False, share=None, hours=None, bytes_per_second=None, progress=progress)
