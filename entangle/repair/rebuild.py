"""Fill new drives, and catch up those that were away."""

import os
from collections.abc import Iterable, Mapping
from itertools import product

from entangle.damage.assess import assess
from entangle.damage.exposure import exposures
from entangle.damage.losses import broken_runs, find_losses
from entangle.drives import Place
from entangle.drives.errors import cause
from entangle.errors import BadArgument, StoreError
from entangle.format.catalog.lost_names import NameRange
from entangle.progress import Progress
from entangle.repair.known_hardware import drop_replaced_rates
from entangle.repair.rate_limit import paced
from entangle.repair.repair import repair_drives
from entangle.results import Result
from entangle.space.room_to_rebuild import make_room_to_rebuild
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import Split, may_be_old, read_state
from entangle.state.home import Home
from entangle.state.survey import Slot, read_label, survey
from entangle.text import some
from entangle.writing import operations
from entangle.writing.new_drives import check_apart, check_mounted, check_vacant, warn_if_on_system_disk
from entangle.writing.session import Session, writing


class RebuildResult(Result, frozen=True):
    """`rebuilt` are the drives written to, and `unwell_drives` those still missing, foreign or behind."""

    rebuilt: tuple[str, ...]
    read_bytes: dict[str, int]
    written_bytes: dict[str, int]
    lost_files: tuple[str, ...]
    unwell_drives: tuple[str, ...]
    lost_names: tuple[NameRange, ...] = ()
    unavailable_files: tuple[str, ...] = ()


def find_slot(slots: Mapping[int, Slot], name: str) -> Slot:
    """Return the drive with this name, in any letter case. Given a path, the error tells its drive's name."""
    for slot in slots.values():
        if slot.member.name == name.strip().upper():
            return slot
    at_path = [
        f"{slot.member.name} is at {slot.drive.address}"
        for slot in slots.values()
        if name.strip("./") and f"/{os.path.normpath(name).strip('/')}/" in f"{slot.drive.address}/"
    ]
    known = some(at_path) if at_path else f"the array has {', '.join(s.member.name for s in slots.values())}"
    raise BadArgument(f"there is no drive {name!r}; {known}")


def rebuild(
    home: Home,
    drives: Iterable[str] | Mapping[str, Place | None],
    bytes_per_second: float | None,
    progress: Progress | None,
) -> RebuildResult:
    """Rebuild the named drives, in place or at new paths, and all stale, damaged or simulated ones."""
    named = (
        drives
        if isinstance(drives, Mapping)
        else dict.fromkeys([drives] if isinstance(drives, str) else drives)
    )

    def look() -> ArrayState:
        try:
            return read_state(home)
        except Split:
            slots = survey(home)[1]
            outvoted = {find_slot(slots, name).member.id for name in named}
            if not outvoted or all(member in outvoted for member, slot in slots.items() if slot.label):
                raise
            return read_state(home, outvoted)

    with writing(home, operations.REBUILD, look=look) as session:
        state, progress = session.state, paced(session, bytes_per_second, progress)
        apart = {m for m, slot in state.slots.items() if slot.state == "stale" and slot.label is None}
        chosen = {find_slot(state.slots, name).member.id: place for name, place in named.items()}
        assess(state)
        targets = _choose(state, chosen)
        make_room_to_rebuild(state, targets)
        blank = {m for m, slot in targets.items() if slot.state == "missing" and not read_label(slot.drive)}
        moved = {m for m, slot in targets.items() if slot.drive.address != state.slots[m].drive.address}
        # A drive that is being replaced may hold the last good blocks, even if it is stale or damaged.
        moving = {m: old for m, old in state.slots.items() if old.readable and targets.get(m, old) is not old}
        for slot in moving.values():
            if slot.state == "ok":
                slot.state = "stale"  # It may be failing, so it is only read.
        session.recover()
        rebuilt = _fill(session, targets, moving, progress)
        # A simulated drive that was deleted meanwhile is also replaced automatically.
        if rebuilt and (late := _vanished(state)):
            targets |= late
            blank.update(late)
            state.reads.retry_members(late)
            rebuilt |= _fill(session, late, {}, progress)
        barred, targets = [slot for slot in targets.values() if slot.write_error], rebuilt
        read_bytes = state.reads.read_bytes.copy()
        if targets:
            drop_replaced_rates(session, blank & targets.keys(), moved & targets.keys())
            session.tidy()  # A drive that was away holds objects that have since been dropped.
        lost = find_losses(state)
        slots = state.slots | {slot.member.id: slot for slot in barred}
        unwell = [slot for slot in slots.values() if slot in barred or not slot.readable]
        if not targets and (barred or (unwell and not lost)):
            raise StoreError("\n".join(_advice(home, slot) for slot in unwell))
        if dropped := state.names(m for m in targets if m in apart):
            log.warning(f"what was written to {some(dropped)} alone is dropped, which ends the split")
        for slot in () if lost else (moving[member] for member in moving if member in targets):
            log.warning(f"{slot.drive.address} is no longer part of the array, and may be erased")
        for slot in unwell:
            log.warning(_advice(home, slot))
        flawed = state.names(m for m in slots if state.damage.flaws[m] and slots[m] not in unwell)
        if flawed and not lost:
            log.warning(f"{some(flawed)} still hold bad blocks. Run: {home.commands.repair()}")
        names = {member: slot.member.name for member, slot in state.slots.items()}
        return RebuildResult(
            rebuilt=tuple(state.names(targets)),
            read_bytes={names[m]: read_bytes[m] for m in names if read_bytes[m]},
            written_bytes={names[m]: session.writes.written_bytes[m] for m in names if m in targets},
            lost_files=lost.files,
            lost_names=lost.names,
            unavailable_files=lost.unavailable_files,
            unwell_drives=tuple(slot.member.name for slot in unwell),
        )


