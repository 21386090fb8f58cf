"""Give restored files their times, owners, ACLs and modes.

What the disk or the user's rights do not allow is warned of, and the mode then shrinks to `safe_mode`.
"""

import errno
import os
import stat
from collections.abc import Callable
from typing import Any

from entangle.errors import reason
from entangle.format.records import Entry, Owner, Xattrs
from entangle.names.attributes import read_acls, safe_mode
from entangle.names.path_warnings import PathWarnings

_COARSEST_NS = 2 * 10**9
"""FAT rounds times to two seconds, which is worth no warning."""
_WRITE_ERRORS = (errno.EIO, errno.ENOSPC, errno.EDQUOT)
"""A network filesystem may report a failed write only at the next call on the file."""
_IGNORED = "the disk cannot hold it"


class AttributeSetter:
    """Sets attributes below the folder `root`, and gathers the `warnings` of one restore."""

    def __init__(self, root: bytes) -> None:
        self._root, self.warnings = root, PathWarnings()
        self._held_modes: set[tuple[int, int, tuple[int, int]]] = set()
        """Each device, mode and owner that was read back as it was set, and need not be again."""

    def warn(self, warning: str, name: bytes) -> None:
        """Note that a warning applies to a name."""
        self.warnings.add(warning, os.path.join(self._root, name))

    def set_on_file(self, descriptor: int, name: bytes, entry: Entry, may_have_acl: bool = True) -> None:
        """Give an open file or folder an entry's attributes, in an order that never opens it too far."""
        status = self._set_time(descriptor, name, entry)
        owner = status.st_uid, status.st_gid
        if entry.owner and owner != entry.owner:
            owner = self._set_owner(descriptor, name, entry.owner)
        elif not entry.owner and owner[1] != os.getegid() and safe_mode(entry, owner) != entry.mode:
            owner = self._set_owner(descriptor, name, Owner(owner[0], os.getegid()))  # In a set-gid folder.
        # An ACL has a rule for the file's group, which would apply to the wrong people in another.
        acls = entry.xattrs if entry.owner and entry.owner.gid == owner[1] else ()
        if (acls or may_have_acl) and (refusal := _attempt(_replace_acls, descriptor, acls)):
            self.warn(f"could not set the ACL ({refusal}), so the access it gave is left out", name)
            mode = safe_mode(entry, owner) & ~(stat.S_IRWXG if read_acls(descriptor) else 0)
        else:
            mode = entry.mode if owner == entry.owner else safe_mode(entry, owner, has_acl=bool(acls))
        if mode != entry.mode and not entry.owner:
            self.warn("these have a narrower mode than was stored, as their owner is not known", name)
        refusal, key = _attempt(os.chmod, descriptor, mode), (status.st_dev, mode, owner)
        if refusal or key not in self._held_modes:
            if stat.S_IMODE(os.fstat(descriptor).st_mode) == mode:
                self._held_modes.add(key)
            else:
                self.warn(f"could not set the mode ({refusal or _IGNORED})", name)

    def set_on_link(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> None:
        """Give a symbolic link in an open folder its time and owner."""
        status = self._set_time(leaf, name, entry, dir_fd=folder, follow_symlinks=False)
        if entry.owner and entry.owner != (status.st_uid, status.st_gid):
            self._set_owner(leaf, name, entry.owner, dir_fd=folder, follow_symlinks=False)

    def _set_time(self, file: int | bytes, name: bytes, entry: Entry, **where: Any) -> os.stat_result:
        refusal = _attempt(os.utime, file, ns=(entry.mtime_ns, entry.mtime_ns), **where)
        status = os.stat(file, **where)
        if abs(status.st_mtime_ns - entry.mtime_ns) > (0 if refusal else _COARSEST_NS):
            self.warn(f"could not set the time ({refusal or _IGNORED})", name)
        return status

    def _set_owner(self, file: int | bytes, name: bytes, owner: Owner, **where: Any) -> tuple[int, int]:
        """Set the user and group, or else the group alone. Return those that the file then has."""
        if refusal := _attempt(os.chown, file, *owner, **where):
            _attempt(os.chown, file, -1, owner.gid, **where)
        status = os.stat(file, **where)
        if (status.st_uid, status.st_gid) != owner:
            why = refusal or _IGNORED
            self.warn(f"could not set the owner ({why}), so any access that rested on it is left out", name)
        return status.st_uid, status.st_gid


def _replace_acls(descriptor: int, acls: Xattrs) -> None:
    """Set a file's ACLs, and remove any others, such as those inherited from its folder."""
    if acls and not hasattr(os, "setxattr"):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    present = read_acls(descriptor)
    for key in dict(present).keys() - dict(acls):
        os.removexattr(descriptor, key)
    for key, value in sorted(set(acls).difference(present)):
        os.setxattr(descriptor, key, value)


def _attempt(call: Callable[..., None], *arguments: Any, **options: Any) -> str | None:
    """Return why an attribute was refused, if it was. Raise if it is the file's content that has failed."""
    try:
        call(*arguments, **options)
    except OSError as error:
        if error.errno in _WRITE_ERRORS:
            raise
        return reason(error)
    return None
