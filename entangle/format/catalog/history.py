"""Snapshots, and the old versions of entries that they keep.

A snapshot is the names as they were at one commit. An entry is current from the commit in its `stamp` until
the commit that replaces or removes it. If a snapshot was taken in between, that commit saves the entry as an
*old version*. So a snapshot costs only what changes after it, and reading the present costs nothing more.
"""

import heapq
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from operator import itemgetter

from msgspec.structs import replace

from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.keys import split_version, version_name
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.catalog.packs import Packs
from entangle.format.catalog.runs import PageLost
from entangle.format.records import Commit, Entry, Kind, Snapshot
from entangle.text import UNNAMED


class History:
    """All versions of the names, as of one commit. Changes wait in the catalog for the next commit."""

    def __init__(self, catalog: Catalog, head: Commit) -> None:
        self._catalog, self._next_sequence = catalog, head.sequence + 1
        self._snapshots: list[Snapshot] | None = None
        self.packs = Packs(catalog)
        self.has_changes = False
        """Whether a name has been changed since that commit. Moving or mending its bytes is no change."""
        self.growth_bytes = 0
        """What those changes add to the size of all files."""

    def snapshots(self) -> list[Snapshot]:
        """Return the snapshots, oldest first."""
        if self._snapshots is None:
            self._snapshots = list(self._catalog.snapshots())
        return self._snapshots

    def is_in_snapshot(self, entry: Entry) -> bool:
        """Return whether a snapshot holds this current entry."""
        snapshots = self.snapshots()
        return bool(snapshots) and entry.stamp <= snapshots[-1].sequence

    def change(self, name: bytes, entry: Entry | None, old: Entry | None) -> None:
        """Replace a name's `old` entry, or with None remove it. Snapshots keep what they held."""
        self.growth_bytes += (entry.size_bytes if entry else 0) - (old.size_bytes if old else 0)
        if old is not None and self.is_in_snapshot(old):
            self._catalog.set_entry(version_name(name, self._next_sequence), old)
            entry = entry and replace(entry, stamp=self._next_sequence)
        self._catalog.set_entry(name, entry)
        self.has_changes = True

    def add_new(self, names: Iterable[bytes], entries: Iterable[Entry], size_bytes: int) -> None:
        """Like `change`, for many names that held nothing, and now hold files of this size in all."""
        self._catalog.add_entries(names, entries)
        self.has_changes, self.growth_bytes = True, self.growth_bytes + size_bytes

    def old_versions(
        self, losses: NameLosses | None = None, keep_doubtful: bool = False
    ) -> Iterator[tuple[bytes, Entry]]:
        """Yield the old versions under their version names. The arguments are as for `Catalog.entries`."""
        if self.snapshots() or self._catalog.lacks_snapshots():  # Otherwise a lost page held none.
            yield from self._catalog.entries(losses=losses, keep_doubtful=keep_doubtful, old=True)

    def all_entries(
        self, losses: NameLosses | None = None, keep_doubtful: bool = False
    ) -> Iterator[tuple[bytes, Entry]]:
        """Yield every entry whose bytes are live: the current ones, and then the old versions."""
        yield from self._catalog.entries(losses=losses, keep_doubtful=keep_doubtful)
        yield from self.old_versions(losses, keep_doubtful)

    def all_extents(self, losses: NameLosses, keep_doubtful: bool = False) -> Iterator[tuple[bytes, Entry]]:
        """Like `all_entries`, but each entry has the extents that it needs, also those of its packs.

        It runs without an encrypted array's key too. Each file then has a made-up name, which `describe`
        turns into `UNNAMED`, and extents of whole blocks.
        """
        if not self._catalog.is_locked():
            for name, entry in self.all_entries(losses, keep_doubtful):
                yield name, replace(entry, extents=self.packs.extents(entry)) if entry.is_chunked else entry
            return
        for place, footprint in enumerate(self._catalog.footprints()):
            entry = Entry(Kind.FILE, 0, 0, 0, footprint.extents)
            yield from ((b"/%d/%d" % (place, number), entry) for number in range(footprint.files))

    def holders(self, name: bytes, entry: Entry) -> range:
        """Return the places in `snapshots` of those that hold an item of `all_entries`."""
        snapshots, until = self.snapshots(), split_version(name)[1] or self._next_sequence
        return range(_first_from(snapshots, entry.stamp), _first_from(snapshots, until))

    def describe(self, name: bytes) -> str:
        """Return a name for a result. An old version's says which snapshot was the last to hold it."""
        if name.startswith(b"/") and self._catalog.is_locked():
            return UNNAMED
        name, until = split_version(name)
        if until is None:
            return os.fsdecode(name)
        place = _first_from(self.snapshots(), until)
        where = f"snapshot {self.snapshots()[place - 1].id}" if place else "a snapshot"
        return f"{os.fsdecode(name)} (in {where})"

    def entry_at(self, sequence: int, name: bytes) -> Entry | None:
        """Return what a name held at a commit, if it holds that still or a snapshot has kept it."""
        lost = None
        try:
            current = self._catalog.entry(name)
            if current is not None and current.stamp <= sequence:
                return current
        except PageLost as error:
            lost = error
        for _, entry in self._old_at(sequence, name + b"\0", version_name(name, sequence + 1), None):
            return entry
        if lost:
            raise lost
        return None

    def entries_at(
        self, sequence: int, prefix: bytes, start: bytes, losses: NameLosses
    ) -> Iterator[tuple[bytes, Entry]]:
        """Yield a snapshot's names, as `Catalog.entries` does the current ones."""
        current = (item for item in self._catalog.entries(prefix, start, losses) if item[1].stamp <= sequence)
        old_start = start[:-1] + b"\1" if start.endswith(b"\0") else start  # Past that name's versions.
        return heapq.merge(current, self._old_at(sequence, prefix, old_start, losses), key=itemgetter(0))

    def _old_at(
        self, sequence: int, prefix: bytes, start: bytes, losses: NameLosses | None
    ) -> Iterator[tuple[bytes, Entry]]:
        for version, entry in self._catalog.entries(prefix, start, losses, old=True):
            name, until = split_version(version)
            if entry.stamp <= sequence < (until or 0):
                yield name, entry


def _first_from(snapshots: list[Snapshot], sequence: int) -> int:
    """Return the place of the first snapshot that was taken at this commit or later."""
    return bisect_left(snapshots, sequence, key=lambda snapshot: snapshot.sequence)
