"""What to do next: every step that the user may be told to take, and the words for it.

Other code only chooses steps: `drives.errors` for a failed call, `state.advice` for a drive that is out, and
`health.next_step` for the whole array.
"""

from enum import Enum

from msgspec import Struct

from entangle.commands import NEW_PATH, Commands
from entangle.text import some


class Step(Enum):
    """What to tell the user, and for a step of the whole array, the command under `Next:`.

    `Remedy` fills in the braces. No command discards data that a returning drive could restore.
    """

    def __init__(self, advice: str, command: str = "") -> None:
        self.advice, self.command = advice, command

    # After a failed call.
    CHECK_CABLE = (
        "Check its cable or network. If it is only slow, set ENTANGLE_DRIVE_TIMEOUT to more seconds."
    )
    GET_PERMISSION = "Run this as a user who has access, or correct the owner and permissions of its files."
    REMOUNT = "Remount it for writing, after a look at the system's log: failing disks turn read-only."
    FREE_SPACE = "Free some space there, or inodes if `df -i` shows none, and run this again."
    FREE_MEMORY = (
        "This machine is out of memory. Free some, or raise the limit (ulimit -v), and run this again."
    )
    ALLOW_MORE_FILES = "This machine is out of file handles. Raise the limit (ulimit -n), and run this again."
    ALLOW_LARGER_FILES = "Raise the limit on the size of files (ulimit -f), and run this again."
    SEE_STATUS = "For the next step, run: {status}"
    REPAIR_WHAT_CAN_BE = "To repair what can be, run: {repair}"

    # For drives that are out.
    MOUNT = "If the disk is not mounted, mount it."
    ASSEMBLE_IF_MOVED = (
        "If they are unplugged or not mounted, bring them back. If they have moved, run: {assemble}"
    )
    ADD_OR_REBUILD = "To add it, run: {assemble}\nIf it is gone for good, run: {rebuild}"
    ADD_OTHERS = "To add the other drives, run: {assemble}"
    REBUILD_IF_NEW = "If it is a new disk, run: {rebuild}"
    REPLACE_IF_FAILING = "If it is failing, run: {replace}"
    PUT_BACK_OR_REBUILD = "It is left untouched. Put the right drive there, or run: {rebuild}"
    RETURN_OR_GIVE_UP = "Too many drives are out. Bring it back, or to give up on it run: {rebuild}"
    RETURN_OR_GO_ON = "Bring them back, or to go on without what they held run: {rebuild}"
    GIVE_PASSPHRASE = (
        "Only {drives} has the newest names, and only the passphrase shows that they are genuine. "
        "Set ENTANGLE_PASSPHRASE or ENTANGLE_PASSPHRASE_FILE first.\n"
        "If they prove to be altered, empty that drive and run: {rebuild}"
    )

    # For the array.
    ADD_ADDRESSES = (
        "This folder has no address for {drives}. Add what you still have.\n"
        "For what is gone for good, run: {rebuild}",
        "{assemble}",
    )
    BRING_BACK = "Plug in or mount {drives}, and the files are back. The rest can be restored now.", "{get}"
    REBUILD_IF_GONE = "Only if they are gone for good, run: {rebuild}"
    REMOVE_IF_GONE = "Only if they are gone for good, run: {remove_gone}"
    RESTORE_ACCESS = "Make sure that you may read and write {drives}, and look again.", "{status}"
    RETIRE = (
        "If {drives} can be plugged in, mounted or made writable, do that first.\n"
        "The other drives have room to take over. With a new disk at hand, run: {rebuild}",
        "{retire}",
    )
    MAKE_ROOM = (
        "If {drives} can be plugged in, mounted or made writable, do that first.\n"
        "The other drives can take over once the space of removed files is freed. "
        "With a new disk at hand, run: {rebuild}",
        "{compact}",
    )
    REBUILD = "", "{rebuild}"
    REBUILD_MISSING = (
        "If a missing drive is only unplugged or not mounted, bring it back first. "
        "If it is dead, mount a new disk in its place.",
        "{rebuild}",
    )
    REPLACE_READ_ONLY = (
        "Writes are refused while they cannot reach {drives}. Remount a sound disk for writing. "
        "Failing disks turn read-only, so if the system's log shows errors, move to a new one.",
        "{rebuild}",
    )
    REPLACE_ONE = "Move {drives} to a new disk, and leave the old one in until that is done.", "{replace}"
    REPLACE_EACH = "Give {drives} a new disk each, and leave the old ones in until that is done.", "{replace}"
    RETIRE_INSTEAD = "With no new disk, the others can take over: {retire}"
    REMOVE_LOST = "Store the lost files again if you have them. Give up the rest.", "{remove_lost}"
    COMPACT = "", "{compact}"
    REPAIR = "", "{repair}"
    FINISH_RESHAPING = "", "{unfinished}"
    DESCRIBE_HARDWARE = (
        "The failure domains were described before {drives} came or moved, so the risk may be "
        "greater than it seems. A pool avoids such drives until the hardware is stored again.",
        "{hardware}",
    )


class Remedy(Struct, frozen=True):
    """Some `steps`, and the names of the `drives` that they concern."""

    steps: tuple[Step, ...]
    drives: tuple[str, ...] = ()
    moving: frozenset[str] = frozenset()
    """Those of the drives that cannot be rebuilt where they are."""
    unfinished: str | None = None
    """The command that goes on with a change of the array's shape."""

    def advice(self, commands: Commands) -> str:
        """Return what the user should know, with a line for each step."""
        return self._fill("\n".join(step.advice for step in self.steps if step.advice), commands)

    def command(self, commands: Commands) -> str | None:
        """Return the command to run next, if there is one."""
        return next((self._fill(step.command, commands) for step in self.steps if step.command), None)

    def _fill(self, template: str, commands: Commands) -> str:
        places = (f"{name}={NEW_PATH}" if name in self.moving else name for name in self.drives)
        return template.format(
            drives=some(self.drives),
            assemble=commands.assemble(),
            compact=commands.compact(),
            get=commands.get(),
            hardware=commands.hardware(),
            rebuild=commands.rebuild(*places),
            remove_gone=commands.remove_lost(self.drives),
            remove_lost=commands.remove_lost(),
            repair=commands.repair(),
            replace=commands.replace(*self.drives),
            retire=commands.retire(*self.drives),
            status=commands.status(),
            unfinished=self.unfinished,
        )


def advise(step: Step, commands: Commands, *drives: str) -> str:
    """Return the words for one step."""
    return Remedy((step,), drives).advice(commands)
