"""Read a file's bytes from its extents, ahead of the caller."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from entangle.engine import blocks
from entangle.engine.snapshot import Snapshot
from entangle.engine.workers import in_order
from entangle.format.records import Extent, Segment

_Piece = tuple[Segment, int, int]
_Span = tuple[int, int, memoryview]
"""Whole blocks of a segment's data: the segment's identity, the offset of the first, and their bytes."""

_AHEAD = 4
_MOST_AHEAD_BYTES = 32 << 20


def clip(extents: Iterable[Extent], offset: int, end: int) -> Iterator[Extent]:
    """Yield the extents that hold bytes `offset` to `end` of a file."""
    position = 0
    for segment_id, start, size_bytes in extents:
        first, last = max(offset, position), min(end, position + size_bytes)
        if first < last:
            yield segment_id, start + first - position, last - first
        position += size_bytes


class Reader:
    """Keeps the blocks that it read last, since the next small file is likely to be in them."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._last: _Span = (0, 0, memoryview(b""))

    def chunks(self, extents: Iterable[Extent]) -> Iterator[memoryview]:
        """Yield the verified bytes, or raise `DataLost` on reaching some that cannot be decoded."""
        pieces = self._pieces(extents)
        first = list(islice(pieces, 3))
        ahead = 0
        if len(first) == 3 and not self._snapshot.in_memory:
            ahead = max(1, min(_AHEAD, _MOST_AHEAD_BYTES // first[0][0].stripe_bytes))
        return in_order(self._read, chain(first, pieces), ahead)

    def _pieces(self, extents: Iterable[Extent]) -> Iterator[_Piece]:
        for segment_id, offset, size_bytes in extents:
            segment = self._snapshot.segment(segment_id)
            step = blocks.batch_stripes(self._snapshot, segment) * segment.stripe_bytes
            while size_bytes:
                part_bytes = min(size_bytes, step - offset % step)
                yield segment, offset, part_bytes
                offset += part_bytes
                size_bytes -= part_bytes

    def _read(self, piece: _Piece) -> memoryview:
        segment, offset, size_bytes = piece
        segment_id, start, data = self._last
        if segment_id != segment.id or offset < start or offset + size_bytes > start + len(data):
            covering = list(blocks.data_blocks(segment, offset, size_bytes))
            start = covering[0][1]
            data = memoryview(bytearray(sum(size for _, _, size in covering)))
            blocks.require(self._snapshot, {block: data[at - start :][:size] for block, at, size in covering})
            self._last = segment.id, start, data
        return data[offset - start : offset - start + size_bytes]
