"""What an array knows of its hardware."""

from msgspec import Struct

from entangle.damage.disk_health import diagnoses
from entangle.format.diagnosis import Diagnosis
from entangle.format.hardware import Description, member_key
from entangle.state.array_state import ArrayState
from entangle.state.failure_domains import Shared, find_shared, is_real


class KnownHardware(Struct, frozen=True):
    """The stored `description`, the disks and servers seen to be `shared`, and the drives that are `real`."""

    description: Description
    shared: tuple[Shared, ...]
    real: tuple[str, ...]
    block_bytes: int
    diagnoses: dict[str, Diagnosis]
    """How each drive's disk is doing."""


def known_hardware(state: ArrayState) -> KnownHardware:
    """Return what is known, with the drives by their present names."""
    home, slots = state.home, state.slots.values()
    names = {member_key(slot.member.id): slot.member.name for slot in slots}
    return KnownHardware(
        (state.catalog.hardware() or Description()).renamed(names),
        find_shared(home, {slot.member.name: slot.drive for slot in slots if slot.readable}),
        tuple(slot.member.name for slot in slots if is_real(home, slot.drive)),
        state.head.block_bytes,
        {state.slots[member].member.name: each for member, each in diagnoses(state).items()},
    )
