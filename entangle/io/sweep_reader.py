"""Read many small, scattered extents whose order is known ahead, with few seeks.

A *sweep* is the next hundred MB of them. Its extents are grouped by where they lie, so that neighbours
share a batch, and each block is read once. They then wait in memory until they are asked for.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain

from entangle.errors import StoreError
from entangle.format.records import Block, Extent, Segment
from entangle.io import blocks
from entangle.io.extent_reader import ExtentReader, NextExtents
from entangle.io.fetch import BlockBatch, Fetch
from entangle.io.read_ahead import ReadAhead
from entangle.state.array_state import ArrayState

_SWEEP_BYTES = 96 << 20
_RECORD_BYTES = 1024


class _Part:
    """As much of an extent as lies in one batch. Once it has arrived, `data` is None only if it is lost."""

    def __init__(self, segment: Segment, extent: Extent) -> None:
        self._extent, self.has_arrived = extent, False
        self.blocks = list(blocks.data_blocks(segment, extent.offset, extent.size_bytes))
        self.data: bytes | None = None

    def copy_from(self, fetched: Fetch) -> None:
        """Take the bytes out of a batch, so that its buffer can be used again."""
        if fetched.lost.isdisjoint(self.blocks):
            views = [fetched.wanted[block] for block in self.blocks]
            views[-1] = views[-1][: self._extent.end - blocks.data_offset(self.blocks[-1])]
            views[0] = views[0][self._extent.offset - blocks.data_offset(self.blocks[0]) :]
            self.data = b"".join(views)
        self.has_arrived = True


class SweepReader:
    """Whatever its sweeps cannot give, it asks `direct` for, which tries again and raises if it is lost."""

    guess_bytes = 0

    def __init__(self, state: ArrayState, direct: ExtentReader) -> None:
        self._state, self._direct = state, direct
        self._sweeps: deque[dict[Extent, _Part]] = deque()
        self._in_flight: deque[list[_Part]] = deque()
        self._stream: Generator[Fetch, None, None] | None = None

    @cached_property
    def _ahead(self) -> ReadAhead:
        return ReadAhead(self._state)

    def pieces(self, extents: Iterable[Extent], then: NextExtents) -> Iterator[memoryview]:
        """Like `ExtentReader.pieces`. `then` may go on for long, and should list an extent for each use."""
        asked = list(self._split(extents))
        for index, extent in enumerate(asked):
            while self._sweeps and extent not in self._sweeps[0]:
                self._sweeps.popleft()
            if not self._sweeps:
                self.close()
                self._stream = self._ahead.fetch(self._batches(asked[index:], then))
                self._take_in_batch()
            part = self._sweeps[0].get(extent) if self._sweeps else None
            while part and not part.has_arrived and self._take_in_batch():
                pass
            yield from [memoryview(part.data)] if part and part.data else self._direct.pieces([extent])
        if not self._in_flight:
            self._take_in_batch()  # A stream that ends lets go of this reader, which can then be freed.

    def _take_in_batch(self) -> bool:
        """Wait for the next batch, and return whether there was one."""
        if fetched := self._stream and next(self._stream, None):
            for part in self._in_flight.popleft():
                part.copy_from(fetched)
        return bool(fetched)

    def _batch_bytes(self, segment: Segment) -> int:
        return blocks.long_batch_stripes(self._state, segment) * segment.stripe_bytes

    def _split(self, extents: Iterable[Extent]) -> Iterator[Extent]:
        """Cut extents where batches end."""
        for segment_id, offset, size_bytes in extents:
            step, end = self._batch_bytes(self._state.segment(segment_id)), offset + size_bytes
            while offset < end:
                stop = min(end, offset - offset % step + step)
                yield Extent(segment_id, offset, stop - offset)
                offset = stop

    def _batches(self, asked: list[Extent], then: NextExtents) -> Iterator[BlockBatch]:
        """Yield sweep after sweep, each with its batches in the order of their first use."""
        upcoming, sweep = chain(asked, self._split(then())), dict[Extent, _Part]()
        is_pool = self._state.head.placement is not None
        while True:
            sweep, groups = self._plan_sweep(upcoming, sweep)
            if not sweep:
                return
            self._sweeps.append(sweep)
            for parts in groups:
                self._in_flight.append(parts)
                wanted: dict[Block, None] = dict.fromkeys(block for part in parts for block in part.blocks)
                yield BlockBatch(list(wanted), spreads=is_pool)

    def _plan_sweep(
        self, upcoming: Iterator[Extent], before: dict[Extent, _Part]
    ) -> tuple[dict[Extent, _Part], Iterable[list[_Part]]]:
        """Return a sweep, and by batch those of its parts that the sweep before it does not have."""
        sweep: dict[Extent, _Part] = {}
        groups: dict[tuple[int, int], list[_Part]] = {}
        left_bytes = _SWEEP_BYTES
        with suppress(StoreError):  # It is raised if those bytes are ever asked for.
            while left_bytes > 0 and (extent := next(upcoming, None)):
                if extent in sweep:
                    continue
                if (part := before.get(extent)) is None:
                    part = _Part(segment := self._state.segment(extent.segment_id), extent)
                    number = extent.offset // self._batch_bytes(segment)
                    groups.setdefault((segment.id, number), []).append(part)
                sweep[extent] = part
                left_bytes -= extent.size_bytes + _RECORD_BYTES
        return sweep, groups.values()

    def close(self) -> None:
        """Withdraw the reads that were queued ahead. The reader can still be used."""
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()
        self._sweeps.clear()
        self._in_flight.clear()
