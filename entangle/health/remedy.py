"""What to do next. `choose_remedy` decides, and a `Remedy` is put into words last.

No remedy's command discards data that a returning drive could restore. Its advice says how to give that up.
"""

from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from entangle.damage.losses import FileLosses
from entangle.errors import StoreError
from entangle.repair.retire_plan import has_room
from entangle.space.ledger import Ledger
from entangle.state.advice import needs_new_path, rebuild_command
from entangle.state.array_state import ArrayState
from entangle.state.survey import Slot
from entangle.text import some
from entangle.writing.new_drives import check_mounted


class RemedyKind(Enum):
    """The kinds of remedy."""

    ADD_ADDRESSES = auto()
    BRING_BACK = auto()
    RESTORE_ACCESS = auto()
    RETIRE = auto()
    MAKE_ROOM = auto()
    REBUILD = auto()
    REPLACE_READ_ONLY = auto()
    REPLACE_FAILING = auto()
    REMOVE_LOST = auto()
    COMPACT = auto()
    REPAIR = auto()
    FINISH_RESHAPING = auto()
    DESCRIBE_HARDWARE = auto()


class Remedy(NamedTuple):
    """The next step, and the drives that it concerns."""

    kind: RemedyKind
    drives: tuple[Slot, ...] = ()

    def words(self, state: ArrayState) -> tuple[str | None, str]:
        """Return the command to run, and what the user should know first."""
        commands, names = state.commands, [slot.member.name for slot in self.drives]
        shown, rebuild = some(names), rebuild_command(state.home, self.drives)
        match self.kind:
            case RemedyKind.ADD_ADDRESSES:
                return commands.assemble(), (
                    f"This folder has no address for {shown}. Add what you still have.\n"
                    f"For what is gone for good, run: {rebuild}"
                )
            case RemedyKind.BRING_BACK:
                give_up = rebuild if state.head.placement is None else commands.remove_lost(names)
                return commands.get(), (
                    f"Plug in or mount {shown}, and the files are back. The rest can be restored now.\n"
                    f"Only if they are gone for good, run: {give_up}"
                )
            case RemedyKind.RESTORE_ACCESS:
                return commands.status(), f"Make sure that you may read and write {shown}, and look again."
            case RemedyKind.RETIRE:
                return commands.retire(*names), (
                    f"If {shown} can be plugged in, mounted or made writable, do that first.\n"
                    f"The other drives have room to take over. With a new disk at hand, run: {rebuild}"
                )
            case RemedyKind.MAKE_ROOM:
                return commands.compact(), (
                    f"If {shown} can be plugged in, mounted or made writable, do that first.\n"
                    "The other drives can take over once the space of removed files is freed. "
                    f"With a new disk at hand, run: {rebuild}"
                )
            case RemedyKind.REBUILD if any(not slot.readable for slot in state.slots.values()):
                return rebuild, (
                    "If a missing drive is only unplugged or not mounted, bring it back first. "
                    "If it is dead, mount a new disk in its place."
                )
            case RemedyKind.REBUILD:
                return rebuild, ""
            case RemedyKind.REPLACE_READ_ONLY:
                return rebuild, (
                    f"Writes are refused while they cannot reach {shown}. Remount a sound disk for writing. "
                    "Failing disks turn read-only, so if the system's log shows errors, move to a new one."
                )
            case RemedyKind.REPLACE_FAILING:
                advice = f"Move {shown} to a new disk, and leave the old one in until that is done."
                if len(names) > 1:
                    advice = f"Give {shown} a new disk each, and leave the old ones in until that is done."
                if state.head.placement and has_room(state, [slot.member.id for slot in self.drives]):
                    advice += f"\nWith no new disk, the others can take over: {commands.retire(*names)}"
                return commands.replace(*names), advice
            case RemedyKind.REMOVE_LOST:
                return (
                    commands.remove_lost(),
                    "Store the lost files again if you have them. Give up the rest.",
                )
            case RemedyKind.COMPACT:
                return commands.compact(), ""
            case RemedyKind.REPAIR:
                return commands.repair(), ""
            case RemedyKind.DESCRIBE_HARDWARE:
                return commands.hardware(), (
                    f"The failure domains were described before {shown} came or moved, so the risk may be "
                    "greater than it seems. A pool avoids such drives until the hardware is stored again."
                )
            case RemedyKind.FINISH_RESHAPING:
                return state.layout.unfinished(), ""


def choose_remedy(
    state: ArrayState,
    losses: FileLosses,
    all_decodable: bool,
    reclaimable_bytes: int,
    failing: tuple[Slot, ...],
) -> Remedy | None:
    """Return the next step, or None if all is well. Damaged and read-only drives must be marked as such."""
    slots = tuple(state.slots.values())
    if unplaced := tuple(slot for slot in slots if not slot.drive.address):
        return Remedy(RemedyKind.ADD_ADDRESSES, unplaced)
    if losses.may_return:
        return Remedy(RemedyKind.BRING_BACK, tuple(slot for slot in slots if not slot.readable))
    if forbidden := tuple(slot for slot in slots if slot.forbidden):
        return Remedy(RemedyKind.RESTORE_ACCESS, forbidden)
    barred = tuple(slot for slot in slots if slot.write_error)
    # If no drive takes writes, or only this user is kept out, no disk is to blame.
    if len(barred) == len(slots) or any(isinstance(slot.write_error, PermissionError) for slot in barred):
        return Remedy(RemedyKind.RESTORE_ACCESS, barred)
    unwell = tuple(slot for slot in slots if slot.state != "ok")
    if state.head.placement is not None and all_decodable and not losses:
        leaving = tuple(slot for slot in unwell if _lacks_replacement(state, slot))
        if leaving and has_room(state, [slot.member.id for slot in leaving]):
            return Remedy(RemedyKind.RETIRE, leaving)
        if leaving and reclaimable_bytes and Ledger(state).fits_without_absent_drives(reclaimable_bytes):
            return Remedy(RemedyKind.MAKE_ROOM, leaving)
    named = tuple(slot for slot in unwell if _needs_naming(state, slot, all_decodable))
    if failing and not named:  # The move mends the other drives too, and writes nothing to a failing disk.
        return Remedy(RemedyKind.REPLACE_FAILING, failing)
    if named or any(slot.state != "damaged" for slot in unwell):
        return Remedy(RemedyKind.REBUILD, named)
    if unwell and (any(slot.label is None for slot in slots) or (all_decodable and not losses)):
        return Remedy(RemedyKind.REPAIR)
    if barred:
        return Remedy(RemedyKind.REPLACE_READ_ONLY, barred)
    if losses:
        return Remedy(RemedyKind.REMOVE_LOST)
    if unwell:  # Blocks that cannot be decoded, yet cost no file, are those of removed files.
        return Remedy(RemedyKind.COMPACT if reclaimable_bytes else RemedyKind.REPAIR)
    if state.layout.unfinished():
        return Remedy(RemedyKind.FINISH_RESHAPING)
    unknown = tuple(slot for slot in slots if slot.member.id in state.unplaced)
    return Remedy(RemedyKind.DESCRIBE_HARDWARE, unknown) if unknown else None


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
