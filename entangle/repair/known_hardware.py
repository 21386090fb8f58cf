"""What an array knows of its hardware, and how a rebuild changes that."""

from collections.abc import Collection

from msgspec import Struct
from msgspec.structs import replace

from entangle.format.hardware import Description, member_key
from entangle.state.array_state import ArrayState, log
from entangle.state.hardware import Shared, find_shared, is_real
from entangle.text import some
from entangle.writing.session import Session


class KnownHardware(Struct, frozen=True):
    """The stored `description`, the disks and servers seen to be `shared`, and the drives that are `real`."""

    description: Description
    shared: tuple[Shared, ...]
    real: tuple[str, ...]
    block_bytes: int


def known_hardware(state: ArrayState) -> KnownHardware:
    """Return what is known, with the drives by their present names."""
    home, slots = state.home, state.slots.values()
    names = {member_key(slot.member.id): slot.member.name for slot in slots}
    return KnownHardware(
        (state.catalog.hardware() or Description()).renamed(names),
        find_shared(home, {slot.member.name: slot.drive for slot in slots if slot.readable}),
        tuple(slot.member.name for slot in slots if is_real(home, slot.drive)),
        state.head.block_bytes,
    )


def drop_replaced_rates(session: Session, blank: Collection[int], moved: Collection[int]) -> None:
    """Drop the figures of the drives that were rebuilt onto `blank` ones.

    A replacement stays in its domains, as it usually takes the old drive's bay. Those `moved` to another
    path may not have, so the user is told.
    """
    state = session.state
    if not (blank or moved) or (stored := state.catalog.hardware()) is None:
        return
    for member in moved:
        if domains := [domain.name for domain in stored.domains if member_key(member) in domain.drives]:
            log.warning(
                f"{state.names([member])[0]} still counts as part of {some(domains)}. "
                f"If it no longer is, run: {state.commands.hardware()}"
            )
    replaced = set(map(member_key, blank))
    if replaced & stored.drives.keys():
        kept = {key: rates for key, rates in stored.drives.items() if key not in replaced}
        state.catalog.set_hardware(replace(stored, drives=kept))
        session.commit()
