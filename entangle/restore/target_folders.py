"""Make the folders that `get` writes in.

A folder gets its stored attributes at the end, when nothing more goes into it. Until then it is private, and
has the sticky bit as a mark, so that after a kill the next run can tell it from a folder of the user's own.
"""

import os
import stat
from contextlib import closing, suppress
from enum import Enum, auto
from typing import NamedTuple

import msgspec

from entangle.errors import reason
from entangle.format.records import Entry, Kind
from entangle.ingest.own_files import own_folders
from entangle.names.attributes import (
    ACCESS_ACL,
    DEFAULT_ACL,
    read_attributes,
    read_xattrs,
    with_attributes,
    without,
)
from entangle.names.names import shown
from entangle.restore import part_files
from entangle.restore.cursor import Cursor, identity, open_folder
from entangle.restore.name_clashes import NameClashes, list_folder
from entangle.restore.selection import Selection, admits_everyone
from entangle.restore.set_attributes import AttributeSetter
from entangle.restore.verify import access_difference

_UNFINISHED = stat.S_ISVTX | stat.S_IRWXU
_OTHERS = stat.S_IRWXG | stat.S_IRWXO
_PASSABLE = stat.S_IXGRP | stat.S_IXOTH
_INTO_ARRAY = "it would go into the array itself"


class Replace(Enum):
    """What gives way to a stored name: nothing, files and links, or also the attributes of folders."""

    NOTHING = auto()
    FILES = auto()
    ALL = auto()


def _working_mode(mode: int) -> int:
    """Return the mode that lets us fill a folder, and opens it to nobody else."""
    return mode if mode & stat.S_IRWXU == stat.S_IRWXU else mode | _UNFINISHED


def _while_filled(entry: Entry) -> Entry:
    return msgspec.structs.replace(entry, mode=_working_mode(entry.mode))


def _is_unfinished(mode: int, stored_mode: int) -> bool:
    return mode != stored_mode and (mode & ~stat.S_ISGID == _UNFINISHED or mode == _working_mode(stored_mode))


def _has_acl(folder: int) -> bool:
    with suppress(OSError):  # A drop box cannot be examined.
        return DEFAULT_ACL in dict(read_xattrs(folder))
    return True


class _Folder(NamedTuple):
    listed: set[bytes] | None
    was_empty: bool
    has_acl: bool
    is_exposed: bool = False
    """Whether people can enter it who could not reach the stored folder."""
    clash: str | None = None


