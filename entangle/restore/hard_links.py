"""Restore the names of one file as hard links to the first of them that `get` has written."""

import os
from collections.abc import Hashable

from entangle.errors import reason
from entangle.format.records import Entry
from entangle.names.warning_tally import Tally


def _group(entry: Entry) -> Hashable:
    """A name that `sync` could not read keeps an older version, so the group's number is not enough."""
    return entry.hard_link, entry.digest, entry.mode, entry.mtime_ns


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


class HardLinks(Tally):
    """The files below `root` that later names may be linked to."""

    def __init__(self, root: bytes) -> None:
        super().__init__()
        self._root = root
        self._first: dict[Hashable, tuple[bytes, tuple[int, int]]] = {}

    def note(self, name: bytes, entry: Entry, folder: int) -> None:
        """Remember a name that now has the entry's content, in this open folder."""
        if entry.hard_link and _group(entry) not in self._first:
            status = os.lstat(os.path.basename(name), dir_fd=folder)
            self._first[_group(entry)] = os.path.join(self._root, name), _identity(status)

    def link(self, name: bytes, entry: Entry, leaf: bytes, folder: int) -> bool:
        """Make `leaf` a link to another name of the entry's file. Return False if it must be written."""
        if not entry.hard_link or _group(entry) not in self._first:
            return False
        path, identity = self._first[_group(entry)]
        try:
            os.link(path, leaf, dst_dir_fd=folder, follow_symlinks=False)
        except OSError as error:
            self.add(f"hard links are restored as copies ({reason(error)})", os.path.join(self._root, name))
            return False
        if _identity(os.lstat(leaf, dir_fd=folder)) != identity:  # Something else has taken that path.
            os.unlink(leaf, dir_fd=folder)
            return False
        return True