def _fill(
    session: Session, targets: dict[int, Slot], moving: dict[int, Slot], progress: Progress | None
) -> dict[int, Slot]:
    """Rebuild those of the targets that take writes, and return them."""
    state = session.state
    targets = {member: slot for member, slot in targets.items() if not slot.write_error}
    if not targets:
        return targets
    for member, slot in targets.items():
        if slot.state == "missing":
            session.take_in(slot)
            slot.state = "stale"
            if member not in moving and not read_label(slot.drive):
                state.damage.note_replaced([member])
    state.slots.update(targets)
    assess(state)
    # A drive that is only moving stays in use, and on record, until its successor is whole.
    state.slots.update(moving)
    state.home.record({member: slot.drive for member, slot in state.slots.items()})
    repair_drives(session, list(targets.values()), progress)
    rebuilt = {member: slot for member, slot in targets.items() if not slot.write_error}
    broken = broken_runs(state)
    state.slots.update(rebuilt)
    state.damage.note_replaced(moving.keys() & rebuilt.keys())
    for member, run in product(rebuilt, broken):
        state.damage.note_bad_copy(member, run.name)
    # A drive that went away meanwhile counts as missing, just as if it had gone before.
    for member, slot in state.slots.items():
        if slot.readable and member not in rebuilt and not state.reads.still_there(member):
            slot.lose(state.reads.out_of_reach[member])
    state.home.record({member: slot.drive for member, slot in state.slots.items()})
    assess(state)
    return rebuilt


def _vanished(state: ArrayState) -> dict[int, Slot]:
    """Return empty places for the simulated drives that were deleted while in use."""
    home = state.home
    gone = {
        member: Slot(slot.member, home.reopen(slot.drive), "missing")
        for member, slot in state.slots.items()
        if isinstance(slot.error, ConnectionError)
        and home.is_simulated(slot.drive)
        and not os.path.lexists(slot.drive.address)
    }
    return gone if gone and not _needs_absent_drives(state) else {}


def _advice(home: Home, slot: Slot) -> str:
    name = slot.member.name
    elsewhere = home.commands.replace(name)
    if slot.forbidden:
        return slot.trouble(home)
    if not slot.drive.address:
        return f"{slot}. To add it, run: {home.commands.assemble()}\nIf it is gone for good, run: {elsewhere}"
    if slot.write_error or (slot.error and cause(slot.error) == "unreachable"):
        return f"{slot.trouble(home)}\nIf it is failing, run: {elsewhere}"
    if slot.state == "foreign":
        return f"{slot}, and is left untouched. Put the right drive there, or run: {elsewhere}"
    command = home.commands.rebuild(name)
    if home.is_simulated(slot.drive) and not slot.error:
        return f"{slot}, and too many drives are out. Bring it back, or to give up on it run: {command}"
    return f"{slot.trouble(home)}\nIf it is a new disk, run: {command}"


def _choose(state: ArrayState, chosen: dict[int, Place | None]) -> dict[int, Slot]:
    """Return the drives to write to, by member. It checks them all, and changes nothing."""
    home = state.home
    targets = {}
    auto_replace = not _needs_absent_drives(state)
    for member, slot in state.slots.items():
        place = chosen.get(member)
        drive = slot.drive if place is None else home.drive(place)
        if drive.address != slot.drive.address:
            label = read_label(drive)  # It may be this very drive at a new path, or an unfinished rebuild.
            if label is None or (label.commit.array, label.member) != (state.head.array, member):
                check_vacant(home, drive)
            elif not state.catalog.descends_from(label.commit.sequence, label.commit.id):
                newer = home.commands.assemble_from(drive.address)
                raise StoreError(
                    f"{drive.address} has writes that the other drives lack. To take it in, run: {newer}"
                )
            targets[member] = Slot(slot.member, drive, "missing")
        elif slot.readable:
            if slot.state != "ok" or state.damage.flaws[member]:
                targets[member] = slot
        elif slot.forbidden or isinstance(slot.error, TimeoutError):
            continue  # It may be whole, and could not be written to anyway. It is reported at the end.
        elif member in chosen and (slot.state == "foreign" or not drive.address):
            raise StoreError(_advice(home, slot))
        elif member in chosen or (slot.state == "missing" and home.is_simulated(drive) and auto_replace):
            if member not in chosen and slot.error and cause(slot.error) != "corrupt":
                continue  # It is only out of reach.
            check_mounted(home, drive)
            warn_if_on_system_disk(home, drive, state.slots.values())
            targets[member] = Slot(slot.member, drive, "missing")
    if any(place is not None for place in chosen.values()):
        check_apart(home, [targets.get(member, slot).drive for member, slot in state.slots.items()])
    return targets


def _needs_absent_drives(state: ArrayState) -> bool:
    """Return whether data may depend on the absent drives. If so, none is replaced automatically."""
    at_risk = () if all(slot.readable for slot in state.slots.values()) else exposures(state)
    return bool(may_be_old(state)) or not all(exposure.survives for exposure in at_risk)