class TargetFolders:
    """Moves through the tree below `root`, and makes the folders that are missing."""

    def __init__(self, root: bytes, selection: Selection, replace: Replace, setter: AttributeSetter) -> None:
        os.makedirs(root, exist_ok=True)
        self._selection, self._replace, self._setter = selection, replace, setter
        self._own, self._cursor = own_folders(selection.view.state), Cursor(root)
        self.root = self._cursor.root
        self._entered: bytes | None = None
        self.has_acl, self.is_empty = True, False
        """Whether the folder entered hands an ACL down, and whether it had nothing in it."""
        self._clashes = NameClashes(selection)
        self._to_finish: dict[bytes, Entry] = {}
        self._root_is_own = identity(os.fstat(self.root)) in self._own
        # A loop that fetches one file at a time into a large folder must not list it each time.
        is_single = replace is Replace.FILES and len(selection.tops) == 1
        listed = None if is_single else self._list_and_clean()
        is_exposed = selection.is_hidden and bool(os.fstat(self.root).st_mode & _PASSABLE)
        self._path = [_Folder(listed, listed == set(), _has_acl(self.root), is_exposed)]

    def enter(self, folder: bytes, entry: Entry | None = None) -> int:
        """Return a descriptor of a folder, making it if need be. It is good until the next call."""
        if folder != self._entered:
            if self._root_is_own:
                raise PermissionError(_INTO_ARRAY)
            self._entered = None
            parts = self._cursor.climb_towards(folder)
            del self._path[self._cursor.depth + 1 :]
            for part in parts:
                name = self._cursor.prefix + part
                stored = entry if entry and name == folder else self._selection.entry(name)
                self._descend(part, name, stored if stored and stored.kind is Kind.FOLDER else None)
            part_files.hold(self._cursor.descriptor)
            self._entered, here = folder, self._path[-1]
            self.has_acl, self.is_empty = here.has_acl, here.was_empty
        return self._cursor.descriptor

    def add(self, name: bytes, entry: Entry) -> None:
        """Make a stored folder."""
        self.enter(name, entry)
        if clash := self._path[-1].clash:
            raise FileExistsError(f"{clash}, so the two folders are merged")

    def shielded(self, name: bytes, entry: Entry) -> Entry:
        """Return an entry as it is, or made private if the folder entered is exposed."""
        if not self._path[-1].is_exposed or entry.kind is Kind.LINK or not entry.mode & _OTHERS:
            return entry
        self._setter.warn(
            "these are kept private, as their folder here is more open than it was stored", name
        )
        xattrs = without(entry.xattrs, ACCESS_ACL, DEFAULT_ACL)
        return msgspec.structs.replace(entry, mode=entry.mode & ~_OTHERS, xattrs=xattrs)

    def claim(self, leaf: bytes) -> bool:
        """Return whether the folder entered has this name. Raise if it belongs to another stored name."""
        exists = os.access(leaf, os.F_OK, dir_fd=self._cursor.descriptor, follow_symlinks=False)
        if exists and (clash := self._clash(self._cursor.prefix + leaf)):
            raise FileExistsError(clash)
        return exists

    def _clash(self, name: bytes) -> str | None:
        return self._clashes.find(name, self._cursor.descriptor, self._path[-1].listed)

    def _descend(self, part: bytes, name: bytes, entry: Entry | None) -> None:
        outer = self._cursor.descriptor
        try:
            found = os.lstat(part, dir_fd=outer)
        except FileNotFoundError:
            found = None
        clash = None if found is None else self._clash(name)
        if found is not None and not stat.S_ISDIR(found.st_mode):
            if clash or self._replace is Replace.NOTHING:
                raise FileExistsError(
                    clash or f"{shown(name)} exists, and is not a folder; --force replaces it"
                )
            os.unlink(part, dir_fd=outer)
            found = None
        if found is None:
            os.mkdir(part, _UNFINISHED if entry else 0o777, dir_fd=outer)
            if (listed := self._path[-1].listed) is not None:
                listed.add(part)
            if entry:
                self._to_finish[name] = self.shielded(name, entry)
        elif identity(found) in self._own:
            raise PermissionError(_INTO_ARRAY)
        elif name not in self._to_finish and not clash:
            self._reuse(part, name, found, entry)
        status = self._cursor.descend(part)
        listed, has_acl = self._list_and_clean() if found else set(), _has_acl(self._cursor.descriptor)
        self._path.append(_Folder(listed, listed == set(), has_acl, self._is_exposed(status, entry), clash))

    def _is_exposed(self, status: os.stat_result, entry: Entry | None) -> bool:
        """Return whether the folder just opened admits people whom the way to the stored one did not."""
        owners = 0, os.geteuid(), entry.owner.uid if entry and entry.owner else 0
        if status.st_uid in owners and not status.st_mode & _PASSABLE:
            return False
        if self._path[-1].is_exposed or entry is None or admits_everyone(entry):
            return self._path[-1].is_exposed
        with suppress(OSError):
            difference = access_difference(self._cursor.descriptor, status, _while_filled(entry))
            return status.st_uid not in owners or difference is not None
        return True

    def _reuse(self, part: bytes, name: bytes, status: os.stat_result, entry: Entry | None) -> None:
        """Make an existing folder writable if it is ours, and decide how it is to be left."""
        outer, mode = self._cursor.descriptor, stat.S_IMODE(status.st_mode)
        is_ours = os.geteuid() in (status.st_uid, 0)
        # An earlier run has restored it, and so this one leaves its time as it is.
        puts_back = is_ours and entry is not None and status.st_mtime_ns == entry.mtime_ns
        if is_ours and _working_mode(mode) != mode:
            with suppress(OSError, ValueError, NotImplementedError):  # Each file in it reports the error.
                os.chmod(part, _working_mode(mode), dir_fd=outer, follow_symlinks=False)
                puts_back = True
        descriptor = open_folder(part, outer)
        try:
            if entry and self._replace is Replace.ALL and self._selection.has(name):
                self._to_finish[name] = entry = self.shielded(name, entry)
                with suppress(OSError):  # What is refused is reported when the folder is finished.
                    AttributeSetter(b"").set_on_file(descriptor, name, _while_filled(entry))
            elif entry and _is_unfinished(mode, entry.mode):
                self._to_finish[name] = self.shielded(name, entry)
            elif puts_back:
                as_found = read_attributes(descriptor, status)
                self._to_finish[name] = with_attributes(Entry(Kind.FOLDER, 0, 0, 0), as_found)
        finally:
            os.close(descriptor)

    def _list_and_clean(self) -> set[bytes] | None:
        """Return the names in the folder just opened, and remove what a killed run left there."""
        folder, prefix = self._cursor.descriptor, self._cursor.prefix
        listed = list_folder(folder)
        parts = filter(part_files.is_part, listed or ())
        part_files.remove_abandoned(
            folder, [part for part in parts if not self._selection.entry(prefix + part)]
        )
        return listed

    def close(self) -> None:
        """Give the folders their attributes, innermost first."""
        with closing(self._cursor):
            for name in sorted(self._to_finish, reverse=True):
                try:
                    self._setter.set_on_file(self._cursor.move_to(name), name, self._to_finish[name])
                except OSError as error:
                    self._setter.warn(f"could not set the mode and time ({reason(error)})", name)
