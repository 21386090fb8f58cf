"""Sort a drive's errors by cause, since each cause has its own remedy and only one of them is damage."""

import errno
import os
from typing import Literal

from entangle.errors import StoreError, reason

Cause = Literal["absent", "corrupt", "unreachable", "forbidden", "read-only", "full", "local"]
"""Why a call on a drive failed.

- `absent`: there is no such object.
- `corrupt`: the medium cannot give the bytes back, as with a bad sector.
- `unreachable`: the drive is unplugged, unmounted, offline or not answering. It may come back whole.
- `forbidden`: this user, or these keys, may not do that.
- `read-only`, `full`: the drive takes no writes.
- `local`: this machine ran out of memory or hit a limit of `ulimit`, which says nothing about the drive.
"""

_CAUSES: dict[int, Cause] = {
    **dict.fromkeys((errno.EIO, errno.EBADMSG, errno.EILSEQ, errno.EISDIR, errno.ESPIPE), "corrupt"),
    getattr(errno, "EUCLEAN", errno.EIO): "corrupt",  # Linux: "Structure needs cleaning".
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "full"),
    **dict.fromkeys((errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS, errno.EFBIG), "local"),
    errno.EROFS: "read-only",
}
_REMEDIES: dict[Cause, str] = {
    "forbidden": "Run this as a user who has access, or correct the owner and permissions of its files.",
    "read-only": "Remount it for writing, after a look at the system's log: failing disks turn read-only.",
    "full": "Free some space there, or inodes if `df -i` shows none, and run this again.",
    "local": "This machine is out of memory. Free some, or raise the limit (ulimit -v), and run this again.",
}


def cause(error: OSError) -> Cause:
    """Return why a call failed. An error that is not understood is never taken for damage."""
    if isinstance(error, FileNotFoundError):
        return "absent"
    if isinstance(error, PermissionError):
        return "forbidden"
    return _CAUSES.get(error.errno or 0, "unreachable")


def is_damage(error: OSError) -> bool:
    """Return whether a failed read shows that the bytes are gone, and not just that we cannot get at them."""
    return cause(error) in ("absent", "corrupt")


def cure_for(error: OSError) -> str:
    """Return a sentence on what cures an error, or nothing if only a new drive or patience will."""
    if isinstance(error, TimeoutError):
        return "Check its cable or network. If it is only slow, set ENTANGLE_DRIVE_TIMEOUT to more seconds."
    if error.strerror != os.strerror(error.errno or 0) and cause(error) in ("forbidden", "local"):
        return ""  # The drive's own words, as on S3, give the remedy.
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return "This machine is out of file handles. Raise the limit (ulimit -n), and run this again."
    if error.errno == errno.EFBIG:
        return "Raise the limit on the size of files (ulimit -f), and run this again."
    return _REMEDIES.get(cause(error), "")


def explain(error: OSError) -> str:
    """Return an error's reason and remedy, as the end of a sentence."""
    return f"{reason(error)}. {cure_for(error)}".rstrip()


def raise_if_local(error: OSError, address: str) -> None:
    """Stop the command if the trouble is this machine's, before any drive takes the blame."""
    if cause(error) == "local":
        raise StoreError(f"cannot use {address}: {explain(error)}") from error
