"""Read the data of a file that is stored as chunks."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby

from xxhash import xxh3_64

from entangle.drives.workers import Queue, Request
from entangle.errors import DataLost, StoreError
from entangle.format.catalog.packs import Packs
from entangle.format.compression import decompress
from entangle.format.records import Entry, Extent, Span
from entangle.io.extent_reader import NextExtents
from entangle.state.array_state import ArrayState

_CACHE_BYTES = 32 << 20
"""A file that has changed on many nights takes its chunks from a pack of each night in turn."""
_SPANS_AHEAD = 16
"""Their packs are decompressed on another thread before they are needed, and must fit in the cache."""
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
        self._decompressor = Queue(0 if state.in_memory else 1)
        self._cached: dict[int, tuple[int, Request[bytes]]] = {}
        """The size and the content of each pack."""
        self._cached_bytes = self._end = self._run_bytes = 0
        self._hash, self._hashed = xxh3_64(), (b"", 0)
        """The hash of a file's data so far, with that file's checksum and how far it goes."""

    def data(self, entry: Entry, offset: int, end: int, then: NextExtents | None) -> Iterator[memoryview]:
        """Yield a range of what is left of the file once its holes are cut out.

        With `then`, the rest of the file is taken to be read first.
        """
        packs, data_bytes = self._state.history.packs, entry.data_bytes
        self._run_bytes = self._run_bytes if offset == self._end else 0
        guess_end = 1 << 63 if then else end + min(2 * self._run_bytes, _MOST_GUESS_BYTES)

        def next_extents() -> Iterator[Extent]:
            yield from extents_to_read(packs, entry, offset, guess_end)
            yield from then() if then else ()

        for number, start, size_bytes in self._unpacking_ahead(packs.spans(entry, offset, end), next_extents):
            piece = self.read(number, start, size_bytes, next_extents)
            self._verify(entry.checksum, data_bytes, offset, piece)
            self._end = offset = offset + size_bytes
            self._run_bytes += size_bytes
            yield piece

    def _unpacking_ahead(self, spans: Iterator[Span], then: NextExtents) -> Iterator[Span]:
        started: deque[Span] = deque()
        for span in spans:
            with suppress(StoreError):  # It is raised again when those bytes are read.
                self._start_unpacking(span.pack, then)
            started.append(span)
            if len(started) > _SPANS_AHEAD:
                yield started.popleft()
        yield from started

    def _verify(self, checksum: bytes, data_bytes: int, offset: int, piece: memoryview) -> None:
        """Withhold the last piece of a file that is read in order, unless all of it has its checksum."""
        if not checksum or (offset and self._hashed != (checksum, offset)):
            return
        so_far, end = self._hash.copy() if offset else xxh3_64(), offset + len(piece)
        so_far.update(piece)
        if end == data_bytes and so_far.digest() != checksum:
            raise DataLost("its chunks do not add up to the content that was stored")
        self._hash, self._hashed = so_far, (checksum, end)

    def read(self, number: int, offset: int, size_bytes: int, then: NextExtents | None = None) -> memoryview:
        """Return a range of a pack's chunks. One that is not compressed gives those that are not lost."""
        try:
            piece = memoryview(self._start_unpacking(number, then).result())[offset : offset + size_bytes]
        except DataLost:
            self._drop(number)
            if (pack := self._state.history.packs.get(number)) is None or pack.is_compressed:
                raise
            piece = memoryview(
                b"".join(self._read_stored(pack.as_entry(), offset, offset + size_bytes, None))
            )
        if len(piece) < size_bytes:
            raise DataLost("the array's metadata is not valid: a file runs past the end of a pack")
        return piece

    def _start_unpacking(self, number: int, then: NextExtents | None) -> Request[bytes]:
        """Read a pack unless it is kept, and return the request that gives its chunks, end to end."""
        if (kept := self._cached.pop(number, None)) is None:
            pack = self._state.history.packs.get(number)
            if pack is None or not pack.kept_bytes:
                raise DataLost("the catalog has lost the record of some of its chunks")
            stored = b"".join(self._read_stored(entry := pack.as_entry(), 0, entry.data_bytes, then))
            unpack = partial(decompress, stored, pack.size_bytes) if pack.is_compressed else lambda: stored
            kept = pack.size_bytes, self._decompressor.submit(unpack)
            self._cached_bytes += pack.size_bytes
            while self._cached_bytes > _CACHE_BYTES:
                self._drop(next(iter(self._cached)))
        self._cached[number] = kept
        return kept[1]

    def _drop(self, number: int) -> None:
        if kept := self._cached.pop(number, None):
            self._cached_bytes -= kept[0]
