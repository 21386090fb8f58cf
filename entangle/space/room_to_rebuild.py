"""Whether drives have room for what `rebuild` is about to write to them."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import chain

from entangle.errors import ArrayFull
from entangle.format.records import BUSY, LABEL, OWN_NAME
from entangle.space import overheads
from entangle.space.balance import Balance
from entangle.state.array_state import ArrayState
from entangle.state.inventory import Inventory
from entangle.state.survey import Slot


def make_room_to_rebuild(state: ArrayState, targets: Mapping[int, Slot]) -> None:
    """Refuse unless each target can take the objects that it lacks or has damaged, and then a commit.

    A drive that is behind and short of room gives up what the newest commit does not name, which it is about
    to lose in any case.
    """
    balance = Balance(state.head, {member: slot.drive for member, slot in targets.items()})
    for member in balance.measured:
        _count_rebuild(balance, state, targets[member])
    outdated = {member: _outdated_objects(state, targets[member]) for member in balance.overdrawn()}
    for member, sizes in outdated.items():
        for size_bytes in sizes.values():
            balance.count_object(member, size_bytes, -1)
    for member in balance.overdrawn():
        name, now, after = targets[member].member.name, balance.measured[member], balance.disk(member)
        free, left, unit = now.free_bytes, after.free_bytes, "bytes"
        if left >= 0:
            free, left, unit = now.free_objects, after.free_objects, "inodes"
        raise ArrayFull(
            f"cannot rebuild {name}: {targets[member].drive.address} has {free:,} {unit} free, "
            f"and {free - left:,} are needed there. Nothing was changed.\n"
            f"Free some space there, or run: {state.commands.replace(name)}"
        )
    for member, sizes in outdated.items():
        with suppress(OSError):  # The rebuild meets the same error, and explains it.
            for name in sizes:
                targets[member].drive.delete(name)


def _outdated_objects(state: ArrayState, slot: Slot) -> dict[str, int]:
    """Return the sizes of the runs and segments on a drive that is behind, but for the newest commit's."""
    if slot.state == "ok":
        return {}
    kept = {LABEL, BUSY, *(run.name for run in state.head.runs)}
    try:
        held = slot.drive.list()
    except OSError:
        return {}
    if state.catalog.lacks_segments():  # Their objects would look outdated.
        kept.update(name for name in held if name.endswith(".seg"))
    others = Inventory(state.each_segment).others(slot.member.id, held)
    return {name: held[name] for name in others if OWN_NAME.fullmatch(name) and name not in kept}


def _count_rebuild(balance: Balance, state: ArrayState, slot: Slot) -> None:
    member, head, disk = slot.member.id, state.head, balance.measured[slot.member.id]
    held: Mapping[str, int] = {}
    with suppress(OSError):  # A new drive's folder may not be there yet.
        held = slot.drive.list()
    runs = ((run.name, run.size_bytes) for run in head.runs)
    own = (segment for segment in state.each_segment() if member in segment.drives)
    passing_bytes = overheads.commit_bytes(head, disk.allocation_bytes)
    for name, size_bytes in chain(runs, ((s.name(s.drives.index(member)), s.object_bytes) for s in own)):
        held_bytes = held.get(name, 0)
        balance.reserve(
            member, max(0, disk.taken_by(size_bytes) - disk.taken_by(held_bytes)), name not in held
        )
        if name in state.damage.flaws[member]:  # It is deleted only once its replacement is whole.
            passing_bytes = max(passing_bytes, disk.taken_by(min(size_bytes, held_bytes)))
    if not slot.label:
        balance.count_object(member, overheads.label_bytes(head))
    balance.reserve(member, passing_bytes, overheads.commit_objects(head))
