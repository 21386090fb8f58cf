"""Read the bytes of extents, with read-ahead."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress

from entangle.errors import StoreError
from entangle.format.records import Block, Extent, append_extent
from entangle.io import blocks
from entangle.io.fetch import BlockBatch, Fetch
from entangle.io.read_ahead import ReadAhead
from entangle.io.window import DriveQueues
from entangle.state.array_state import ArrayState

NextExtents = Callable[[], Iterable[Extent]]
"""Returns the extents that are likely to be read next."""

_NOTHING = Extent(0, 0, 0)


def _holds(span: Extent, segment_id: int, offset: int) -> bool:
    return segment_id == span.segment_id and 0 <= offset - span.offset < span.size_bytes


class ExtentReader:
    """Keeps its last blocks, and reads on past them while each call starts where the one before ended.

    So small files in order, and a file that is read in small pieces, keep the drives as busy as a large one.
    A *span* is the extent that a batch's blocks hold.
    """

    def __init__(self, state: ArrayState, queues: DriveQueues | None = None) -> None:
        self._state, self._ahead = state, ReadAhead(state, queues)
        self._stream: Generator[Fetch, None, None] | None = None
        self._planned: deque[Extent] = deque()
        self._span, self._data = _NOTHING, memoryview(b"")
        self._lost: set[Block] = set()
        self._last, self._run_bytes = _NOTHING, 0
        self.guess_bytes = 0
        """How far to read on unasked: twice what earlier calls have read in sequence, if a block or more."""

    def pieces(self, extents: Iterable[Extent], then: NextExtents = tuple) -> Iterator[memoryview]:
        """Yield the verified bytes, or raise `DataLost` on reaching some that cannot be decoded.

        A piece stays good while a view of it is held. `then` lets the read-ahead go on past the end.
        """
        rest, last = deque(extents), self._last
        if rest and rest[0].offset and (rest[0].segment_id, rest[0].offset) != (last.segment_id, last.end):
            self._run_bytes = 0
        self.guess_bytes = 2 * self._run_bytes if self._run_bytes >= self._state.head.block_bytes else 0
        try:
            while rest:
                extent = rest.popleft()
                segment_id, offset, end = extent.segment_id, extent.offset, extent.end
                while offset < end:
                    if not _holds(self._span, segment_id, offset):
                        self._move_to(Extent(segment_id, offset, end - offset), rest, then)
                    start, stop = self._span.offset, min(end, self._span.end)
                    self._require(segment_id, offset, stop)
                    yield self._data[offset - start : stop - start]
                    offset = stop
                self._last = extent
                self._run_bytes += extent.size_bytes
        except BaseException:
            self.close()
            raise
        if not self._planned:
            self.close()

    def _require(self, segment_id: int, offset: int, end: int) -> None:
        """Raise unless the blocks in hand have this range."""
        segment = self._state.segment(segment_id)
        if (self._lost or end > segment.size_bytes) and not self._lost.isdisjoint(
            blocks.data_blocks(segment, offset, end - offset)
        ):
            self._span = _NOTHING  # A later call tries the drives again.
            raise self._state.reads.loss()

    def _move_to(self, extent: Extent, rest: deque[Extent], then: NextExtents) -> None:
        """Get the blocks at the start of an extent: from the read-ahead if they are next in it."""
        self._span, self._data = _NOTHING, memoryview(b"")
        is_next = self._planned and _holds(self._planned[0], extent.segment_id, extent.offset)
        if self._stream is None or not is_next:
            self.close()
            self._stream = self._ahead.fetch(self._batches([extent, *rest], then))
        fetched = next(self._stream)
        self._span, self._data, self._lost = self._planned.popleft(), fetched.data, fetched.lost

    def _batches(self, asked: list[Extent], then: NextExtents) -> Iterator[BlockBatch]:
        """Yield the batches that hold these extents, and then those of a guess at the next ones."""
        yield from self._cover(asked)
        if not self._state.in_memory:
            with suppress(StoreError):  # It is raised if those bytes are ever asked for.
                yield from self._cover(self._guess(asked[-1], then))

    def _cover(self, extents: list[Extent]) -> Iterator[BlockBatch]:
        is_pool = self._state.head.placement is not None
        joined: list[Extent] = []
        for extent in extents:
            append_extent(joined, extent)
        for segment_id, offset, size_bytes in joined:
            segment, end = self._state.segment(segment_id), offset + size_bytes
            if _holds(last := self._planned[-1] if self._planned else self._span, segment_id, offset):
                offset = last.end
            while offset < end:
                step = self._ahead.batch_stripes(segment) * segment.stripe_bytes
                covering = list(blocks.data_blocks(segment, offset, min(end - offset, step - offset % step)))
                start = blocks.data_offset(covering[0])
                offset = blocks.data_offset(covering[-1]) + covering[-1].size_bytes
                self._planned.append(Extent(segment_id, start, offset - start))
                yield BlockBatch(covering, spreads=is_pool)

    def _guess(self, last: Extent, then: NextExtents) -> list[Extent]:
        """Return what the caller expects to read after an extent, or else more of that extent's segment."""
        expected, left_bytes = list(then()), self._state.segment(last.segment_id).size_bytes - last.end
        more = Extent(last.segment_id, last.end, min(self.guess_bytes, left_bytes))
        return expected if sum(extent.size_bytes for extent in expected) > more.size_bytes else [more]

    def close(self) -> None:
        """Withdraw the reads that were queued ahead. The reader can still be used."""
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()
        self._planned.clear()
