"""Sort a drive's errors by kind, since each kind has its own remedy and only one of them is damage."""

import errno
import os
from typing import Literal

from entangle.errors import StoreError, reason
from entangle.remedy import Step

ErrorKind = Literal["absent", "corrupt", "unreachable", "forbidden", "read-only", "full", "local"]
"""Why a call on a drive failed.

- `absent`: there is no such object.
- `corrupt`: the medium cannot give the bytes back, as with a bad sector.
- `unreachable`: the drive is unplugged, unmounted, offline or not answering. It may come back whole.
- `forbidden`: this user, or these keys, may not do that.
- `read-only`, `full`: the drive takes no writes.
- `local`: this machine ran out of memory or hit a limit of `ulimit`, which says nothing about the drive.
"""

_KINDS: dict[int, ErrorKind] = {
    **dict.fromkeys((errno.EIO, errno.EBADMSG, errno.EILSEQ, errno.EISDIR, errno.ESPIPE), "corrupt"),
    getattr(errno, "EUCLEAN", errno.EIO): "corrupt",  # Linux: "Structure needs cleaning".
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "full"),
    **dict.fromkeys((errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS, errno.EFBIG), "local"),
    errno.EROFS: "read-only",
}
_STEPS: dict[int | ErrorKind | None, Step] = {
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), Step.ALLOW_MORE_FILES),
    errno.EFBIG: Step.ALLOW_LARGER_FILES,
    "forbidden": Step.GET_PERMISSION,
    "read-only": Step.REMOUNT,
    "full": Step.FREE_SPACE,
    "local": Step.FREE_MEMORY,
}
"""By an error's number, or else by its kind."""


def error_kind(error: OSError) -> ErrorKind:
    """Return why a call failed. An error that is not understood is never taken for damage."""
    if isinstance(error, FileNotFoundError):
        return "absent"
    if isinstance(error, PermissionError):
        return "forbidden"
    return _KINDS.get(error.errno or 0, "unreachable")


def is_damage(error: OSError) -> bool:
    """Return whether a failed read shows that the bytes are gone, and not just that we cannot get at them."""
    return error_kind(error) in ("absent", "corrupt")


def step_for(error: OSError) -> Step | None:
    """Return the step that cures an error, or None if only a new drive or patience will."""
    if isinstance(error, TimeoutError):
        return Step.CHECK_CABLE
    if error.strerror != os.strerror(error.errno or 0) and error_kind(error) in ("forbidden", "local"):
        return None  # The drive's own words, as on S3, give the remedy.
    return _STEPS.get(error.errno) or _STEPS.get(error_kind(error))


def explain(error: OSError) -> str:
    """Return an error's reason and remedy, as the end of a sentence."""
    step = step_for(error)
    return f"{reason(error)}. {step.advice}" if step else f"{reason(error)}."


def raise_if_local(error: OSError, address: str) -> None:
    """Stop the command if the trouble is this machine's, before any drive takes the blame."""
    if error_kind(error) == "local":
        raise StoreError(f"cannot use {address}: {explain(error)}") from error
