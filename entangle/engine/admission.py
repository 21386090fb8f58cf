"""Whether enough drives are there for a write."""

from entangle.engine.lineage import may_be_old
from entangle.engine.snapshot import Snapshot
from entangle.errors import StoreError


def admit(snapshot: Snapshot, verb: str, allow_degraded: bool) -> str:
    """Raise unless the write may go ahead, and return what is wrong with the drives that will miss it."""
    home = snapshot.home
    out = [slot for slot in snapshot.slots.values() if slot.state != "ok"]
    unwell = "\n".join(slot.trouble(home) for slot in out)
    give_up = home.command("rebuild", *(slot.member.name for slot in out))
    last_resort = f"Bring them back, or to go on without what they held run: {give_up}"
    if warning := may_be_old(snapshot):
        raise StoreError(f"cannot {verb}: {warning}.\n{last_resort}")
    if out and not snapshot.layout.can_write(snapshot.slots.keys() - {slot.member.id for slot in out}):
        raise StoreError(f"cannot {verb}: too many drives of {home.shown} are out.\n{unwell}\n{last_resort}")
    if out and not allow_degraded:
        leeway = "\nTo write with less protection, add --allow-degraded." if verb == "put" else ""
        advice = f"For the next step, run: {home.command('status')}"
        raise StoreError(f"cannot {verb}: {home.shown} is degraded.\n{unwell}\n{advice}{leeway}")
    return unwell
