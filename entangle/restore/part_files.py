"""The hidden files that `get` writes before it gives them their names, and that a killed run leaves.

A running `get` holds a shared lock on the folder that it writes in. The lock dies with the process, so
whoever can lock a folder exclusively knows that the part files in it are abandoned.
"""

import fcntl
import os
import re
from collections.abc import Sequence
from contextlib import suppress

is_part = re.compile(rb"\.entangle-[0-9a-f]{16}\.part").fullmatch


def new_name() -> bytes:
    """Return a name that no other run uses."""
    return f".entangle-{os.urandom(8).hex()}.part".encode()


def hold(folder: int) -> None:
    """Protect the part files in a folder, until this descriptor is closed."""
    with suppress(OSError):
        fcntl.flock(folder, fcntl.LOCK_SH | fcntl.LOCK_NB)


def remove_abandoned(folder: int, parts: Sequence[bytes]) -> None:
    """Remove these part files, unless another `get` is at work in their folder."""
    if not parts:
        return
    try:
        fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(folder, fcntl.LOCK_UN)
    except BlockingIOError:
        return
    except OSError:  # The filesystem has no locks. At worst, another run names a file that it must redo.
        pass
    for part in parts:
        with suppress(OSError):
            os.unlink(part, dir_fd=folder)
