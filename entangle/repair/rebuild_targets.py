"""Choose the drives that `rebuild` writes to. It checks their places, and changes nothing."""

import os

from entangle.damage.exposure import exposures
from entangle.drives import Place
from entangle.drives.errors import error_kind
from entangle.errors import StoreError
from entangle.state.advice import advise_on_drive
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import may_be_old
from entangle.state.survey import Slot, read_label
from entangle.writing.new_drives import check_apart, check_mounted, check_vacant, warn_if_on_system_disk


def choose_targets(state: ArrayState, chosen: dict[int, Place | None]) -> dict[int, Slot]:
    """Return the drives to write to, by member: those `chosen`, and all that need no asking."""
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
            raise StoreError(advise_on_drive(home, slot))
        elif member in chosen or (slot.state == "missing" and home.is_simulated(drive) and auto_replace):
            if member not in chosen and slot.error and error_kind(slot.error) != "corrupt":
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


def vanished_drives(state: ArrayState) -> dict[int, Slot]:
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
