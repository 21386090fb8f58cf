"""Write the log: pack bytes into stripes, encode them, and send each drive its blocks.

The caller's thread reads, encodes and hashes one batch while the drives' threads write earlier ones. One long
segment keeps only its own drives busy, so a pool has several open, and new files go to them in turn, a run of
stripes at a time. Reading a file in order then keeps all those drives busy too.
"""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.errors import DataLost, StoreError
from entangle.format.records import Extent, Segment, append_extent
from entangle.io import blocks
from entangle.io.buffers import copy_into
from entangle.io.fetch import require
from entangle.io.write_queue import Sink
from entangle.layouts.placement import NewSegment
from entangle.writing.session import Session

_BATCH_BYTES = 4 << 20
_MOST_BATCH_STRIPES = 256
_REQUEST_BYTES = 1 << 20
_WIDE_BATCH_BYTES = 12 << 20
_MOST_EXTENTS = 100_000
"""The rest of a file with so many stays in one segment at a time, which bounds the size of its entry."""


def _batch_stripes(segment: Segment) -> int:
    """Return few enough stripes to stay in the CPU cache, or more where a wide code needs longer requests."""
    whole_stripe_bytes = len(segment.drives) * segment.block_bytes
    cached = min(2 * _BATCH_BYTES // whole_stripe_bytes, _BATCH_BYTES // segment.stripe_bytes)
    wide = min(_REQUEST_BYTES // segment.block_bytes, _WIDE_BATCH_BYTES // whole_stripe_bytes)
    return max(1, min(_MOST_BATCH_STRIPES, max(cached, wide)))


class _SegmentWriter:
    """Codes and queues the stripes of one segment."""

    def __init__(self, session: Session, placed: NewSegment) -> None:
        self._session, self.placed = session, placed
        self.segment, self.most_stripes = placed
        self.run_stripes = blocks.long_batch_stripes(session.state, self.segment)
        """What it takes in each turn: as much as a reader asks of a drive at once."""
        self.stripes = 0
        self._table = bytearray()
        self._last_parity = memoryview(b"")
        usable = session.usable
        self._sinks: dict[int, Sink] = {
            position: session.writes.sink(usable[member], self.segment.name(position))
            for position, member in enumerate(self.segment.drives)
            if member in usable
        }

    def write(self, data: memoryview, size_bytes: int, parity: memoryview) -> None:
        """Encode the first `size_bytes` of `data` into the `parity` buffer, and queue the blocks."""
        segment, k, width = self.segment, self.segment.k, len(self.segment.drives)
        layout = self._session.state.layout
        stored_bytes = layout.stored_size(segment, size_bytes)
        padded_bytes = stored_bytes + -stored_bytes % k - size_bytes
        data[size_bytes : size_bytes + padded_bytes] = bytes(padded_bytes)
        stripes = range(self.stripes, self.stripes + -(-size_bytes // segment.stripe_bytes))
        carried = self._read_input_parities(stripes)
        rows = []
        for index, stripe in enumerate(stripes):
            start = index * segment.stripe_bytes
            size = min(segment.block_bytes, (size_bytes + padded_bytes - start) // k)
            sources = [data[start + role * size :][:size] for role in range(k)]
            targets = [
                parity[(index * (width - k) + role) * segment.block_bytes :][:size]
                for role in range(width - k)
            ]
            carry = layout.carry(segment, stripe)
            inputs = [carried.get(carry, self._last_parity)[:size], *sources] if carry else sources
            layout.encoder(segment, stripe).run(inputs, targets)
            self._last_parity = targets[-1]
            rows.append(sources + targets)
            # A drive that is out still gets its checksums, for when it is rebuilt.
            self._table += b"".join(map(xxh3_64_digest, rows[-1]))
        for position, sink in self._sinks.items():
            sink.write([row[position] for row in rows])
        self.stripes = stripes.stop
        self.segment = replace(segment, size_bytes=segment.size_bytes + stored_bytes)

    def _read_input_parities(self, stripes: range) -> blocks.Buffers:
        """Read the parity blocks of other segments that these stripes need to continue the entanglement
        chain.
        """
        state = self._session.state
        carries = (state.layout.carry(self.segment, stripe) for stripe in stripes)
        wanted = [block for block in carries if block and block.segment.id != self.segment.id]
        try:
            buffers = require(state, wanted)
        except DataLost:
            self._session.wake()  # Sleeping drives are only presumed to be where they were.
            try:
                buffers = require(state, wanted)
            except DataLost:
                raise StoreError(
                    "cannot put: the parity that new blocks would build on is lost, so the chain is broken "
                    "for good. Restore the files, and put them in a new array."
                ) from None
        if buffers and state.reads.troubled and not self._session.allow_degraded:
            advice = state.reads.advice()
            raise StoreError(f"cannot put: the parity that new blocks build on is damaged. {advice}")
        return buffers

    def finish(self) -> None:
        """Queue the footers, and record the segment."""
        table = bytes(self._table)
        segment = replace(self.segment, table_checksum=xxh3_64_digest(table))
        for sink in self._sinks.values():
            if segment.footer_bytes:
                sink.write([table])
            sink.finish()
        self._session.segments.add(segment, table)


class Appender:
    """Packs files end to end. Call `seal` before a commit that names any of the bytes."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._writers: deque[_SegmentWriter] = deque()
        """The open segments. It is the turn of the first."""
        self._may_widen = True
        self._buffer = self._data = memoryview(b"")
        self._used_bytes = 0

    def append(self, read_into: Callable[[memoryview], int], most_bytes: int, extents: list[Extent]) -> int:
        """Call `read_into` once, add what it gave to the log and to `extents`, and return that size."""
        segment = self._segment_with_space(may_switch=len(extents) < _MOST_EXTENTS)
        got_bytes = read_into(self._data[self._used_bytes : self._used_bytes + most_bytes])
        if got_bytes:
            append_extent(extents, Extent(segment.id, segment.size_bytes + self._used_bytes, got_bytes))
            self._used_bytes += got_bytes
        return got_bytes

    def copy(self, chunks: Iterable[memoryview]) -> list[Extent]:
        """Add bytes that are in memory to the log, and return where they are."""
        extents: list[Extent] = []
        for chunk in chunks:
            while chunk:
                chunk = chunk[self.append(partial(copy_into, chunk), len(chunk), extents) :]
        return extents

    def seal(self) -> None:
        """End the open segments."""
        self._flush()
        while self._writers:
            if (writer := self._writers.popleft()).stripes:
                writer.finish()

    def _segment_with_space(self, may_switch: bool) -> Segment:
        """Make sure that the batch has free space, and return the segment that it belongs to."""
        writers = self._writers
        if self._used_bytes == len(self._data):
            self._flush()
            if not writers or writers[0].stripes == writers[0].most_stripes:
                if writers:
                    writers.popleft().finish()
                self._may_widen = self._open_segment() and self._session.ledger.stores_files
            elif may_switch and not writers[0].stripes % writers[0].run_stripes:
                writers.rotate(-1)
                self._may_widen = self._may_widen and self._open_segment()
            self._start_batch(writers[0])
        return writers[0].segment

    def _open_segment(self) -> bool:
        """Open a segment and give it the turn, unless enough are open. Return whether it did."""
        session, beside = self._session, [writer.placed for writer in self._writers]
        session.begin()
        placed = session.ledger.next_segment(session.usable, session.writes.wait, beside)
        if placed and any(session.state.slots[member].asleep for member in placed.segment.drives):
            session.wake()
            placed = session.ledger.next_segment(session.usable, session.writes.wait, beside)
        if placed:
            self._writers.appendleft(_SegmentWriter(session, placed))
        return placed is not None

    def _start_batch(self, writer: _SegmentWriter) -> None:
        segment = writer.segment
        stripes = min(_batch_stripes(segment), writer.most_stripes - writer.stripes)
        if self._may_widen or len(self._writers) > 1:
            stripes = min(stripes, writer.run_stripes - writer.stripes % writer.run_stripes)
        self._buffer = self._session.writes.window.buffer(stripes * len(segment.drives) * segment.block_bytes)
        self._data = self._buffer[: stripes * segment.stripe_bytes]

    def _flush(self) -> None:
        if self._used_bytes:
            self._writers[0].write(self._data, self._used_bytes, self._buffer[len(self._data) :])
            self._session.writes.end_batch(len(self._buffer))
        self._buffer = self._data = memoryview(b"")
        self._used_bytes = 0
