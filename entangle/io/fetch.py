"""Fetch a batch of one segment's blocks: read those that can be read, and decode the rest from others."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from entangle.format.records import Block, Segment
from entangle.io import blocks
from entangle.layouts.base import DecodeStep
from entangle.state.array_state import ArrayState


class BlockBatch(NamedTuple):
    """Blocks of one segment to fetch."""

    wanted: list[Block]
    spared: Collection[int] = ()
    """Members to read only if the others fall short."""
    skipped: Collection[int] = ()
    """Members to read only if the spared ones fall short too."""
    chained: bool = False
    """Whether it is decoded with the help of the segment's batch before it."""
    spreads: bool = False
    """Whether it may be decoded from drives with shorter queues, where that takes no more reads."""

    @property
    def segment(self) -> Segment:
        """The segment of its blocks."""
        return self.wanted[0].segment


class Fetch:
    """`run` does it all. Or call `plan`, perform the `reads`, and `finish`, until that returns True.

    Performing the reads and `decode` change nothing but the fetch, so any thread may do them.
    """

    def __init__(
        self,
        state: ArrayState,
        batch: BlockBatch,
        new_buffer: Callable[[int], memoryview] = blocks.new_buffer,
        promised: Collection[Block] = (),
    ) -> None:
        """The `promised` blocks count as known, and must be given to `receive` before `finish`."""
        self._state, self.batch, self._new_buffer, self._promised = state, batch, new_buffer, promised
        self.data, self.wanted = blocks.carve(batch.wanted, new_buffer)
        """All the wanted blocks end to end, and each by itself."""
        self.held_bytes = len(self.data)
        self.reads: list[blocks.Read] = []
        self.lost: set[Block] = set()
        """Once finished, the wanted blocks that could be neither read nor decoded."""
        self.read_around: set[int] = set()
        """Once finished, the members whose wanted blocks were decoded though they may be there."""
        self._have: blocks.Buffers = {}
        self._bad: set[Block] = set()
        self._needed: set[Block] = set()
        self._steps: list[DecodeStep] = []
        self._decoded: dict[Block, bytes] = {}

    def run(self) -> None:
        """Read and decode on this thread."""
        while True:
            self.plan()
            for read in self.reads:
                read.perform(self._state)
            if self.finish():
                return

    def blocks_to_read(self, slow: Collection[int]) -> set[Block]:
        """Choose how to get the wanted blocks. Those of `slow` members are decoded, if they all can be."""
        state, bad = self._state, self._bad
        at_hand = {*self._have, *self._promised}
        unusable: dict[tuple[int, int], bool] = {}
        avoided: frozenset[int]

        def erased(block: Block) -> bool:
            if (key := (block.segment.id, block.position)) not in unusable:
                unusable[key] = block.member in avoided or state.reads.lacks(block.member, block.object_name)
            return block in bad or (unusable[key] and block not in at_hand)

        skipped = frozenset(self.batch.skipped)
        choices = skipped.union(slow, self.batch.spared), skipped.union(slow), skipped, frozenset[int]()
        for avoided in dict.fromkeys(choices):  # noqa: B007
            unusable.clear()
            self.lost = missing = set(filter(erased, self.wanted))
            direct = self.wanted.keys() - missing
            self._steps = state.layout.plan(missing, erased, at_hand | direct) if missing else []
            if sum(len(step.targets) for step in self._steps) == len(missing):
                break
        self._needed = direct | {block for step in self._steps for block in step.sources} - missing
        return self._needed - at_hand

    def plan(self, slow: Collection[int] = ()) -> None:
        """Set `reads` to those that are still needed, with buffers for blocks that only help to decode."""
        needed = self.blocks_to_read(slow)
        buffers = {block: self.wanted[block] for block in needed if block in self.wanted}
        if len(buffers) < len(needed):
            room, sources = blocks.carve(needed - buffers.keys(), self._new_buffer)
            self.held_bytes += len(room)
            buffers.update(sources)
        self._have.update(buffers)
        self.reads, self._decoded = blocks.reads(buffers), {}

    def receive(self, known: Mapping[Block, memoryview]) -> None:
        """Take in the promised blocks, or as many of them as there are."""
        self._have.update(known)
        self._promised = ()

    def decode(self) -> None:
        """Carry out the plan, and hash what it makes. The sources need not have been checked yet."""
        buffers = self.wanted | self._have
        for step in self._steps:
            targets = [buffers[block] for block in step.targets]
            step.schedule.run([buffers[block][: len(targets[0])] for block in step.sources], targets)
            self._decoded.update(zip(step.targets, map(blocks.checksum, targets), strict=True))

    def finish(self) -> bool:
        """Check the reads and what they decode to. Return False if some failed, so it needs another plan."""
        state, reads, self.reads = self._state, self.reads, []
        for read in reads:
            read.offer_table(state)
        for block in [block for read in reads for block in read.check(state)]:
            del self._have[block]
            self._bad.add(block)
        if not self._needed <= self._have.keys():
            return False
        for block in self.lost:
            is_gone = state.reads.lacks(block.member, block.object_name)
            (state.reads.troubled if is_gone else self.read_around).add(block.member)
        if self._steps and not self._decoded:
            self.decode()
        self._have.clear()  # This frees the sources' buffers.
        self.lost -= {b for b, digest in self._decoded.items() if blocks.has_checksum(state, b, digest)}
        # Where decoding gave nothing, try the stored copies that were passed over.
        if untried := {block: self.wanted[block] for block in self.lost - self._bad}:
            self.lost -= untried.keys() - blocks.load(state, untried)
        return True

    def good_blocks(self) -> blocks.Buffers:
        """Return the wanted blocks that are not lost."""
        return {block: data for block, data in self.wanted.items() if block not in self.lost}


def require(state: ArrayState, wanted: Collection[Block]) -> blocks.Buffers:
    """Return the bytes of blocks from any segments, or raise `DataLost`."""
    found: blocks.Buffers = {}
    for segment in {block.segment for block in wanted}:
        fetch = Fetch(
            state, BlockBatch([block for block in dict.fromkeys(wanted) if block.segment == segment])
        )
        fetch.run()
        if fetch.lost:
            raise state.reads.loss()
        found |= fetch.wanted
    return found
