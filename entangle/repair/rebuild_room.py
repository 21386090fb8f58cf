"""Whether drives have room for what `rebuild` is about to write to them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain

from entangle.errors import StoreError
from entangle.format.records import OWN_NAME, Segment
from entangle.layouts import space
from entangle.state.array_state import ArrayState
from entangle.state.damage import Damage
from entangle.state.survey import Slot


def ensure_room(
    state: ArrayState, segments: Iterable[Segment], damage: Damage, targets: Mapping[int, Slot]
) -> None:
    """Refuse unless each target can take the objects that it lacks, and then a commit.

    A stale drive that is short of room gives up its outdated catalog, which it is about to lose in any case.
    """
    disks = space.measure({member: slot.drive for member, slot in targets.items()})
    needed = {m: _needed_bytes(state, segments, damage, targets[m], disk) for m, disk in disks.items()}
    outdated = {m: _outdated_runs(state, targets[m]) for m in space.shortfalls(disks, needed)}
    for member, runs in outdated.items():
        needed[member] = max(0, needed[member] - sum(map(disks[member].taken_by, runs.values())))
    for member, needed_bytes in space.shortfalls(disks, needed).items():
        name = targets[member].member.name
        raise StoreError(
            f"cannot rebuild {name}: {targets[member].drive.address} has {disks[member].free_bytes:,} bytes "
            f"free, and {needed_bytes:,} are needed there. Nothing was changed.\n"
            f"Free some space there, or run: {state.commands.rebuild(f'{name}=NEW_PATH')}"
        )
    for member, runs in outdated.items():
        with suppress(OSError):  # The rebuild meets the same error, and explains it.
            for name in runs:
                targets[member].drive.delete(name)


def _outdated_runs(state: ArrayState, slot: Slot) -> dict[str, int]:
    """Return the sizes of the catalog runs on a drive that is behind, but for the newest commit's."""
    current = {run.name for run in state.head.runs}
    with suppress(OSError):
        if slot.state in ("stale", "rebuilding") and slot.label:
            held = slot.drive.list()
            own = [name for name in held if OWN_NAME.fullmatch(name) and name.endswith(".run")]
            return {name: held[name] for name in own if name not in current}
    return {}


def _needed_bytes(
    state: ArrayState, segments: Iterable[Segment], damage: Damage, slot: Slot, disk: space.Disk
) -> int:
    member, head = slot.member.id, state.head
    held: Mapping[str, int] = {}
    with suppress(OSError):  # A new drive's folder may not be there yet.
        held = slot.drive.list()
    runs = ((run.name, run.size_bytes) for run in head.runs)
    objects = ((s.name(s.drives.index(member)), s.object_bytes) for s in segments if member in s.drives)
    lacking_bytes = bad_bytes = 0
    for name, size_bytes in chain(runs, objects):
        held_bytes = held.get(name, 0)
        lacking_bytes += max(0, disk.taken_by(size_bytes) - disk.taken_by(held_bytes))
        if held_bytes and name in damage.flaws[member]:  # It is deleted only once its replacement is whole.
            bad_bytes = max(bad_bytes, disk.taken_by(min(size_bytes, held_bytes)))
    label_bytes = 0 if slot.label else disk.taken_by(space.label_bytes(head))
    return lacking_bytes + label_bytes + max(space.commit_bytes(head, disk.allocation_bytes), bad_bytes)
