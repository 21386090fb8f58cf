"""Read the data of a file that is stored as chunks."""

from collections.abc import Callable, Iterator
from itertools import groupby

from entangle.errors import DataLost
from entangle.format import compression
from entangle.format.catalog.packs import Packs
from entangle.format.records import Entry, Extent
from entangle.io.extent_reader import NextExtents
from entangle.state.array_state import ArrayState

_CACHE_BYTES = 32 << 20
"""A file that has changed on many nights takes its chunks from a pack of each night in turn."""
_MOST_GUESS_BYTES = 32 << 20
"""Reading goes on unasked by twice what earlier calls have read in sequence, up to this."""

ReadStored = Callable[[Entry, int, int, NextExtents | None], Iterator[memoryview]]
"""Reads a range of an entry that has extents."""


def extents_to_read(packs: Packs, entry: Entry, offset: int = 0, end: int = 1 << 63) -> Iterator[Extent]:
    """Yield the extents of the whole packs that a range of a file's data needs, again at each use."""
    for number, _ in groupby(span.pack for span in packs.spans(entry, offset, end)):
        if pack := packs.get(number):
            yield from pack.extents


class PackReader:
    """Keeps the packs that it has used last, and tells the drives which it will need next."""

    def __init__(self, state: ArrayState, read_stored: ReadStored) -> None:
        self._state, self._read_stored = state, read_stored
        self._cached: dict[int, memoryview] = {}
        self._cached_bytes = self._end = self._run_bytes = 0

    def data(self, entry: Entry, offset: int, end: int, then: NextExtents | None) -> Iterator[memoryview]:
        """Yield a range of what is left of the file once its holes are cut out.

        With `then`, the rest of the file is taken to be read first.
        """
        packs = self._state.history.packs
        self._run_bytes = self._run_bytes if offset == self._end else 0
        guess_end = 1 << 63 if then else end + min(2 * self._run_bytes, _MOST_GUESS_BYTES)

        def next_extents() -> Iterator[Extent]:
            yield from extents_to_read(packs, entry, offset, guess_end)
            yield from then() if then else ()

        for number, start, size_bytes in packs.spans(entry, offset, end):
            piece = self.read(number, start, size_bytes, next_extents)
            self._end = offset = offset + size_bytes
            self._run_bytes += size_bytes
            yield piece

    def read(self, number: int, offset: int, size_bytes: int, then: NextExtents | None = None) -> memoryview:
        """Return a range of a pack's chunks. One that is not compressed gives those that are not lost."""
        try:
            piece = self._unpack(number, then)[offset : offset + size_bytes]
        except DataLost:
            if (pack := self._state.history.packs.get(number)) is None or pack.is_compressed:
                raise
            piece = memoryview(
                b"".join(self._read_stored(pack.as_entry(), offset, offset + size_bytes, None))
            )
        if len(piece) < size_bytes:
            raise DataLost("the array's metadata is not valid: a file runs past the end of a pack")
        return piece

    def _unpack(self, number: int, then: NextExtents | None) -> memoryview:
        """Return the chunks of a pack, end to end."""
        if (data := self._cached.pop(number, None)) is None:
            pack = self._state.history.packs.get(number)
            if pack is None or not pack.kept_bytes:
                raise DataLost("the catalog has lost the record of some of its chunks")
            stored = b"".join(self._read_stored(entry := pack.as_entry(), 0, entry.data_bytes, then))
            data = memoryview(
                compression.decompress(stored, pack.size_bytes) if pack.is_compressed else stored
            )
            self._cached_bytes += len(data)
            while self._cached_bytes > _CACHE_BYTES:
                self._cached_bytes -= len(self._cached.pop(next(iter(self._cached))))
        self._cached[number] = data
        return data
