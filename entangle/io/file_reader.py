"""Turn an entry into its file's content: the bytes of its extents or chunks, decrypted, and its holes."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from operator import attrgetter

from entangle.format.encryption.frames import Decryptor
from entangle.format.records import Entry, Extent
from entangle.io.buffers import BufferPool
from entangle.io.extent_reader import ExtentReader, NextExtents
from entangle.io.pack_reader import PackReader
from entangle.io.sweep_reader import SweepReader
from entangle.state.array_state import ArrayState

_PLAIN_BYTES = 12 << 20

ZEROS = bytes(4 << 20)
"""Every piece of a hole is a view of these, so that a caller can tell a hole without looking at it."""


class FileReader:
    """Keeps what it has worked out of the last file, so that many small reads of one cost no more each."""

    def __init__(self, state: ArrayState) -> None:
        self._state, pool = state, BufferPool(_PLAIN_BYTES)
        self._extents = extents = ExtentReader(state)
        self._sweeps = sweeps = SweepReader(state, extents)

        # As a method, this would make a cycle, and leave the buffers to the garbage collector.
        def read_pack(pack: Entry, offset: int, end: int, then: NextExtents | None) -> Iterator[memoryview]:
            return _File(state, sweeps if then else extents, pool, None, pack).data(offset, end, then)

        self._pool, self.packs = pool, PackReader(state, read_pack)
        self._file: _File | None = None

    def pieces(
        self, entry: Entry, offset: int, end: int, then: NextExtents | None = None
    ) -> Iterator[memoryview]:
        """Return bytes `offset` to `end` of a file in pieces. Each stays good while a view of it is held."""
        if self._file is None or self._file.entry is not entry:
            self._file = _File(self._state, self._extents, self._pool, self.packs, entry)
        return self._file.with_holes(offset, end, then) if entry.holes else self._file.data(offset, end, then)

    def close(self) -> None:
        """Stop reading ahead. The reader can still be used."""
        self._extents.close()
        self._sweeps.close()


class _File:
    def __init__(
        self,
        state: ArrayState,
        reader: ExtentReader | SweepReader,
        pool: BufferPool,
        packs: PackReader | None,
        entry: Entry,
    ) -> None:
        self._reader, self._packs, self.entry = reader, packs, entry
        self._extent_starts = [0, *accumulate([extent.size_bytes for extent in entry.extents])]
        self._hole_bytes_before = [0, *accumulate([hole.size_bytes for hole in entry.holes])]
        self._decryptor: Decryptor | None = None
        if entry.salt:
            cipher = state.catalog.key().content_cipher(entry.salt)
            self._decryptor = Decryptor(cipher, self._extent_starts[-1], pool.buffer)

    def with_holes(self, offset: int, end: int, then: NextExtents | None) -> Iterator[memoryview]:
        """Yield a range of the file."""
        holes, then = self.entry.holes, then if self.entry.is_chunked else None
        first = max(0, bisect_right(holes, offset, key=attrgetter("offset")) - 1)
        cut_bytes = self._hole_bytes_before[first]
        for hole_start, hole_bytes in map(holes.__getitem__, range(first, len(holes))):
            if offset < (stop := min(end, hole_start)):
                yield from self.data(offset - cut_bytes, stop - cut_bytes, then)
                offset = stop
            while offset < (stop := min(end, hole_start + hole_bytes, offset + len(ZEROS))):
                yield memoryview(ZEROS)[: stop - offset]
                offset = stop
            if offset >= end:
                return
            cut_bytes += hole_bytes
        yield from self.data(offset - cut_bytes, end - cut_bytes, then)

    def data(self, offset: int, end: int, then: NextExtents | None = None) -> Iterator[memoryview]:
        """Return a range of what is left of the file once its holes are cut out."""
        if self._packs and self.entry.is_chunked:
            return self._packs.data(self.entry, offset, end, then)
        if self._decryptor is None:
            return self._stored(offset, end, then)
        return self._decryptor.range(partial(self._stored, then=then), offset, end)

    def _stored(self, offset: int, end: int, then: NextExtents | None) -> Iterator[memoryview]:
        def rest() -> Iterator[Extent]:
            return self._clip(end, end + self._reader.guess_bytes)

        return self._reader.pieces(self._clip(offset, end), then or rest)

    def _clip(self, offset: int, end: int) -> Iterator[Extent]:
        """Yield the parts of the extents that hold this range of the stored bytes."""
        starts, extents = self._extent_starts, self.entry.extents
        for index in range(bisect_right(starts, offset) - 1, len(extents)):
            if starts[index] >= end:
                return
            first, last = max(offset, starts[index]), min(end, starts[index + 1])
            if first < last:
                segment_id, start, _ = extents[index]
                yield Extent(segment_id, start + first - starts[index], last - first)
