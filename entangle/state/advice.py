"""Choose the remedy for drives that are out. `health.next_step` chooses one for the whole array."""

import os
from collections.abc import Collection

from entangle.drives.errors import error_kind, step_for
from entangle.remedy import Remedy, Step
from entangle.state.home import Home
from entangle.state.survey import Slot


def needs_new_path(slot: Slot) -> bool:
    """Return whether a drive cannot be rebuilt where it is."""
    takes_no_writes = isinstance(slot.error, TimeoutError) or (slot.readable and slot.write_error)
    return bool(slot.state == "foreign" or not slot.drive.address or takes_no_writes)


def remedy_for(slots: Collection[Slot], *steps: Step | None) -> Remedy:
    """Return the remedy that takes these steps on these drives. A step that is None is left out."""
    moving = frozenset(slot.member.name for slot in slots if needs_new_path(slot))
    return Remedy(tuple(filter(None, steps)), tuple(slot.member.name for slot in slots), moving)


def trouble(home: Home, slot: Slot, last_resort: Step | None = None) -> str:
    """Return what is wrong with a drive, and the likeliest cure if there is any."""
    remedy = remedy_for([slot], _likeliest_cure(home, slot), last_resort)
    return f"{slot}. {remedy.advice(home.commands)}".rstrip()


def advise_on_drive(home: Home, slot: Slot) -> str:
    """Return what is wrong with a drive that `rebuild` has left alone, and what to do."""
    return trouble(home, slot, _last_resort(home, slot))


def advise_on_too_many_out(home: Home, out: Collection[Slot]) -> str:
    """Return what is wrong with the drives whose absence stops a write, and what to do."""
    lines = [trouble(home, slot) for slot in out]
    # The line of a read-only or forbidden drive says how to put that right, and nothing need be given up.
    if not any(slot.read_only or slot.forbidden for slot in out):
        step = Step.RETURN_OR_GO_ON if all(slot.drive.address for slot in out) else Step.ADD_OTHERS
        lines.append(remedy_for(out, step).advice(home.commands))
    return "\n".join(lines)


def _likeliest_cure(home: Home, slot: Slot) -> Step | None:
    if (error := slot.error or slot.write_error) and (step := step_for(error)):
        return step
    is_disk = os.path.isabs(slot.drive.address) and not home.is_simulated(slot.drive)
    return Step.MOUNT if is_disk and slot.state == "missing" else None


def _last_resort(home: Home, slot: Slot) -> Step | None:
    if slot.forbidden:
        return None
    if not slot.drive.address:
        return Step.ADD_OR_REBUILD
    if slot.write_error or (slot.error and error_kind(slot.error) == "unreachable"):
        return Step.REPLACE_IF_FAILING
    if slot.state == "foreign":
        return Step.PUT_BACK_OR_REBUILD
    return Step.RETURN_OR_GIVE_UP if home.is_simulated(slot.drive) and not slot.error else Step.REBUILD_IF_NEW
