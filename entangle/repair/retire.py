"""Take drives out of a pool, by remaking their blocks in the free space of all the others.

An object keeps its name and bytes, and only its segment's list of drives changes. So no entry is read or
written. New objects are committed in batches, and the last commit drops the members. Until then nothing is
deleted from a retiring drive, and one that holds the only copy of any file's blocks is never dropped.
"""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

from entangle.damage.gather import gather_damage
from entangle.damage.losses import FileLosses, find_losses, lost_names
from entangle.errors import ArrayFull, BadArgument, StoreError
from entangle.format.catalog.keys import HIGHEST_DRIVE
from entangle.format.catalog.lost_names import NameRange
from entangle.format.records import OWN_NAME, Block, Segment
from entangle.io import blocks
from entangle.layouts.pools import highest_number
from entangle.progress import Meter, Progress
from entangle.remedy import Step, advise
from entangle.repair.rate_limit import paced_writer
from entangle.repair.rebuild import find_slot
from entangle.repair.retire_plan import RetirePlan, remaining_members
from entangle.repair.rewrite import Job, rewrite
from entangle.results import Result
from entangle.space.ledger import Ledger
from entangle.state.advice import trouble
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.state.survey import Slot
from entangle.text import some
from entangle.writing import operations
from entangle.writing.new_drives import erase_former_members
from entangle.writing.session import Session, writing

_BATCH_SEGMENTS = 4096
_BATCH_SECONDS = 30.0
"""A new object protects its stripes only once it is committed."""


class RetireResult(Result, frozen=True):
    """`retired` have left the pool, and `released` are the paths of those that were there to be emptied.

    With `lost_files` or `lost_names` the drives stay in the pool, since they may yet come back.
    """

    retired: tuple[str, ...]
    released: tuple[str, ...]
    read_bytes: dict[str, int]
    written_bytes: dict[str, int]
    lost_files: tuple[str, ...]
    lost_names: tuple[NameRange, ...] = ()
    unavailable_files: tuple[str, ...] = ()


def retire(
    home: Home, drives: Iterable[str], bytes_per_second: float | None, progress: Progress | None
) -> RetireResult:
    """Take these drives out of a pool, dead or alive. Running it again after a kill does what is left."""
    if not (named := [drives] if isinstance(drives, str) else list(drives)):
        raise BadArgument("name the drives to retire")
    with writing(home, operations.RETIRE) as session:
        state, progress = session.state, paced_writer(session, progress, bytes_per_second)
        if state.head.placement is None:
            raise StoreError(
                f"{home.shown} is not a pool: each of its drives has a role of its own.\n"
                f"To replace one, run: {home.commands.replace(*(name.upper() for name in named))}"
            )
        leaving = {find_slot(state.slots, name).member.id for name in named if not _has_left(state, name)}
        names = {member: slot.member.name for member, slot in state.slots.items()}
        # The busy mark goes to the first drive, which must be one that stays.
        state.slots = dict(sorted(state.slots.items(), key=lambda item: item[0] in leaving))
        losses = _evacuate(session, leaving, progress) if leaving else FileLosses()
        retired, released = [], []
        if losses:
            gone = [slot.member.name for slot in state.slots.values() if not slot.readable]
            log.warning(
                "no drive is retired while files cannot be read, as one that comes back may hold them.\n"
                f"To give those files up for good, run: {home.commands.remove_lost(gone)}"
            )
        else:
            retired = state.names(leaving)
            released = _drop_members(session, leaving)
        for slot in state.slots.values():
            if not slot.usable and slot.member.id not in leaving:
                log.warning(f"{trouble(home, slot)}\n{advise(Step.SEE_STATUS, home.commands)}")
        read, written = state.reads.read_bytes, session.writes.written_bytes
        return RetireResult(
            retired=tuple(retired),
            released=tuple(released),
            read_bytes={names[m]: read[m] for m in names if read[m]},
            written_bytes={names[m]: written[m] for m in names if written[m] and m not in leaving},
            lost_files=losses.files,
            lost_names=losses.names,
            unavailable_files=losses.unavailable_files,
        )


