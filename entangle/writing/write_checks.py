"""Whether enough drives are there for a write."""

from collections.abc import Iterable

from entangle.errors import StoreError
from entangle.format.records import Segment
from entangle.layouts import new_placer
from entangle.layouts.placement import survives
from entangle.remedy import Step, advise
from entangle.state.advice import advise_on_too_many_out, trouble
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import may_be_old
from entangle.writing.operations import Drives, Operation


def admit(
    state: ArrayState, operation: Operation, allow_degraded: bool, written: Iterable[Segment] = ()
) -> str:
    """Raise unless the write may go ahead, and the drives left can decode the segments that it has `written`.

    Return what is wrong with the drives that will miss it.
    """
    home, refusal = state.home, f"cannot {operation.verb}"
    usable = {member for member, slot in state.slots.items() if slot.usable}
    out = [slot for slot in state.slots.values() if not slot.usable]
    if warning := may_be_old(state):
        raise StoreError(f"{refusal}: {warning}.\n{advise_on_too_many_out(home, out)}")
    codewords = (state.layout.codeword(segment, 0) for segment in written)
    decodable = all(survives(code, [block.member for block in blocks], usable) for code, blocks in codewords)
    if out and not (decodable and new_placer(state.head, usable).can_write):
        advice = advise_on_too_many_out(home, out)
        raise StoreError(f"{refusal}: too many drives of {home.shown} are out.\n{advice}")
    unwell = "\n".join(trouble(home, slot) for slot in out)
    if out and not allow_degraded:
        optional = operation.drives is Drives.ALL_UNLESS_ALLOWED
        leeway = "\nTo write with less protection, add --allow-degraded." if optional else ""
        if all(slot.state == "ok" for slot in out):
            advice = advise(Step.REPLACE_IF_FAILING, home.commands, *(slot.member.name for slot in out))
            raise StoreError(f"{refusal}: {unwell}\n{advice}{leeway}")
        advice = advise(Step.SEE_STATUS, home.commands)
        raise StoreError(f"{refusal}: {home.shown} is degraded.\n{unwell}\n{advice}{leeway}")
    return unwell
