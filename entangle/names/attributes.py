"""What is stored of a file besides its content: mode, time, owner and extended attributes.

Those hold its access control lists (ACLs) and its capabilities too.
"""

import errno
import os
import stat
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from entangle.format.records import Entry, Kind, Owner, Xattrs

ACCESS_ACL, DEFAULT_ACL = b"system.posix_acl_access", b"system.posix_acl_default"
CAPABILITY = b"security.capability"
_ACL_HEADER_BYTES, _ACL_RULE = 4, struct.Struct("<HHI")  # A rule's tag, permissions and id, as in Linux.
_ACL_OWNER_TAG = 1
_LABELS = {"security.selinux", "security.evm"}
"""The system gives these to every file, and so to a restored one."""
_MAX_XATTR_BYTES = 1 << 20
owner_of = lru_cache(maxsize=64)(Owner)
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**64 - 1


class Attributes(NamedTuple):
    """The fields of an `Entry` that come from its source's inode."""

    mode: int
    mtime_ns: int
    owner: Owner | None = None
    xattrs: Xattrs = ()


def read_attributes(
    source: bytes | int, status: os.stat_result, warn: Callable[[str], object] = lambda _: None
) -> Attributes:
    """Return the attributes of a path or an open file with this status. `warn` is told what is left out."""
    mtime_ns = status.st_mtime_ns
    if not _EARLIEST_NS <= mtime_ns <= _LATEST_NS:
        mtime_ns = max(_EARLIEST_NS, min(_LATEST_NS, mtime_ns))
        warn("times outside the years 1677 to 2554 are stored as the nearest within them")
    xattrs = read_xattrs(source, follow_symlinks=not stat.S_ISLNK(status.st_mode))
    if xattrs and sum(len(key) + len(value) for key, value in xattrs) > _MAX_XATTR_BYTES:
        xattrs = acls_among(xattrs)
        warn("a file's extended attributes are not stored if they take more than 1 MiB")
    return Attributes(stat.S_IMODE(status.st_mode), mtime_ns, owner_of(status.st_uid, status.st_gid), xattrs)


def read_xattrs(source: bytes | int, follow_symlinks: bool = True) -> Xattrs:
    """Return the extended attributes that we may see of a path or an open file."""
    try:
        keys = os.listxattr(source, follow_symlinks=follow_symlinks) if hasattr(os, "listxattr") else ()
    except OSError as error:  # Only a link is given by a path that may be too long.
        if error.errno not in (errno.ENOTSUP, errno.ENOSYS, errno.ENAMETOOLONG):
            raise
        return ()
    if not keys:
        return ()
    found = []
    for key in set(keys) - _LABELS:
        try:
            found.append((os.fsencode(key), os.getxattr(source, key, follow_symlinks=follow_symlinks)))
        except OSError as error:
            if error.errno != errno.ENODATA:  # It has just been removed.
                raise
    return tuple(sorted(found))


def acls_among(xattrs: Xattrs) -> Xattrs:
    """Return the extended attributes that are ACLs."""
    return tuple(each for each in xattrs if each[0] in (ACCESS_ACL, DEFAULT_ACL))


def without(xattrs: Xattrs, *keys: bytes) -> Xattrs:
    """Return all the extended attributes but these."""
    return tuple(each for each in xattrs if each[0] not in keys)


def attributes_of(entry: Entry) -> Attributes:
    """Return the attributes that an entry holds."""
    return Attributes(entry.mode, entry.mtime_ns, entry.owner, entry.xattrs)


def with_attributes(entry: Entry, attributes: Attributes) -> Entry:
    """Return an entry with its attributes replaced."""
    mode, mtime_ns, owner, xattrs = attributes
    return replace(entry, mode=mode, mtime_ns=mtime_ns, owner=owner, xattrs=xattrs)


def safe_mode(entry: Entry, owner: tuple[int, int], has_acl: bool = False) -> int:
    """Return the mode for a copy with this user and group, so that it admits no one whom its source did not.

    That is the stored mode if the copy has the source's owner, and its ACL if there was one. Otherwise the
    group and the others each get only what all but the owner had, and a file loses its set-id bits.
    """
    mode, acl = entry.mode, dict(entry.xattrs).get(ACCESS_ACL) if entry.xattrs else None
    uid, gid = entry.owner or (None, None)
    if entry.kind is Kind.FILE:
        mode &= ~(stat.S_ISUID * (owner[0] != uid) | stat.S_ISGID * (owner[1] != gid))
    if owner[1] == (os.getegid() if gid is None else gid) and (has_acl or not acl):
        return mode
    shared = mode >> 3 & mode & 0o7  # With an ACL, the group's bits are its mask.
    for tag, permissions, _ in _ACL_RULE.iter_unpack(acl[_ACL_HEADER_BYTES:] if acl else b""):
        if tag != _ACL_OWNER_TAG:
            shared &= permissions
    return mode & ~0o77 | shared << 3 | shared
