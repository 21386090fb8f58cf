"""The command that `status` suggests. It never discards data that a returning drive could restore."""

from contextlib import suppress

from entangle.damage.damage import Damage
from entangle.errors import StoreError
from entangle.repair.retire_plan import has_room
from entangle.state.array_state import ArrayState
from entangle.state.survey import Slot
from entangle.writing.new_drives import check_mounted


def next_step(
    state: ArrayState, damage: Damage, has_losses: bool, all_decodable: bool, can_compact: bool
) -> str | None:
    """Return the command to run next, if any."""
    home, commands, slots = state.home, state.home.commands, state.slots.values()
    if has_losses and not all(slot.readable for slot in slots):
        return commands.get() if all(s.drive.address for s in slots) else commands.assemble()
    if any(slot.forbidden for slot in slots):
        return commands.status()  # Once the access is put right, there may be nothing to rebuild.
    unwell = [slot for slot in slots if slot.state != "ok"]
    if state.head.placement is not None and all_decodable and not has_losses:
        leaving = [slot.member.id for slot in unwell if _lacks_replacement(state, slot)]
        if leaving and has_room(state, leaving, damage):
            return commands.retire(*state.names(leaving))
    named = []
    for slot in unwell:
        if _needs_new_path(slot):
            named.append(f"{slot.member.name}=NEW_PATH")
        elif slot.state == "missing" and not (home.is_simulated(slot.drive) and all_decodable):
            named.append(slot.member.name)
    if named or any(slot.state != "damaged" for slot in unwell):
        return commands.rebuild(*named)
    if not unwell:
        return state.layout.unfinished()
    if all(slot.label for slot in slots):
        if has_losses:
            return commands.remove_lost()
        # Blocks that cannot be decoded, yet cost no file, are those of removed files.
        if not all_decodable and can_compact:
            return commands.compact()
    return commands.repair()


def _needs_new_path(slot: Slot) -> bool:
    takes_no_writes = isinstance(slot.error, TimeoutError) or (slot.readable and slot.write_error)
    return bool(slot.state == "foreign" or not slot.drive.address or takes_no_writes)


def _lacks_replacement(state: ArrayState, slot: Slot) -> bool:
    """Return whether a drive has failed with no empty one in its place. A simulated one is made at will."""
    if _needs_new_path(slot):
        return True
    if slot.state != "missing" or (state.home.is_simulated(slot.drive) and not slot.error):
        return False
    with suppress(OSError, StoreError):
        check_mounted(state.home, slot.drive)
        slot.drive.list()
        return slot.error is not None
    return True