def _has_left(state: ArrayState, name: str) -> bool:
    """Return whether an earlier run has retired the drive of this name. A name is never given out twice."""
    name = name.strip().upper()
    if not re.fullmatch(r"V[1-9][0-9]{0,3}", name) or name in state.names(state.slots):
        return False
    return int(name[1:]) <= highest_number(state.head, state.catalog)


def _evacuate(session: Session, leaving: set[int], progress: Progress | None) -> FileLosses:
    """Move every object off the members, or else return the files and names that cannot be read."""
    state, reads = session.state, session.state.reads
    gather_damage(state)
    if lost_names(state):
        return find_losses(state)
    _take_up_interrupted_work(session, leaving)
    with_holes = False
    while True:
        plan, usable = _plan(state, leaving), len(session.usable)
        _move(session, plan, with_holes, Meter(progress, partial(int, plan.total_bytes)))
        if all(leaving.isdisjoint(segment.drives) for segment in state.each_segment()):
            return FileLosses()
        gather_damage(state)
        if len(session.usable) < usable:
            continue  # A drive has failed, so what was meant for it must go elsewhere.
        reads.refuse_if_forbidden()
        unreached = {member for member in reads.out_of_reach if state.slots[member].readable}
        if why := reads.why_out_of_reach(unreached - leaving):
            raise _unfinished(state, leaving, why)
        for member in unreached:
            state.slots[member].lose(reads.out_of_reach[member])
        if losses := find_losses(state):
            return losses
        if with_holes:
            raise _unfinished(state, leaving, ["Some of the blocks cannot be remade."])
        with_holes = True  # The blocks that cannot be decoded are those of removed files.


def _plan(state: ArrayState, leaving: set[int]) -> RetirePlan:
    try:
        plan = RetirePlan(state, leaving)
    except ArrayFull as error:
        raise ArrayFull(f"{error}\n{_how_to_make_room(state, leaving)}") from None
    for domain in plan.crowded_domains:
        log.warning(
            f"{some(state.names(domain - leaving))} can fail together, which would now lose data. "
            "Too few other drives are left to avoid that."
        )
    return plan


def _how_to_make_room(state: ArrayState, leaving: set[int]) -> str:
    lines = [f"To move to a new drive instead, run: {state.commands.replace(*state.names(leaving))}"]
    if all(slot.usable for slot in state.slots.values()):
        lines.append(f"To add a drive first, run: {state.grow_command()}")
    if len(state.writable_drives.keys() - leaving) >= state.code.n:
        lines.append(Ledger(state).advice())
    return "\n".join(lines)


def _unfinished(state: ArrayState, leaving: set[int], reasons: list[str]) -> StoreError:
    lines = [f"{some(state.names(leaving))} cannot be retired yet. What was moved is kept.", *reasons]
    return StoreError("\n".join([*lines, advise(Step.SEE_STATUS, state.commands)]))


def _move(session: Session, plan: RetirePlan, with_holes: bool, meter: Meter) -> None:
    """Write the planned objects, and commit those that are whole, or `with_holes` all."""
    state = session.state
    jobs = ((segment, {p: state.slots[member] for p, member in targets.items()}) for segment, targets in plan)
    unreached = set(state.reads.out_of_reach)
    while first := next(jobs, None):
        session.begin()
        batch: dict[Segment, dict[int, Slot]] = {}
        session.may_leave_debris = True
        written = list(rewrite(session, _one_batch(chain([first], jobs), batch), meter))
        session.writes.sync(session.usable.values())
        # A hole may now be due to a drive that will be back.
        with_holes = with_holes and unreached.issuperset(state.reads.out_of_reach)
        for segment, left in written:
            moved = {}
            for position, flaws in left.items():
                slot = batch[segment][position]
                if slot.usable and (with_holes or flaws == frozenset()):
                    moved[position] = slot.member.id
                else:
                    session.writes.call(slot, partial(slot.drive.delete, segment.name(position)))
            if moved:
                session.segments.move_objects(segment, moved)
        session.commit()
        session.may_leave_debris = False


