"""What each operation needs before it writes. `session.writing` is the one function that acts on it."""

from enum import Enum, auto

from msgspec import Struct


class Drives(Enum):
    """The drives that must be able to take the write."""

    ALL = auto()
    ALL_UNLESS_ALLOWED = auto()
    """All of them, or enough if the user passes `--allow-degraded`."""
    ENOUGH = auto()
    """Enough to decode what is written. The others become stale."""
    ANY = auto()
    """Whichever are there, for the operations that mend the array."""


class Operation(Struct, frozen=True):
    """The needs of one operation. `verb` completes the words "cannot ..." in a refusal."""

    verb: str
    drives: Drives
    needs_key: bool = False
    """It handles names or content. It takes an encrypted array's key, and no passphrase on a plain one."""
    changes_files: bool = False
    """Its changes to entries are the user's, and move `last_write`. Upkeep only moves or mends bytes."""
    recovers_first: bool = True
    """It starts by clearing up after an interrupted writer. Otherwise `Session.begin` does that."""
    lets_drives_sleep: bool = False
    """In a partition array, it starts with the working drives alone."""
    needs_room: bool = False
    """It deletes what no commit names even while drives are out, since it may have no other room."""
    creates_array: bool = False
    """Its drives are new, so there is nothing to admit."""
    waits: bool = True
    """It waits for another writer. Otherwise a lock that is taken raises `InUse`."""


INIT = Operation("init", Drives.ALL, creates_array=True, waits=False)

PUT = Operation("put", Drives.ALL_UNLESS_ALLOWED, needs_key=True, changes_files=True, lets_drives_sleep=True)
SYNC = Operation(
    "sync", Drives.ALL_UNLESS_ALLOWED, needs_key=True, changes_files=True, lets_drives_sleep=True
)
RM = Operation("rm", Drives.ENOUGH, needs_key=True, changes_files=True)
BATCH = Operation("change files", Drives.ANY, needs_key=True, recovers_first=False, lets_drives_sleep=True)
"""Changes that are planned under the lock. They then `start` as PUT, or as RM if they only remove."""
RM_LOST = Operation("remove what is lost", Drives.ALL, needs_key=True, changes_files=True)
SNAPSHOT = Operation("snapshot", Drives.ENOUGH, needs_key=True)
FORGET = Operation("forget", Drives.ENOUGH, needs_key=True)

PLAN_COMPACT = Operation("compact", Drives.ANY, needs_key=True, recovers_first=False)
"""It sees under the lock whether it may go on with drives out, and then starts as one of the next two."""
COMPACT = Operation("compact", Drives.ALL, needs_key=True)
COMPACT_DEGRADED = Operation("compact", Drives.ENOUGH, needs_key=True, needs_room=True)
CONVERT = Operation("convert", Drives.ALL, needs_key=True)
GROW = Operation("grow", Drives.ALL)
CLOSE = Operation("close", Drives.ALL)
REOPEN = Operation("reopen", Drives.ALL)
HARDWARE = Operation("describe the hardware", Drives.ENOUGH)
PASSPHRASE = Operation("change the passphrase", Drives.ALL, needs_key=True)

REBUILD = Operation("rebuild", Drives.ANY, recovers_first=False)
RETIRE = Operation("retire", Drives.ANY, recovers_first=False)
RECORD = Operation("record the scrub", Drives.ANY, recovers_first=False, waits=False)
REPAIR = Operation("repair", Drives.ANY, recovers_first=False)
