"""Keep an array usable by its owner, whoever writes to it and under whatever umask."""

import logging
import os
import stat
from contextlib import suppress

from entangle.text import plain


class Ownership:
    """Gives each new file the owner, group and mode of a reference file, as far as permissions allow.

    The reference is the file named `marker` in the same folder or, failing that, the file at `fallback`.
    """

    def __init__(self, marker: str, fallback: str | None) -> None:
        self._marker, self._fallback = marker, fallback
        self._warned = False

    def _model(self, folder: int) -> os.stat_result | None:
        for path in filter(None, (self._marker, self._fallback)):
            with suppress(OSError):
                if stat.S_ISREG((status := os.lstat(path, dir_fd=folder)).st_mode):
                    return status
        return None

    def apply(self, descriptor: int, folder: int, address: str) -> None:
        """Adjust a new file in an open folder, or a new folder itself. Warn if the owner is shut out."""
        model = self._model(folder)
        if model is None:
            return
        new = os.fstat(descriptor)
        mode = model.st_mode & 0o666 | 0o600
        if stat.S_ISDIR(new.st_mode):
            # A folder gets execute permission wherever it has read permission.
            mode |= (mode & 0o444) >> 2 | new.st_mode & stat.S_ISGID
        if new.st_gid != model.st_gid:
            try:
                os.chown(descriptor, -1, model.st_gid)
            except OSError:  # The reference's group permissions are for a different group.
                mode = mode & ~0o070 | (mode & 0o007) << 3
        if stat.S_IMODE(new.st_mode) != mode:
            with suppress(OSError):
                os.chmod(descriptor, mode)
        if new.st_uid != model.st_uid:
            with suppress(OSError):
                os.chown(descriptor, model.st_uid, -1)
            if not self._warned and not all(
                _may_read(model, os.fstat(each)) for each in (descriptor, folder)
            ):
                self._warned = True
                logging.getLogger("entangle").warning(
                    f"the array's owner (user {model.st_uid}) may be unable to read what is written to "
                    f"{plain(address)}. Write as that user, or give the drives to that user with chown -R."
                )


def _may_read(owner: os.stat_result, status: os.stat_result) -> bool:
    by_group = status.st_gid == owner.st_gid and status.st_mode & stat.S_IRGRP
    return bool(owner.st_uid in (0, status.st_uid) or by_group or status.st_mode & stat.S_IROTH)