def _one_batch(jobs: Iterator[Job], taken: dict[Segment, dict[int, Slot]]) -> Iterator[Job]:
    """Yield the jobs for one commit, and add them to `taken`."""
    deadline = time.monotonic() + _BATCH_SECONDS
    for segment, slots in islice(jobs, _BATCH_SEGMENTS):
        taken[segment] = {position: slot for position, slot in slots.items() if slot.usable}
        if taken[segment]:
            yield segment, taken[segment]
        if time.monotonic() > deadline:
            return


def _take_up_interrupted_work(session: Session, leaving: set[int]) -> None:
    """Commit the objects that a killed run finished, and delete the others, which take up room.

    The usual clearing up would delete them all, and does nothing while a drive is dead.
    """
    if not session.cleanup.was_interrupted():
        return
    debris: list[tuple[Slot, str]] = []
    for member, slot in session.usable.items():
        with suppress(OSError):
            for name in filter(OWN_NAME.fullmatch, () if member in leaving else slot.drive.list()):
                is_segment = name.endswith(".seg")
                if name.endswith(".part") or (
                    is_segment and not _adopt_or_keep(session, leaving, slot, name)
                ):
                    debris.append((slot, name))
    for slot, name in debris:
        session.writes.call(slot, partial(slot.drive.delete, name))
    session.commit()


def _adopt_or_keep(session: Session, leaving: set[int], slot: Slot, name: str) -> bool:
    """Give an object its place, if it is a whole copy of a retiring one. Return False for any other copy."""
    state = session.state
    segment = state.find_segment(int(name[:16], 16))
    if segment is None or slot.member.id in segment.drives or leaving.isdisjoint(segment.drives):
        return True
    for position, member in enumerate(segment.drives):
        if member in leaving and _holds_position(state, slot, segment, position):
            session.segments.move_objects(segment, {position: slot.member.id})
            return True
    return False


def _holds_position(state: ArrayState, slot: Slot, segment: Segment, position: int) -> bool:
    name = segment.name(position)
    for stripe in range(segment.stripes):
        data = blocks.buffer_for(block := Block(segment, stripe, position))
        got_bytes = state.reads.read(slot.member.id, name, block.offset, [data])
        if got_bytes < len(data) or not blocks.passes(state, block, data):
            return False
    return slot.drive.load(name, segment.blocks_bytes, segment.footer_bytes + 1) == state.tables.of(segment)


def _drop_members(session: Session, leaving: set[int]) -> list[str]:
    """Commit the pool without these members, and return the paths of the former drives that were emptied."""
    state = session.state
    if leaving:
        session.begin()
        members = remaining_members(state, leaving)
        if (
            state.head.placement == "clustered"
            and len(members) // state.code.n < len(state.slots) // state.code.n
        ):
            log.warning(
                "a clustered pool uses whole groups, and now has one fewer. New files go to the others until "
                f"it has grown again. To add drives, run: {state.grow_command()}"
            )
        state.catalog.set_number(HIGHEST_DRIVE, highest_number(state.head, state.catalog))
        session.update(members=members)
        # A retired drive gets no new label: if only that write survived, it would look like split brain.
        state.slots = {member.id: state.slots[member.id] for member in members}
        state.forget_domains()
        session.commit()
    if session.cleanup.was_interrupted():
        session.recover()
        session.tidy()  # It could not be done while a drive was dead.
    released = erase_former_members(state)
    state.home.record({member: slot.drive for member, slot in state.slots.items()})
    return released
