"""Choose the one remedy that `status` gives for the array."""

from collections.abc import Collection
from contextlib import suppress

from entangle.damage.losses import FileLosses
from entangle.errors import StoreError
from entangle.remedy import Remedy, Step
from entangle.repair.retire_plan import has_room
from entangle.space.ledger import Ledger
from entangle.state.advice import needs_new_path, remedy_for
from entangle.state.array_state import ArrayState
from entangle.state.survey import Slot
from entangle.writing.new_drives import check_mounted


def choose_remedy(
    state: ArrayState,
    losses: FileLosses,
    all_decodable: bool,
    reclaimable_bytes: int,
    failing: Collection[Slot],
) -> Remedy:
    """Return what to do next, which has no steps if all is well. Read-only drives must be marked as such."""
    slots, is_pool = state.slots.values(), state.head.placement is not None
    absent = [slot for slot in slots if not slot.readable]
    if unaddressed := [slot for slot in slots if not slot.drive.address]:
        return remedy_for(unaddressed, Step.ADD_ADDRESSES)
    if losses.may_return:
        return remedy_for(absent, Step.BRING_BACK, Step.REMOVE_IF_GONE if is_pool else Step.REBUILD_IF_GONE)
    if forbidden := [slot for slot in slots if slot.forbidden]:
        return remedy_for(forbidden, Step.RESTORE_ACCESS)
    barred = [slot for slot in slots if slot.write_error]
    # If no drive takes writes, or only this user is kept out, no disk is to blame.
    if len(barred) == len(slots) or any(isinstance(slot.write_error, PermissionError) for slot in barred):
        return remedy_for(barred, Step.RESTORE_ACCESS)
    unwell = [slot for slot in slots if slot.state != "ok" or state.damage.flaws[slot.member.id]]
    is_mendable = all_decodable and not losses
    if is_pool and is_mendable and (leaving := [slot for slot in unwell if _lacks_replacement(state, slot)]):
        if has_room(state, [slot.member.id for slot in leaving]):
            return remedy_for(leaving, Step.RETIRE)
        if reclaimable_bytes and Ledger(state).fits_without_absent_drives(reclaimable_bytes):
            return remedy_for(leaving, Step.MAKE_ROOM)
    named = [slot for slot in unwell if _needs_naming(state, slot, all_decodable)]
    if failing and not named:  # The move mends the other drives too, and writes nothing to a failing disk.
        move = Step.REPLACE_EACH if len(failing) > 1 else Step.REPLACE_ONE
        may_retire = is_pool and has_room(state, [slot.member.id for slot in failing])
        return remedy_for(failing, move, Step.RETIRE_INSTEAD if may_retire else None)
    if named or any(slot.state not in ("ok", "damaged") for slot in unwell):
        return remedy_for(named, Step.REBUILD_MISSING if absent else Step.REBUILD)
    if unwell and (is_mendable or any(slot.label is None for slot in slots)):
        return remedy_for(unwell, Step.REPAIR)
    if barred:
        return remedy_for(barred, Step.REPLACE_READ_ONLY)
    if losses:
        return remedy_for(unwell, Step.REMOVE_LOST)
    if unwell:  # Blocks that cannot be decoded, yet cost no file, are those of removed files.
        return remedy_for(unwell, Step.COMPACT if reclaimable_bytes else Step.REPAIR)
    if unfinished := state.layout.unfinished():
        return Remedy((Step.FINISH_RESHAPING,), unfinished=unfinished)
    members = state.unplaced
    unplaced = [slot for slot in slots if slot.member.id in members]
    return remedy_for(unplaced, Step.DESCRIBE_HARDWARE if unplaced else None)


def _needs_naming(state: ArrayState, slot: Slot, all_decodable: bool) -> bool:
    """Return whether `rebuild` leaves a drive alone unless it is named."""
    is_made_at_will = state.home.is_simulated(slot.drive) and all_decodable
    return needs_new_path(slot) or (slot.state == "missing" and not is_made_at_will)


def _lacks_replacement(state: ArrayState, slot: Slot) -> bool:
    """Return whether a drive has failed with no empty one in its place. A simulated one is made at will."""
    if needs_new_path(slot):
        return True
    if slot.state != "missing" or (state.home.is_simulated(slot.drive) and not slot.error):
        return False
    with suppress(OSError, StoreError):
        check_mounted(state.home, slot.drive)
        slot.drive.list()
        return slot.error is not None
    return True
