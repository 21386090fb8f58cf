"""Read blocks. Every block, read or decoded, passes its checksum; one that does not is an erasure."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate, pairwise

from xxhash import xxh3_64_digest

from entangle.drives.errors import error_kind
from entangle.errors import DataLost, OutOfReach
from entangle.format.records import Block, Segment
from entangle.state.array_state import ArrayState

Buffers = dict[Block, memoryview]

_BATCH_BYTES = 2 << 20
_SHARE_BYTES = 2 << 20
_CACHED_BATCH_BYTES = _REMOTE_BATCH_BYTES = 8 << 20
_LONG_BATCH_BYTES = 12 << 20
_MOST_BATCH_STRIPES = 256


def batch_stripes(state: ArrayState, segment: Segment) -> int:
    """Return the stripes per batch: few enough to fit the CPU cache, or more where requests are slow."""
    remote = any(state.slots[member].drive.remote for member in segment.drives)
    stripes = (_REMOTE_BATCH_BYTES if remote else _BATCH_BYTES) // segment.stripe_bytes
    return max(1, min(_MOST_BATCH_STRIPES, stripes))


def cached_batch_stripes(segment: Segment) -> int:
    """Return the stripes per batch where the page cache has them: enough to amortise changing threads."""
    return max(1, min(_MOST_BATCH_STRIPES, _CACHED_BATCH_BYTES // segment.stripe_bytes))


def long_batch_stripes(state: ArrayState, segment: Segment) -> int:
    """Return the stripes per batch where drives are the limit: enough to amortise each call on one."""
    share = min(_SHARE_BYTES, _LONG_BATCH_BYTES // len(segment.drives)) // segment.block_bytes
    return min(_MOST_BATCH_STRIPES, max(share, batch_stripes(state, segment)))


def batches(state: ArrayState, segment: Segment) -> list[range]:
    """Split a segment's stripes into long batches."""
    step = long_batch_stripes(state, segment)
    return [range(first, min(first + step, segment.stripes)) for first in range(0, segment.stripes, step)]


def new_buffer(size_bytes: int) -> memoryview:
    """Return a buffer of zeros."""
    return memoryview(bytearray(size_bytes))


def buffer_for(block: Block) -> memoryview:
    """Return a buffer of a block's size."""
    return new_buffer(block.size_bytes)


def carve(wanted: Collection[Block], allocate: Callable[[int], memoryview]) -> tuple[memoryview, Buffers]:
    """Return one buffer, and consecutive slices of it for these blocks."""
    ends = list(accumulate([segment.size_of(stripe) for segment, stripe, _ in wanted], initial=0))
    room = allocate(ends[-1])
    return room, {block: room[start:end] for block, (start, end) in zip(wanted, pairwise(ends), strict=True)}


def checksum(data: memoryview) -> bytes:
    """Return the checksum of a block's bytes."""
    return xxh3_64_digest(data)


def has_checksum(state: ArrayState, block: Block, digest: bytes) -> bool:
    """Return whether this is the stored checksum of the block at this address."""
    segment, stripe, position = block
    try:
        return digest == state.tables.of(segment)[segment.table_slot(stripe, position)]
    except DataLost:
        return False


def passes(state: ArrayState, block: Block, data: memoryview) -> bool:
    """Return whether these bytes match the stored checksum of the block at this address."""
    return has_checksum(state, block, checksum(data))


class Read:
    """One call for neighbouring blocks. `perform` changes no state, so any thread may run it."""

    def __init__(self, run: list[Block], buffers: list[memoryview]) -> None:
        self.run, self._buffers = run, buffers
        self._segment, self._first, self._position = run[0]
        self.member, self._name = run[0].member, run[0].object_name
        self.size_bytes = sum(map(len, buffers))
        self.started = time.monotonic()
        self.seconds: float | None = None
        """How long the drive took, once it has answered."""
        self.with_table = False
        """Whether to read the object's footer too. That costs no seek after its last block."""
        self._footer = b""
        self._got_bytes = 0
        self._error: OSError | None = None
        self._digests: list[bytes] = []

    def perform(self, state: ArrayState) -> None:
        """Read and hash the blocks, unless they are known to be gone. An `OSError` is kept for `check`."""
        if state.reads.lacks(self.member, self._name):
            return
        segment, drive, self.started = self._segment, state.slots[self.member].drive, time.monotonic()
        try:
            self._got_bytes = drive.read(self._name, self._first * segment.block_bytes, self._buffers)
        except OSError as error:
            self._error = error.with_traceback(None)  # That would keep the buffers in use.
            return
        self.seconds = time.monotonic() - self.started
        if self.with_table and segment.footer_bytes:
            with suppress(OSError):  # Every object of the segment has a copy.
                self._footer = drive.load(self._name, segment.blocks_bytes, segment.footer_bytes)
        self._digests = list(map(xxh3_64_digest, self._buffers))

    def offer_table(self, state: ArrayState) -> None:
        """Give the state the checksums that came with the blocks, if any did."""
        if self._footer:
            state.reads.outcome(self.member, self._name, self._footer.__len__)
            state.tables.offer(self._segment, self._footer)

    def check(self, state: ArrayState) -> list[Block]:
        """Return the blocks that cannot be used, and note why."""
        if bad := self._unusable(state):
            state.reads.troubled.add(self.member)
        return bad

    def _outcome(self) -> int:
        error, self._error = self._error, None
        if error is not None:
            raise error
        return self._got_bytes

    def _unusable(self, state: ArrayState) -> list[Block]:
        run, segment, place = self.run, self._segment, (self.member, self._name)
        if not self._digests and (self._error is None or state.reads.lacks(*place)):
            return run
        try:
            left_bytes = state.reads.outcome(*place, self._outcome)
        except OSError as error:
            if error_kind(error) != "corrupt":
                return run
            if len(run) == 1:
                state.damage.note_bad(run)
                return run
            # One bad sector fails the whole request, but spoils only its own block.
            return [
                block for block, data in zip(run, self._buffers, strict=True) if load(state, {block: data})
            ]
        try:
            table = state.tables.of(segment)
        except OutOfReach:
            return run  # Without the checksums, no block can be judged damaged.
        except DataLost:
            table = b""
        bad = []
        for block, data, digest in zip(run, self._buffers, self._digests, strict=True):
            left_bytes -= len(data)
            if left_bytes < 0 or digest != table[segment.table_slot(block.stripe, self._position)]:
                bad.append(block)
        if bad and state.reads.still_there(self.member):
            state.damage.note_bad(bad)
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

    `state.damage` tells which of those are damaged. The others could not be reached.
    """
    unusable: set[Block] = set()
    for read in reads(wanted):
        read.perform(state)
        unusable.update(read.check(state))
    return unusable


def data_blocks(segment: Segment, offset: int, size_bytes: int) -> Iterator[Block]:
    """Yield each block that holds a part of this range of a segment's data."""
    end = offset + size_bytes
    if end > segment.size_bytes:
        raise DataLost(f"the array's metadata is not valid: a file runs past the end of {segment.name(0)}")
    while offset < end:
        stripe, within = divmod(offset, segment.stripe_bytes)
        block_bytes = segment.size_of(stripe)
        offset -= within % block_bytes
        yield Block(segment, stripe, within // block_bytes)
        offset += block_bytes


def data_offset(block: Block) -> int:
    """Return where a data block starts in its segment's data."""
    return block.stripe * block.segment.stripe_bytes + block.position * block.size_bytes
