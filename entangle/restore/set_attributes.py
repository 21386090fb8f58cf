"""Give restored files their times, owners, ACLs and modes.

What the disk or the user's rights do not allow is warned of, and the mode then shrinks to `safe_mode`.
"""

import errno
import os
import stat

from entangle.errors import reason
from entangle.format.records import Entry, Xattrs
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
        refusal = None
        try:
            os.utime(descriptor, ns=(entry.mtime_ns, entry.mtime_ns))
        except OSError as error:
            refusal = _refusal(error)
        status = os.fstat(descriptor)
        self._check_time(name, status.st_mtime_ns - entry.mtime_ns, refusal)
        owner = status.st_uid, status.st_gid
        if owner != entry.owner:
            owner = self._set_owner(descriptor, name, entry, owner)
        # An ACL has a rule for the file's group, which would apply to the wrong people in another.
        acls = entry.xattrs if entry.owner and entry.owner.gid == owner[1] else ()
        if (acls or may_have_acl) and not self._set_acls(descriptor, name, acls):
            mode = safe_mode(entry, owner) & ~(stat.S_IRWXG if read_acls(descriptor) else 0)
        else:
            mode = entry.mode if owner == entry.owner else safe_mode(entry, owner, has_acl=bool(acls))
        if mode != entry.mode and not entry.owner:
            self.warn("these have a narrower mode than was stored, as their owner is not known", name)
        self._set_mode(descriptor, name, mode, (status.st_dev, mode, owner))

    def set_on_link(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> None:
        """Give a symbolic link in an open folder its time and owner."""
        refusal = None
        try:
            os.utime(leaf, ns=(entry.mtime_ns, entry.mtime_ns), dir_fd=folder, follow_symlinks=False)
        except OSError as error:
            refusal = _refusal(error)
        status = os.lstat(leaf, dir_fd=folder)
        self._check_time(name, status.st_mtime_ns - entry.mtime_ns, refusal)
        if entry.owner and entry.owner != (status.st_uid, status.st_gid):
            try:
                os.chown(leaf, *entry.owner, dir_fd=folder, follow_symlinks=False)
            except OSError as error:
                self._warn_of_owner(name, _refusal(error))

    def _check_time(self, name: bytes, off_by_ns: int, refusal: str | None) -> None:
        if abs(off_by_ns) > (0 if refusal else _COARSEST_NS):
            self.warn(f"could not set the time ({refusal or _IGNORED})", name)

    def _set_owner(self, descriptor: int, name: bytes, entry: Entry, now: tuple[int, int]) -> tuple[int, int]:
        """Set the user and group, or else the group alone. Return those that the file then has."""
        uid, gid = entry.owner or (now[0], os.getegid())
        if not entry.owner and (gid == now[1] or safe_mode(entry, now) == entry.mode):
            return now
        refusal = _IGNORED
        for user in (uid, -1):
            try:
                os.chown(descriptor, user, gid)
                break
            except OSError as error:
                refusal = _refusal(error)
        status = os.fstat(descriptor)
        if (status.st_uid, status.st_gid) != (uid, gid):
            self._warn_of_owner(name, refusal)
        return status.st_uid, status.st_gid

    def _warn_of_owner(self, name: bytes, refusal: str) -> None:
        self.warn(f"could not set the owner ({refusal}), so any access that rested on it is left out", name)

    def _set_acls(self, descriptor: int, name: bytes, acls: Xattrs) -> bool:
        """Replace a file's ACLs, such as those inherited from its folder. Return whether that worked."""
        try:
            present = read_acls(descriptor)
            for key in dict(present).keys() - dict(acls):
                os.removexattr(descriptor, key)
            for key, value in sorted(set(acls).difference(present)):
                if not hasattr(os, "setxattr"):
                    raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
                os.setxattr(descriptor, key, value)
        except OSError as error:
            self.warn(f"could not set the ACL ({_refusal(error)}), so the access it gave is left out", name)
            return False
        return True

    def _set_mode(
        self, descriptor: int, name: bytes, mode: int, key: tuple[int, int, tuple[int, int]]
    ) -> None:
        refusal = None
        try:
            os.chmod(descriptor, mode)
        except OSError as error:
            refusal = _refusal(error)
        if refusal or key not in self._held_modes:
            if stat.S_IMODE(os.fstat(descriptor).st_mode) == mode:
                self._held_modes.add(key)
            else:
                self.warn(f"could not set the mode ({refusal or _IGNORED})", name)


def _refusal(error: OSError) -> str:
    """Return why an attribute was refused, or raise if it is the file's content that has failed."""
    if error.errno in _WRITE_ERRORS:
        raise error
    return reason(error)
