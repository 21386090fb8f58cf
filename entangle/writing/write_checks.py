"""Whether enough drives are there for a write."""

from collections.abc import Iterable

from entangle.errors import StoreError
from entangle.format.records import Segment
from entangle.layouts import new_placer
from entangle.layouts.placement import survives
from entangle.state.advice import advise_on_too_many_out
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import may_be_old
from entangle.writing.operations import Drives, Operation


def _usable(state: ArrayState) -> set[int]:
    return {member for member, slot in state.slots.items() if slot.usable}


def admit(state: ArrayState, operation: Operation, allow_degraded: bool) -> str:
    """Raise unless the write may go ahead, and return what is wrong with the drives that will miss it."""
    home = state.home
    out = [slot for slot in state.slots.values() if not slot.usable]
    unwell = "\n".join(slot.trouble(home) for slot in out)
    if warning := may_be_old(state):
        raise StoreError(f"cannot {operation.verb}: {warning}.\n{advise_on_too_many_out(home, out)}")
    if out and not new_placer(state.head, _usable(state)).can_write:
        raise too_many_out(state, operation)
    if out and not allow_degraded:
        optional = operation.drives is Drives.ALL_UNLESS_ALLOWED
        leeway = "\nTo write with less protection, add --allow-degraded." if optional else ""
        advice = f"For the next step, run: {home.commands.status()}"
        if all(slot.state == "ok" for slot in out):
            replace = home.commands.replace(*(slot.member.name for slot in out))
            raise StoreError(f"cannot {operation.verb}: {unwell}\nIf it is failing, run: {replace}{leeway}")
        raise StoreError(f"cannot {operation.verb}: {home.shown} is degraded.\n{unwell}\n{advice}{leeway}")
    return unwell


def too_many_out(state: ArrayState, operation: Operation) -> StoreError:
    """Return the error for a write that the drives left could not decode."""
    home = state.home
    out = [slot for slot in state.slots.values() if not slot.usable]
    advice = advise_on_too_many_out(home, out)
    return StoreError(f"cannot {operation.verb}: too many drives of {home.shown} are out.\n{advice}")


def admit_segments(state: ArrayState, operation: Operation, segments: Iterable[Segment]) -> None:
    """Refuse unless the drives that are left can take a degraded write, and decode these new segments."""
    admit(state, operation, allow_degraded=True)
    for segment in segments:
        code, blocks = state.layout.codeword(segment, 0)
        if not survives(code, [block.member for block in blocks], _usable(state)):
            raise too_many_out(state, operation)
