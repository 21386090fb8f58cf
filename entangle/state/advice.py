"""What to do about drives that are out, for messages. `health.remedy` picks one step for the array."""

from collections.abc import Collection, Iterable

from entangle.drives.errors import cause
from entangle.state.home import Home
from entangle.state.survey import Slot


def needs_new_path(slot: Slot) -> bool:
    """Return whether a drive cannot be rebuilt where it is."""
    takes_no_writes = isinstance(slot.error, TimeoutError) or (slot.readable and slot.write_error)
    return bool(slot.state == "foreign" or not slot.drive.address or takes_no_writes)


def rebuild_command(home: Home, slots: Iterable[Slot]) -> str:
    """Return the command that rebuilds these drives, each in its place if it can be."""
    return home.commands.rebuild(*(s.member.name + ("=NEW_PATH" if needs_new_path(s) else "") for s in slots))


def advise_on_drive(home: Home, slot: Slot) -> str:
    """Return what is wrong with a drive that `rebuild` has left alone, and what to do."""
    rebuild = rebuild_command(home, [slot])
    if slot.forbidden:
        return slot.trouble(home)
    if not slot.drive.address:
        return f"{slot}. To add it, run: {home.commands.assemble()}\nIf it is gone for good, run: {rebuild}"
    if slot.write_error or (slot.error and cause(slot.error) == "unreachable"):
        return f"{slot.trouble(home)}\nIf it is failing, run: {home.commands.replace(slot.member.name)}"
    if slot.state == "foreign":
        return f"{slot}, and is left untouched. Put the right drive there, or run: {rebuild}"
    if home.is_simulated(slot.drive) and not slot.error:
        return f"{slot}, and too many drives are out. Bring it back, or to give up on it run: {rebuild}"
    return f"{slot.trouble(home)}\nIf it is a new disk, run: {rebuild}"


def advise_on_too_many_out(home: Home, out: Collection[Slot]) -> str:
    """Return what is wrong with the drives whose absence stops a write, and what to do."""
    lines = [slot.trouble(home) for slot in out]
    if any(slot.read_only or slot.forbidden for slot in out):
        pass  # Their own lines say how to put that right, and nothing need be given up.
    elif not all(slot.drive.address for slot in out):
        lines.append(f"To add the other drives, run: {home.commands.assemble()}")
    else:
        lines.append(f"Bring them back, or to go on without what they held run: {rebuild_command(home, out)}")
    return "\n".join(lines)
