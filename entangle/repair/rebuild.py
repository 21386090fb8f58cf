"""Fill new drives, and catch up those that were away."""

import os
from collections.abc import Collection, Iterable, Mapping
from itertools import product

from msgspec.structs import replace

from entangle.damage.gather import gather_damage
from entangle.damage.losses import broken_runs, find_losses
from entangle.drives import Place
from entangle.errors import BadArgument, StoreError
from entangle.format.catalog.lost_names import NameRange
from entangle.format.hardware import member_key
from entangle.progress import Progress
from entangle.repair.rate_limit import paced_writer
from entangle.repair.rebuild_targets import choose_targets, vanished_drives
from entangle.repair.repair import repair_drives
from entangle.results import Result
from entangle.space.room_to_rebuild import make_room_to_rebuild
from entangle.state.advice import advise_on_drive
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import Split, read_state
from entangle.state.home import Home
from entangle.state.survey import Slot, read_label, survey
from entangle.text import some
from entangle.writing import operations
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
        state, progress = session.state, paced_writer(session, progress, bytes_per_second)
        apart = {m for m, slot in state.slots.items() if slot.state == "stale" and slot.label is None}
        chosen = {find_slot(state.slots, name).member.id: place for name, place in named.items()}
        gather_damage(state)
        targets = choose_targets(state, chosen)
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
        if rebuilt and (late := vanished_drives(state)):
            targets |= late
            blank.update(late)
            state.reads.retry_members(late)
            rebuilt |= _fill(session, late, {}, progress)
        barred, targets = [slot for slot in targets.values() if slot.write_error], rebuilt
        read_bytes = state.reads.read_bytes.copy()
        if targets:
            _drop_replaced_rates(session, blank & targets.keys(), moved & targets.keys())
            session.tidy()  # A drive that was away holds objects that have since been dropped.
        lost = find_losses(state)
        slots = state.slots | {slot.member.id: slot for slot in barred}
        unwell = [slot for slot in slots.values() if slot in barred or not slot.readable]
        if not targets and (barred or (unwell and not lost)):
            raise StoreError("\n".join(advise_on_drive(home, slot) for slot in unwell))
        if dropped := state.names(m for m in targets if m in apart):
            log.warning(f"what was written to {some(dropped)} alone is dropped, which ends the split")
        for slot in () if lost else (moving[member] for member in moving if member in targets):
            log.warning(f"{slot.drive.address} is no longer part of the array, and may be erased")
        for slot in unwell:
            log.warning(advise_on_drive(home, slot))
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
    gather_damage(state)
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
    gather_damage(state)
    return rebuilt


def _drop_replaced_rates(session: Session, blank: Collection[int], moved: Collection[int]) -> None:
    """Drop the figures of the drives that were rebuilt onto `blank` ones.

    A replacement stays in its domains, as it usually takes the old drive's bay. Those `moved` to another
    path may not have, so they count as unplaced.
    """
    state = session.state
    if not (blank or moved) or (stored := state.catalog.hardware()) is None:
        return
    for member in moved:
        if domains := [domain.name for domain in stored.domains if member_key(member) in domain.drives]:
            log.warning(
                f"{state.names([member])[0]} still counts as part of {some(domains)}. "
                f"To confirm or correct that, run: {state.commands.hardware()}"
            )
    replaced = set(map(member_key, blank))
    kept = {key: rates for key, rates in stored.drives.items() if key not in replaced}
    if (changed := replace(stored, drives=kept).with_unplaced(moved)) != stored:
        state.catalog.set_hardware(changed)
        session.commit()
