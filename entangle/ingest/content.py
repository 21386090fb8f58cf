"""What the pipeline stores: the bytes of one file, wherever they come from."""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Self

from entangle.errors import StoreError, reason
from entangle.format.records import Entry, Hole
from entangle.io.file_reader import ZEROS, FileReader
from entangle.names.attributes import Attributes

ReadInto = Callable[[memoryview], int]
"""Fills the start of a buffer, and returns how many bytes it gave. At the end, that is 0."""

CHANGED = "it changed while it was being read"
_DIGEST_BLOCK_BYTES = 1 << 20


class CannotStore(StoreError):
    """One source cannot be stored. The others can go on."""


class DoesNotFit(CannotStore):
    """The array has no room for one source."""


def why_not_stored(error: CannotStore | OSError) -> str:
    """Return the reason to give for a source that is left out."""
    return reason(error) if isinstance(error, OSError) else str(error)


class Content:
    """The bytes of a file. Use it in a `with` block: read it, and then call `check`.

    A subclass gives `size_bytes` and `read_at`. Its holes are never read.
    """

    size_bytes = 0
    holes: tuple[Hole, ...] = ()
    attributes: Attributes | None = None
    """Those of a source that is a file on a disk."""
    is_stream = False
    """Whether it can be read only once, and has no size until then."""
    known_digest = b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def read_at(self, offset: int, room: memoryview) -> int:
        """Fill the start of `room` with the bytes at an offset, and return how many there were."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise `CannotStore` if what was read must not be stored."""

    @property
    def data_bytes(self) -> int:
        """The size without the holes."""
        return self.size_bytes - sum(size for _, size in self.holes)

    def data_ranges(self) -> list[tuple[int, int]]:
        """Return the start and end of each range between the holes."""
        ranges, start = [], 0
        for hole_start, hole_bytes in (*self.holes, (self.size_bytes, 0)):
            if start < hole_start:
                ranges.append((start, hole_start))
            start = hole_start + hole_bytes
        return ranges

    def reader(self) -> ReadInto:
        """Start a pass over the data, with the holes cut out."""
        ranges, offset, end = iter(self.data_ranges()), 0, 0

        def read_into(room: memoryview) -> int:
            nonlocal offset, end
            if offset == end:
                offset, end = next(ranges, (end, end))
                if offset == end:
                    return 0
            if not (got_bytes := self.read_at(offset, room[: end - offset])):
                raise CannotStore(CHANGED)
            offset += got_bytes
            return got_bytes

        return read_into

    def read_through(self) -> None:
        """Make one whole pass over the data."""
        read_into, room = self.reader(), memoryview(bytearray(min(self.size_bytes, 1 << 20)))
        while read_into(room):
            pass

    def digest(self) -> bytes:
        """Return SHA-256 over the blocks that are not all zeros, so a copy without holes hashes alike."""
        if not self.known_digest:
            import hashlib  # It loads OpenSSL, which slows the start of every command.

            sha, read_into, step = hashlib.sha256(), self.reader(), _DIGEST_BLOCK_BYTES
            parts = (
                (block_start, max(0, start - block_start), min(step, end - block_start))
                for start, end in self.data_ranges()
                for block_start in range(start - start % step, end, step)
            )
            for block_start, within in groupby(parts, itemgetter(0)):
                block = memoryview(bytearray(min(step, self.size_bytes - block_start)))
                for _, start, end in within:
                    while start < end:
                        start += read_into(block[start:end])
                if not ZEROS.startswith(block):
                    sha.update(block_start.to_bytes(8))
                    sha.update(block)
            sha.update(self.size_bytes.to_bytes(8))
            self.known_digest = sha.digest()
        return self.known_digest


class Bytes(Content):
    """Anything in memory that has the buffer protocol."""

    def __init__(self, data: bytes | bytearray | memoryview) -> None:
        view = memoryview(data)
        self._data = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
        self.size_bytes = len(self._data)

    def read_at(self, offset: int, room: memoryview) -> int:
        part = self._data[offset : offset + len(room)]
        room[: len(part)] = part
        return len(part)


class StoredBytes(Content):
    """What an entry holds. Reading raises `DataLost` if it cannot be decoded."""

    def __init__(self, reader: FileReader, entry: Entry) -> None:
        self._reader, self._entry = reader, entry
        self.size_bytes, self.holes, self.known_digest = entry.size_bytes, entry.holes, entry.digest

    def read_at(self, offset: int, room: memoryview) -> int:
        got_bytes = 0
        for piece in self._reader.pieces(self._entry, offset, offset + len(room)):
            room[got_bytes : got_bytes + len(piece)] = piece
            got_bytes += len(piece)
        return got_bytes


class Joined(Content):
    """Several contents, end to end."""

    def __init__(self, parts: Sequence[Content]) -> None:
        self._parts = parts
        for part in parts:
            self.holes += tuple(Hole(self.size_bytes + start, size) for start, size in part.holes)
            self.size_bytes += part.size_bytes

    def read_at(self, offset: int, room: memoryview) -> int:
        for part in self._parts:
            if offset < part.size_bytes:
                return part.read_at(offset, room[: part.size_bytes - offset])
            offset -= part.size_bytes
        return 0

    def check(self) -> None:
        for part in self._parts:
            part.check()
