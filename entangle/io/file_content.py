"""Read a file's content from its entry: the bytes in the log, with zeros in its holes."""

from bisect import bisect_right
from collections.abc import Iterator
from operator import itemgetter

from entangle.format.records import Entry
from entangle.io.reader import Reader, Then

ZEROS = bytes(4 << 20)
"""Every chunk of a hole is a view of these, so that a caller can tell a hole without looking at it."""


def chunks(
    reader: Reader, entry: Entry, offset: int, end: int, then: Then | None = None
) -> Iterator[memoryview]:
    """Return bytes `offset` to `end` of a file in pieces, each good until the next is asked for."""
    if entry.holes:
        return _with_holes(reader, entry, offset, end)
    return _stored(reader, entry, offset, end, then)


def _stored(
    reader: Reader, entry: Entry, offset: int, end: int, then: Then | None = None
) -> Iterator[memoryview]:
    """Return a range of what is left of a file once its holes are cut out."""

    def read(start: int, stop: int) -> Iterator[memoryview]:
        return reader.range(entry.extents, start, stop, then)

    return reader.decryptor(entry).range(read, offset, end) if entry.salt else read(offset, end)


def _with_holes(reader: Reader, entry: Entry, offset: int, end: int) -> Iterator[memoryview]:
    first = max(0, bisect_right(entry.holes, offset, key=itemgetter(0)) - 1)
    cut_bytes = reader.starts(entry.holes)[first]
    for hole_start, hole_bytes in map(entry.holes.__getitem__, range(first, len(entry.holes))):
        if offset < (stop := min(end, hole_start)):
            yield from _stored(reader, entry, offset - cut_bytes, stop - cut_bytes)
            offset = stop
        while offset < (stop := min(end, hole_start + hole_bytes, offset + len(ZEROS))):
            yield memoryview(ZEROS)[: stop - offset]
            offset = stop
        if offset >= end:
            return
        cut_bytes += hole_bytes
    yield from _stored(reader, entry, offset - cut_bytes, end - cut_bytes)
