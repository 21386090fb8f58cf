"""Read blocks. Every block, read or decoded, passes its checksum; one that does not is an erasure."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate, pairwise

from xxhash import xxh3_64_digest

from entangle.drives.base import Drive
from entangle.drives.errors import cause
from entangle.errors import DataLost, OutOfReach
from entangle.format.records import Block, Segment
from entangle.io.buffers import BufferPool
from entangle.state.array_state import ArrayState

Buffers = dict[Block, memoryview]

_BATCH_BYTES = 2 << 20
_SHARE_BYTES = 2 << 20
_REMOTE_BATCH_BYTES = 8 << 20
_LONG_BATCH_BYTES = 12 << 20
_MOST_BATCH_STRIPES = 256


def batch_stripes(state: ArrayState, segment: Segment) -> int:
    """Return the stripes per batch: few enough to fit the CPU cache, or more where requests are slow."""
    remote = any(state.slots[member].drive.remote for member in segment.drives)
    stripes = (_REMOTE_BATCH_BYTES if remote else _BATCH_BYTES) // segment.stripe_bytes
    return max(1, min(_MOST_BATCH_STRIPES, stripes))


def long_batch_stripes(state: ArrayState, segment: Segment) -> int:
    """Return the stripes per batch where drives are the limit: enough to amortise each call on one."""
    share = min(_SHARE_BYTES, _LONG_BATCH_BYTES // len(segment.drives)) // segment.block_bytes
    return min(_MOST_BATCH_STRIPES, max(share, batch_stripes(state, segment)))


def batches(state: ArrayState, segment: Segment) -> list[range]:
    """Split a segment's stripes into long batches."""
    step = long_batch_stripes(state, segment)
    return [range(first, min(first + step, segment.stripes)) for first in range(0, segment.stripes, step)]


def buffer_for(block: Block) -> memoryview:
    """Return a buffer of a block's size."""
    return memoryview(bytearray(block.size_bytes))


def carve(wanted: Collection[Block], pool: BufferPool) -> tuple[memoryview, Buffers]:
    """Return one buffer from the pool, and consecutive slices of it for these blocks."""
    ends = list(accumulate([segment.size_of(stripe) for segment, stripe, _ in wanted], initial=0))
    room = pool.buffer(ends[-1])
    return room, {block: room[start:end] for block, (start, end) in zip(wanted, pairwise(ends), strict=True)}


def passes(state: ArrayState, block: Block, data: memoryview) -> bool:
    """Return whether these bytes match the stored checksum of the block at this address."""
    segment, stripe, position = block
    try:
        return xxh3_64_digest(data) == state.table(segment)[segment.table_slot(stripe, position)]
    except DataLost:
        return False


class Read:
    """A request for neighbouring blocks. `perform` changes no state, so any thread may run it."""

    def __init__(self, run: list[Block], buffers: list[memoryview]) -> None:
        self.run, self.buffers = run, buffers
        self._segment, self._first, self._position = run[0]
        self.member, self.name = self._segment.drives[self._position], self._segment.name(self._position)
        self.size_bytes = sum(map(len, buffers))
        self.seconds = 0.0
        self.with_table = False
        """Whether to read the object's footer too. That costs no seek after its last block."""
        self._footer = b""
        self.digests: list[bytes] = []

    @property
    def has_arrived(self) -> bool:
        """Whether `perform` has read and hashed the blocks."""
        return bool(self.digests)

    def perform(self, drive: Drive) -> int:
        """Read and hash the blocks, and return the bytes read."""
        segment, started = self._segment, time.monotonic()
        try:
            got_bytes = drive.read(self.name, self._first * segment.block_bytes, self.buffers)
        finally:
            self.seconds = time.monotonic() - started
        if self.with_table and segment.footer_bytes:
            footer = memoryview(bytearray(segment.footer_bytes))
            with suppress(OSError):  # Every object of the segment has a copy.
                self._footer = bytes(footer[: drive.read(self.name, segment.blocks_bytes, [footer])])
        self.digests = list(map(xxh3_64_digest, self.buffers))
        return got_bytes

    def offer_table(self, state: ArrayState) -> None:
        """Give the state the checksums that came with the blocks, if any did."""
        if self._footer:
            state.outcome(self.member, self.name, self._footer.__len__)
            state.offer_table(self._segment, self._footer)

    def check(self, state: ArrayState, outcome: Callable[[], int]) -> list[Block]:
        """Return the blocks that cannot be used, and note why. `outcome` gives what `perform` did."""
        if bad := self._unusable(state, outcome):
            state.troubled.add(self.member)
        return bad

    def _unusable(self, state: ArrayState, outcome: Callable[[], int]) -> list[Block]:
        run, segment, place = self.run, self._segment, (self.member, self.name)
        if not self.has_arrived and state.lacks(*place):
            return run
        try:
            left_bytes = state.outcome(*place, outcome)
        except OSError as error:
            if cause(error) != "corrupt":
                return run
            if len(run) == 1:
                state.bad.setdefault(place, set()).add(self._first)
                return run
            # One bad sector fails the whole request, but spoils only its own block.
            return [
                block for block, data in zip(run, self.buffers, strict=True) if load(state, {block: data})
            ]
        try:
            table = state.table(segment)
        except OutOfReach:
            return run  # Without the checksums, no block can be judged damaged.
        except DataLost:
            table = b""
        bad = []
        for block, data, digest in zip(run, self.buffers, self.digests, strict=True):
            left_bytes -= len(data)
            if left_bytes < 0 or digest != table[segment.table_slot(block.stripe, self._position)]:
                bad.append(block)
        if bad and state.still_there(self.member):
            state.bad.setdefault(place, set()).update(stripe for _, stripe, _ in bad)
        return bad


def reads(wanted: Mapping[Block, memoryview]) -> list[Read]:
    """Return the requests that fill these buffers, with neighbours in one."""
    runs: list[list[Block]] = []
    for block in sorted(wanted, key=lambda block: (block.segment.id, block.position, block.stripe)):
        if not runs or runs[-1][-1] != (block.segment, block.stripe - 1, block.position):
            runs.append([])
        runs[-1].append(block)
    return [Read(run, [wanted[block] for block in run]) for run in runs]


def load(state: ArrayState, wanted: Mapping[Block, memoryview]) -> set[Block]:
    """Read blocks as they are stored, and return those that cannot be used.

    `state.is_bad` tells which of those are damaged. The others could not be reached.
    """
    return {
        block
        for read in reads(wanted)
        for block in read.check(state, partial(read.perform, state.slots[read.member].drive))
    }


def data_blocks(segment: Segment, offset: int, size_bytes: int) -> Iterator[tuple[Block, int, int]]:
    """Yield each block that holds a part of this range of a segment's data, with its offset and size."""
    end = offset + size_bytes
    if end > segment.size_bytes:
        raise DataLost(f"the array's metadata is not valid: a file runs past the end of {segment.name(0)}")
    while offset < end:
        stripe, within = divmod(offset, segment.stripe_bytes)
        block_bytes = segment.size_of(stripe)
        offset -= within % block_bytes
        yield Block(segment, stripe, within // block_bytes), offset, block_bytes
        offset += block_bytes
