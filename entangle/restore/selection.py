"""The stored names that one `get` restores or compares, and their content."""

import stat
import sys
import time
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain

from entangle.errors import DataLost
from entangle.format.records import Entry, Kind
from entangle.io.view import View
from entangle.names import names
from entangle.names.attributes import safe_mode
from entangle.progress import Meter, Progress

Pieces = Iterator[tuple[int, memoryview]]
"""A file's bytes in order, without its holes. Each comes with its offset."""


def admits_everyone(folder: Entry) -> bool:
    """Return whether any user could pass through a stored folder."""
    return bool(safe_mode(folder, (-1, -1)) & stat.S_IXOTH)


class Selection:
    """The names `tops`, of which none is below another, and all below them. With no tops, every name."""

    is_hidden = False
    """Whether they lie in a stored folder that is closed to others, and that is not restored with them."""

    def __init__(self, view: View, tops: Sequence[bytes], progress: Progress | None = None) -> None:
        self.view, self.tops = view, tops
        self._prefixes = sorted(top + b"/" for top in tops) or [b""]
        self._meter = Meter(progress, self._total_bytes)

    def _total_bytes(self) -> int:
        if self.tops:
            return sum(entry.size_bytes for _, entry in self.entries())
        return (self.view.snapshot or self.view.state.head).data_bytes

    def entries(self) -> Iterator[tuple[bytes, Entry]]:
        """Yield the chosen names, each folder before what is in it."""
        if self.tops:
            return chain.from_iterable(names.subtree(self.view, top) for top in self.tops)
        return self.view.entries()

    def all_entries(self) -> Iterator[tuple[bytes, Entry]]:
        """Yield every name that another run may have restored to the same folder."""
        return self.view.fork().entries()  # Names that are lost elsewhere are no failure of this run.

    def top_of(self, name: bytes) -> bytes | None:
        """Return the top that a name is at or below, which is empty if all are chosen; or else None."""
        prefix = self._prefixes[bisect_right(self._prefixes, name + b"/") - 1]
        return prefix[:-1] if (name + b"/").startswith(prefix) else None

    def has(self, name: bytes) -> bool:
        """Return whether a name is chosen, if it is stored."""
        return self.top_of(name) is not None

    def entry(self, name: bytes) -> Entry | None:
        """Return what any name holds. One that is lost is taken for a private folder, as it may have been."""
        try:
            return self.view.entry(name)
        except DataLost:
            return Entry(Kind.FOLDER, 0o700, time.time_ns(), 0)

    def pieces(self, name: bytes, entry: Entry) -> Pieces:
        """Read a file."""
        offset, next_files = 0, partial(self.view.extents_after, name, entry, self.has)
        for hole_start, hole_bytes in (*entry.holes, (sys.maxsize, 0)):
            for chunk in self.view.chunks(name, entry, offset, hole_start, next_files):
                self._meter.add(len(chunk))
                yield offset, chunk
                offset += len(chunk)
            if hole_bytes:
                self._meter.add(hole_bytes)
                offset += hole_bytes


class Renamed(Selection):
    """Stored names under other names: `sources` gives the stored name for each of those."""

    def __init__(self, view: View, sources: Mapping[bytes, bytes]) -> None:
        self._sources = sources
        super().__init__(view, sorted(sources))
        above = {folder for name in sources.values() for folder in names.parents(name)} - {*sources.values()}
        self.is_hidden = not all(map(admits_everyone, filter(None, map(super().entry, above))))

    def entries(self) -> Iterator[tuple[bytes, Entry]]:
        return ((name, entry) for name in self.tops if (entry := self.view.entry(self._sources[name])))

    def all_entries(self) -> Iterator[tuple[bytes, Entry]]:
        return self.entries()

    def has(self, name: bytes) -> bool:
        return name in self._sources

    def entry(self, name: bytes) -> Entry | None:
        return super().entry(self._sources[name]) if name in self._sources else None

    def pieces(self, name: bytes, entry: Entry) -> Pieces:
        return super().pieces(self._sources[name], entry)
