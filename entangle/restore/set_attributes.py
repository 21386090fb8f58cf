"""Give restored files their times, owners, extended attributes and modes.

What the disk or the user's rights do not allow is warned of, and the mode then shrinks to `safe_mode`.
"""

import errno
import os
import stat
from collections.abc import Callable
from typing import Any

from entangle.errors import reason
from entangle.format.records import Entry, Owner, Xattrs
from entangle.names.attributes import ACCESS_ACL, DEFAULT_ACL, acls_among, read_xattrs, safe_mode, without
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
        self._first_refusal = ""

    def warn(self, warning: str, name: bytes) -> None:
        """Note that a warning applies to a name."""
        self.warnings.add(warning, os.path.join(self._root, name))

    def set_on_file(self, descriptor: int, name: bytes, entry: Entry, may_have_acl: bool = True) -> None:
        """Give an open file or folder an entry's attributes, in an order that never opens it too far."""
        status = self._set_time(descriptor, name, entry)
        owner, wanted, refusal = (status.st_uid, status.st_gid), entry.owner, None
        if owner == wanted and status.st_mode & 0o7777 == entry.mode and not (entry.xattrs or may_have_acl):
            return
        if not wanted and owner[1] != os.getegid() and safe_mode(entry, owner) != entry.mode:
            wanted = Owner(owner[0], os.getegid())  # It was made in a set-gid folder.
        if wanted and owner != wanted:  # This comes first, as it clears capabilities and set-id bits.
            owner, refusal = _set_owner(descriptor, wanted)
        mode = entry.mode if owner == entry.owner else safe_mode(entry, owner, has_acl=True)
        if entry.xattrs or may_have_acl:
            xattrs = xattrs_under(entry, owner)
            refusal = _replace_xattrs(descriptor, xattrs) or refusal
            if refusal and (acls := acls_among(read_xattrs(descriptor))) != acls_among(xattrs):
                mode = safe_mode(entry, owner) & ~(stat.S_IRWXG if acls else 0)
        self._warn_if_refused(name, refusal)
        if mode != entry.mode and not entry.owner:
            self.warn("these have a narrower mode than was stored, as their owner is not known", name)
        refusal = _attempt(os.chmod, descriptor, mode)
        if stat.S_IMODE(os.fstat(descriptor).st_mode) != mode:
            self.warn(f"could not set the mode ({refusal or _IGNORED})", name)

    def set_on_link(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> None:
        """Give a symbolic link in an open folder its time and owner."""
        status = self._set_time(leaf, name, entry, dir_fd=folder, follow_symlinks=False)
        refusal = None
        if entry.owner and entry.owner != (status.st_uid, status.st_gid):
            _, refusal = _set_owner(leaf, entry.owner, dir_fd=folder, follow_symlinks=False)
        for key, value in entry.xattrs:
            path = b"/proc/self/fd/%d/%s" % (folder, leaf)
            refusal = _attempt(_set_xattr, path, key, value, follow_symlinks=False) or refusal
        self._warn_if_refused(name, refusal)

    def _warn_if_refused(self, name: bytes, refusal: str | None) -> None:
        if refusal:
            self._first_refusal = why = self._first_refusal or refusal  # So that one line has them all.
            self.warn(
                f"could not set the owner, ACL or other attributes ({why}), so these are without them, "
                "and admit no one new",
                name,
            )

    def _set_time(self, file: int | bytes, name: bytes, entry: Entry, **where: Any) -> os.stat_result:
        refusal = _attempt(os.utime, file, ns=(entry.mtime_ns, entry.mtime_ns), **where)
        status = os.stat(file, **where)
        if abs(status.st_mtime_ns - entry.mtime_ns) > (0 if refusal else _COARSEST_NS):
            self.warn(f"could not set the time ({refusal or _IGNORED})", name)
        return status


def xattrs_under(entry: Entry, owner: tuple[int, int]) -> Xattrs:
    """Return the extended attributes for a copy with this user and group.

    An ACL has a rule for the file's group, which would apply to the wrong people in another.
    """
    has_group = entry.owner and entry.owner.gid == owner[1]
    return entry.xattrs if has_group else without(entry.xattrs, ACCESS_ACL, DEFAULT_ACL)


def is_ordinary(key: bytes) -> bool:
    """Return whether an extended attribute is one that its file's owner may set and remove."""
    return key.startswith(b"user.") or key in (ACCESS_ACL, DEFAULT_ACL)


def _set_owner(file: int | bytes, owner: Owner, **where: Any) -> tuple[tuple[int, int], str | None]:
    """Set the user and group, or else the group alone. Return those that it then has, and any refusal."""
    if refusal := _attempt(os.chown, file, *owner, **where):
        _attempt(os.chown, file, -1, owner.gid, **where)
    status = os.stat(file, **where)
    now = status.st_uid, status.st_gid
    return now, None if now == owner else refusal or _IGNORED


def _replace_xattrs(descriptor: int, xattrs: Xattrs) -> str | None:
    """Set extended attributes, and remove others, such as an inherited ACL. Return any refusal."""
    present = read_xattrs(descriptor)
    extra = filter(is_ordinary, dict(present).keys() - dict(xattrs))
    refusals = [_attempt(os.removexattr, descriptor, key) for key in extra]
    # ACLs go last, as one may take away the right to write that the others need.
    for key, value in sorted(set(xattrs).difference(present), key=lambda each: each[0] == ACCESS_ACL):
        refusals.append(_attempt(_set_xattr, descriptor, key, value))
    return next(filter(None, refusals), None)


def _set_xattr(file: int | bytes, key: bytes, value: bytes, follow_symlinks: bool = True) -> None:
    if not hasattr(os, "setxattr"):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    try:
        os.setxattr(file, key, value, follow_symlinks=follow_symlinks)
    except OSError as error:  # ext4 has one block for a file's attributes, however empty the disk is.
        if error.errno == errno.ENOSPC:
            raise OSError(errno.E2BIG, "the disk has no room for them") from None
        raise


def _attempt(call: Callable[..., None], *arguments: Any, **options: Any) -> str | None:
    """Return why an attribute was refused, if it was. Raise if it is the file's content that has failed."""
    try:
        call(*arguments, **options)
    except OSError as error:
        if error.errno in _WRITE_ERRORS:
            raise
        return reason(error)
    return None
