"""Compare stored names with what is in a folder."""

import errno
import os
import stat
from collections import Counter
from collections.abc import Hashable

from entangle.errors import StoreError
from entangle.format.records import Entry, Kind
from entangle.names.attributes import CAPABILITY, acls_among, attributes_of, read_xattrs, safe_mode
from entangle.names.names import shown
from entangle.restore.cursor import Cursor, Identity, identity
from entangle.restore.selection import Pieces, Selection
from entangle.restore.set_attributes import is_ordinary, xattrs_under
from entangle.restore.sparse import has_content
from entangle.text import count

_IS_KIND = {Kind.FILE: stat.S_ISREG, Kind.FOLDER: stat.S_ISDIR, Kind.LINK: stat.S_ISLNK}


class Differs(StoreError):
    """What is on the disk is not what is stored."""


class AccessDiffers(Differs):
    """It has the stored content, but another owner or mode, or other extended attributes."""


def hard_link_key(entry: Entry) -> Hashable:
    """Return what the names of one file have in common.

    The number is not enough, since a name that `sync` could not read keeps an older version.
    """
    return entry.hard_link, entry.digest or entry.place, entry.target, attributes_of(entry)


def require_equal(folder: int, leaf: bytes, entry: Entry, pieces: Pieces) -> os.stat_result:
    """Return the status of a name in an open folder, or raise `Differs`. Times are not compared."""
    status = os.lstat(leaf, dir_fd=folder)
    if not _IS_KIND[entry.kind](status.st_mode):
        raise Differs(f"it is not a {entry.kind.name.lower()}")
    if entry.kind is Kind.LINK:
        if os.readlink(leaf, dir_fd=folder) != entry.target:
            raise Differs("it points elsewhere")
        return status
    if entry.kind is Kind.FILE and status.st_size != entry.size_bytes:
        raise Differs(f"it has {status.st_size:,} bytes, not {entry.size_bytes:,}")
    descriptor = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
    try:
        if entry.kind is Kind.FILE and not has_content(descriptor, pieces, status.st_size):
            raise Differs("its bytes differ")
        if difference := access_difference(descriptor, status, entry):
            raise AccessDiffers(difference)
    finally:
        os.close(descriptor)
    return status


def access_difference(descriptor: int, status: os.stat_result, entry: Entry) -> str | None:
    """Return how an open file's owner, mode or extended attributes differ from an entry's.

    Only root can give files away, so a copy of a user's own is equal if it has what they may set.
    """
    owner, mode = (status.st_uid, status.st_gid), stat.S_IMODE(status.st_mode)
    is_safe = mode == (entry.mode if owner == entry.owner else safe_mode(entry, owner, has_acl=True))
    if mode != entry.mode and not is_safe:
        return f"its mode is {mode:o}, not {entry.mode:o}"
    if entry.owner is None:
        return None
    if difference := _owner_difference(status, entry, is_safe):
        return difference
    present = read_xattrs(descriptor)
    if present == entry.xattrs:
        return None
    wanted = xattrs_under(entry, owner)
    if acls_among(present) != acls_among(wanted):
        return "its ACL differs"
    missing = (key for key, _ in set(wanted) - set(present) if is_ordinary(key) or os.geteuid() == 0)
    extra = (key for key, _ in set(present) - set(wanted) if is_ordinary(key) or key == CAPABILITY)
    key = min((*missing, *extra), default=None)
    return None if key is None else f"its extended attribute {shown(key)} differs"


def _owner_difference(status: os.stat_result, entry: Entry, is_safe: bool) -> str | None:
    is_own_copy = is_safe and status.st_uid == os.geteuid() != 0
    if entry.owner is None or entry.owner == (status.st_uid, status.st_gid) or is_own_copy:
        return None
    return f"it belongs to {status.st_uid}:{status.st_gid}, not {entry.owner.uid}:{entry.owner.gid}"


class Verifier:
    """Checks names against the folder `root`. A folder that is missing counts as one difference."""

    def __init__(self, root: bytes, selection: Selection) -> None:
        self._cursor, self._selection = Cursor(root), selection
        self._first_links: dict[Hashable, tuple[bytes, Identity]] = {}
        self._missing: Counter[bytes] = Counter()
        """The outermost folders that are not there, with the number of files that belong in each."""

    def check(self, name: bytes, entry: Entry) -> bool:
        """Return True if a name is equal, and False if its folder is missing. Raise if it differs."""
        folder, _, leaf = (name, b"", b".") if entry.kind is Kind.FOLDER else name.rpartition(b"/")
        try:
            where = self._cursor.move_to(folder)
        except OSError as error:
            end = (name + b"/").index(b"/", max(len(self._cursor.prefix), len(self._top_of(name))))
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP) or end > len(folder):
                raise
            self._missing[name[:end]] += entry.kind is not Kind.FOLDER
            return False
        status = require_equal(where, leaf, entry, self._selection.pieces(name, entry))
        if entry.kind is Kind.LINK and (difference := _owner_difference(status, entry, is_safe=True)):
            raise Differs(difference)
        found = identity(status)
        if entry.hard_link:
            first_name, first = self._first_links.setdefault(hard_link_key(entry), (name, found))
            if found != first:
                raise Differs(f"it is a copy of {shown(first_name)}, not a hard link to it")
        return True

    def _top_of(self, name: bytes) -> bytes:
        return self._selection.top_of(name) or b""

    def missing_folders(self) -> dict[bytes, str]:
        """Return each missing folder, with a line about it."""
        return {
            name: f"the folder is missing, with {count(files, 'file')}" if files else "the folder is missing"
            for name, files in self._missing.items()
        }

    def close(self) -> None:
        """Close the folders."""
        self._cursor.close()
