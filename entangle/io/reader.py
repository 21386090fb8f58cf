"""Read a file's bytes from its extents, with read-ahead."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from entangle.errors import StoreError
from entangle.format.encryption.frames import Decryptor
from entangle.format.records import Block, Entry, Extent, append_extent
from entangle.io import blocks
from entangle.io.fetch import Batch, Fetch
from entangle.io.read_ahead import ReadAhead
from entangle.io.window import DriveQueues
from entangle.state.array_state import ArrayState


class _Span(NamedTuple):
    """Consecutive blocks, as a range of their segment's data."""

    segment_id: int
    start: int
    end: int

    def holds(self, segment_id: int, offset: int) -> bool:
        return segment_id == self.segment_id and self.start <= offset < self.end


_NOTHING = _Span(0, 0, 0)


Then = Callable[[], Iterable[Extent]]
"""Returns the extents that are likely to be read next."""


def _joined(extents: list[Extent]) -> list[Extent]:
    joined: list[Extent] = []
    for extent in extents:
        append_extent(joined, extent)
    return joined


class Reader:
    """Keeps its last blocks, and reads on past them while each call starts where the one before ended.

    So small files in order, and a file that is read in small pieces, keep the drives as busy as a large one.
    """

    def __init__(self, state: ArrayState, queues: DriveQueues | None = None) -> None:
        self._state, self._ahead = state, ReadAhead(state, queues)
        self._stream: Generator[Fetch, None, None] | None = None
        self._planned: deque[_Span] = deque()
        self._span, self._data = _NOTHING, memoryview(b"")
        self._lost: set[Block] = set()
        self._position, self._run_bytes, self._guess_bytes = (0, 0), 0, 0
        self._starts: dict[int, tuple[object, list[int]]] = {}
        self._salt = b""
        self._decryptor: Decryptor | None = None

    def decryptor(self, entry: Entry) -> Decryptor:
        """Return what decrypts a file's frames: the same one for as long as the same file is read."""
        if self._decryptor is None or self._salt != entry.salt:
            cipher = self._state.catalog.key().content_cipher(entry.salt)
            self._salt, self._decryptor = entry.salt, Decryptor(cipher, entry.log_bytes)
        return self._decryptor

    def starts(self, items: Sequence[tuple[int, ...]]) -> list[int]:
        """Return where each extent or hole starts if they are laid end to end, and then their total size.

        The last few are kept, so that many small reads of one file do not each add up all its sizes.
        """
        if id(items) not in self._starts:
            if len(self._starts) > 1:
                del self._starts[next(iter(self._starts))]
            self._starts[id(items)] = items, list(accumulate([item[-1] for item in items], initial=0))
        return self._starts[id(items)][1]

    def range(
        self, extents: Sequence[Extent], offset: int, end: int, then: Then | None
    ) -> Iterator[memoryview]:
        """Return the `chunks` of bytes `offset` to `end` of a file."""

        def rest() -> Iterator[Extent]:
            return self._clip(extents, end, end + self._guess_bytes)

        return self.chunks(self._clip(extents, offset, end), then or rest)

    def _clip(self, extents: Sequence[Extent], offset: int, end: int) -> Iterator[Extent]:
        starts = self.starts(extents)
        for index in range(bisect_right(starts, offset) - 1, len(extents)):
            if starts[index] >= end:
                return
            first, last = max(offset, starts[index]), min(end, starts[index + 1])
            if first < last:
                segment_id, start, _ = extents[index]
                yield Extent(segment_id, start + first - starts[index], last - first)

    def chunks(self, extents: Iterable[Extent], then: Then = tuple) -> Iterator[memoryview]:
        """Yield the verified bytes, or raise `DataLost` on reaching some that cannot be decoded.

        Each chunk is good only until the next is asked for. `then` lets the read-ahead go on past the end.
        """
        rest = deque(extents)
        if rest and rest[0][1] and rest[0][:2] != self._position:
            self._run_bytes = 0
        # Read on unasked by twice as much as earlier calls have read in sequence, once that is a block.
        self._guess_bytes = 2 * self._run_bytes if self._run_bytes >= self._state.head.block_bytes else 0
        try:
            while rest:
                segment_id, offset, size_bytes = rest.popleft()
                end = offset + size_bytes
                while offset < end:
                    if not self._span.holds(segment_id, offset):
                        self._move_to(Extent(segment_id, offset, end - offset), rest, then)
                    start, stop = self._span.start, min(end, self._span.end)
                    self._require(segment_id, offset, stop)
                    yield self._data[offset - start : stop - start]
                    offset = stop
                self._position = segment_id, end
                self._run_bytes += size_bytes
        except BaseException:
            self.close()
            raise
        if not self._planned:
            self.close()

    def _require(self, segment_id: int, offset: int, end: int) -> None:
        """Raise unless the blocks in hand have this range."""
        segment = self._state.segment(segment_id)
        covering = blocks.data_blocks(segment, offset, end - offset)
        if (self._lost or end > segment.size_bytes) and any(block in self._lost for block, _, _ in covering):
            self._span = _NOTHING  # A later call tries the drives again.
            raise self._state.reads.loss()

    def _move_to(self, extent: Extent, rest: deque[Extent], then: Then) -> None:
        """Get the blocks at the start of an extent: from the read-ahead if they are next in it."""
        self._span, self._data = _NOTHING, memoryview(b"")
        if self._stream is None or not (self._planned and self._planned[0].holds(*extent[:2])):
            self.close()
            self._stream = self._ahead.fetch(self._batches([extent, *rest], then))
        fetched = next(self._stream)
        self._span, self._data, self._lost = self._planned.popleft(), fetched.data, fetched.lost

    def _batches(self, asked: list[Extent], then: Then) -> Iterator[Batch]:
        """Yield the batches that hold these extents, and then those of a guess at the next ones."""
        yield from self._cover(asked)
        with suppress(StoreError):  # It is raised if those bytes are ever asked for.
            yield from self._cover(self._guess(asked[-1], then))

    def _cover(self, extents: list[Extent]) -> Iterator[Batch]:
        is_pool = self._state.head.placement is not None
        for segment_id, offset, size_bytes in _joined(extents):
            segment, end = self._state.segment(segment_id), offset + size_bytes
            if (last := self._planned[-1] if self._planned else self._span).holds(segment_id, offset):
                offset = last.end
            while offset < end:
                step = self._ahead.batch_stripes(segment) * segment.stripe_bytes
                covering = list(blocks.data_blocks(segment, offset, min(end - offset, step - offset % step)))
                offset = covering[-1][1] + covering[-1][2]
                self._planned.append(_Span(segment_id, covering[0][1], offset))
                yield Batch([block for block, _, _ in covering], spreads=is_pool)

    def _guess(self, last: Extent, then: Then) -> list[Extent]:
        """Return what the caller expects to read after an extent, or else more of that extent's segment."""
        if self._state.in_memory:
            return []
        segment, end = self._state.segment(last.segment_id), last.end
        following = Extent(segment.id, end, min(self._guess_bytes, segment.size_bytes - end))
        expected = list(then())
        return (
            expected if sum(extent.size_bytes for extent in expected) > following.size_bytes else [following]
        )

    def close(self) -> None:
        """Withdraw the reads that were queued ahead. The reader can still be used."""
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()
        self._planned.clear()
