"""Restore the names of one file as hard links, also to a name that an earlier run has restored."""

import os
from collections import defaultdict
from collections.abc import Hashable
from contextlib import closing, suppress
from functools import cached_property
from typing import NamedTuple

from entangle.errors import StoreError
from entangle.format.records import Entry
from entangle.restore.cursor import Cursor, Identity, identity
from entangle.restore.selection import Selection
from entangle.restore.verify import hard_link_key, require_equal


class Original(NamedTuple):
    """A file in the target that other names may be linked to."""

    name: bytes
    identity: Identity


class HardLinks:
    """Finds the originals below `root`."""

    def __init__(self, root: bytes, selection: Selection) -> None:
        self._root, self._selection = root, selection
        self._originals: dict[Hashable, Original] = {}

    def note(self, name: bytes, entry: Entry, status: os.stat_result) -> Original:
        """Remember a name that is as stored, unless its file has an original. Return the original."""
        return self._originals.setdefault(hard_link_key(entry), Original(name, identity(status)))

    def find(self, name: bytes, entry: Entry) -> Original | None:
        """Return another name of an entry's file that is in the target, as it is stored."""
        key = hard_link_key(entry)
        if key in self._originals:
            return self._originals[key]
        with closing(Cursor(self._root)) as cursor:
            for other in filter(name.__ne__, self._names.pop(key, ())):
                folder, _, leaf = other.rpartition(b"/")
                with suppress(OSError, StoreError):
                    pieces = self._selection.pieces(other, entry)
                    status = require_equal(cursor.move_to(folder), leaf, entry, pieces)
                    if status.st_mtime_ns == entry.mtime_ns:
                        return self.note(other, entry, status)
        return None

    @cached_property
    def _names(self) -> dict[Hashable, list[bytes]]:
        """The names of each file that has several, chosen or not. It costs a scan of the catalog."""
        found = defaultdict(list)
        for name, entry in self._selection.all_entries():
            if entry.hard_link:
                found[hard_link_key(entry)].append(name)
        return found
