"""Keep a command without the key from taking one drive's word for an encrypted array's names.

A label and catalog that were altered together look like a write that the other drives missed. Only the key
tells the two apart, and the next commit would replace what the other drives hold.
"""

from entangle.errors import Locked
from entangle.remedy import Step, advise
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import holds_catalog, names_digest
from entangle.state.survey import Slot


def lone_witness(state: ArrayState) -> Slot | None:
    """Return the drive that alone has the newest names, if others differ and nothing at hand bears it out."""
    if (digest := names_digest(state.head)) is None:
        return None
    digests = {m: names_digest(slot.label.commit) for m, slot in state.slots.items() if slot.label}
    others = [state.slots[member] for member in digests if digests[member] != digest]
    witnesses = [state.slots[member] for member in digests if digests[member] == digest]
    if len(witnesses) != 1 or not others or digest == state.home.cache.read().trusted_names:
        return None
    was_interrupted = any(holds_catalog(slot, state.head) for slot in others)
    return None if was_interrupted or not state.catalog.is_locked() else witnesses[0]


def refuse_lone_names(state: ArrayState) -> None:
    """Raise if a write would copy the `lone_witness` over the other drives."""
    if slot := lone_witness(state):
        advice = advise(Step.GIVE_PASSPHRASE, state.commands, slot.member.name)
        raise Locked(f"nothing was written to {state.home.shown}.\n{advice}")
