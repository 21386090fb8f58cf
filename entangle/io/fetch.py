"""Fetch one segment's blocks: read those that can be read, and decode the rest from others."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Self

from entangle.drives.watchdog import Abandoned
from entangle.errors import DataLost, OutOfReach, StoreError
from entangle.format.records import Block
from entangle.io import blocks
from entangle.io.buffers import BufferPool
from entangle.layouts.base import Step
from entangle.state.array_state import ArrayState


class Fetch:
    """`run` does it all. Or `plan`, perform the `reads` and `take` each, until `is_ready` to `decode`.

    The `spared` members are read only if the others fall short, and the `skipped` ones only if those do too.
    The `promised` blocks count as known, and must be given to `receive` before decoding.
    """

    def __init__(
        self,
        state: ArrayState,
        wanted: Mapping[Block, memoryview],
        pool: BufferPool,
        spared: Collection[int] = (),
        skipped: Collection[int] = (),
        promised: Collection[Block] = (),
    ) -> None:
        self._state, self._pool, self.wanted = state, pool, wanted
        self.spared, self._skipped, self._promised = spared, skipped, promised
        self.segment = next(iter(wanted)).segment
        self._have: blocks.Buffers = {}
        self._bad: set[Block] = set()
        self._needed: set[Block] = set()
        self._steps: list[Step] = []
        self.data = memoryview(b"")
        """From `into_new_buffers`, all the wanted blocks end to end."""
        self.lost: set[Block] = set()
        """Once decoded, the wanted blocks that could be neither read nor decoded."""
        self.met: set[Block] = set()
        """The damaged blocks that were found among the others."""
        self.read_around: set[int] = set()
        """The slow members whose wanted blocks the plan decodes."""
        self.source_bytes = 0
        self.timings: list[tuple[int, int, float]] = []
        """The member, bytes and seconds of each read that `run` made."""
        self.dropped = False
        """Set it to have `run` on another thread stop after its present read."""

    @classmethod
    def into_new_buffers(
        cls,
        state: ArrayState,
        wanted: Collection[Block],
        pool: BufferPool,
        spared: Collection[int],
        skipped: Collection[int],
        promised: Collection[Block],
    ) -> Self:
        """Return a fetch with buffers from the pool."""
        data, buffers = blocks.carve(wanted, pool)
        fetch = cls(state, buffers, pool, spared, skipped, promised)
        fetch.data = data
        return fetch

    def run(self) -> None:
        """Read and decode on this thread."""
        while True:
            for read in self.reads(self.plan()):
                self.take_in(read, partial(self._perform, read))
            if self.is_ready:
                return self.decode()

    def _perform(self, read: blocks.Read) -> int:
        try:
            return read.perform(self._state.slots[read.member].drive)
        finally:
            self.timings.append((read.member, read.size_bytes, read.seconds))
            if self.dropped:
                raise Abandoned

    def plan(self, slow: Collection[int] = (), arrived: Collection[Block] = ()) -> set[Block]:
        """Return the blocks still to be taken in. Those of `slow` members are decoded, if they all can be.

        `arrived` blocks have been read, but not taken in yet.
        """
        state, wanted, bad = self._state, self.wanted, self._bad
        at_hand = {*self._have, *self._promised, *arrived}
        unusable: dict[tuple[int, int], bool] = {}
        avoided: frozenset[int]

        def erased(block: Block) -> bool:
            segment, _, position = block
            if (key := (segment.id, position)) not in unusable:
                member = segment.drives[position]
                unusable[key] = member in avoided or state.lacks(member, segment.name(position))
            return block in bad or (unusable[key] and block not in at_hand)

        skipped = frozenset(self._skipped)
        choices = skipped.union(slow, self.spared), skipped.union(slow), skipped, frozenset[int]()
        for avoided in dict.fromkeys(choices):  # noqa: B007
            unusable.clear()
            missing = set(filter(erased, wanted))
            direct = wanted.keys() - missing
            self._steps = state.layout.plan(missing, erased, at_hand | direct) if missing else []
            if sum(len(step.targets) for step in self._steps) == len(missing):
                break
        self.lost, self.read_around = missing, set()
        for position in {position for _, _, position in missing}:
            member = self.segment.drives[position]
            if state.lacks(member, self.segment.name(position)):
                state.troubled.add(member)
            elif member in slow and member in avoided:
                self.read_around.add(member)
        self._needed = direct | {block for step in self._steps for block in step.sources} - missing
        return self._needed.difference(self._have, self._promised)

    def reads(self, needed: Collection[Block]) -> list[blocks.Read]:
        """Return the requests for these blocks, with buffers for those that are only needed to decode."""
        buffers = {block: self.wanted[block] for block in needed if block in self.wanted}
        if len(buffers) < len(needed):
            room, sources = blocks.carve([block for block in needed if block not in buffers], self._pool)
            self.source_bytes += len(room)
            buffers.update(sources)
        return blocks.reads(buffers)

    def take_in(self, read: blocks.Read, outcome: Callable[[], int]) -> None:
        """Take in a read. `outcome` is as for `Read.check`."""
        failed = read.check(self._state, outcome)
        self._have.update(zip(read.run, read.buffers, strict=True))
        for block in failed:
            del self._have[block]
            self._bad.add(block)
            if block not in self.wanted and self._state.is_bad(block):
                self.met.add(block)

    def receive(self, known: Mapping[Block, memoryview]) -> None:
        """Take in the promised blocks, or as many of them as there are."""
        self._have.update(known)
        self._promised = ()

    @property
    def is_ready(self) -> bool:
        """Whether all that the plan needs is at hand."""
        return self._needed <= self._have.keys()

    def decode(self) -> None:
        """Carry out the plan, and check what it makes."""
        have = self._have
        for step in self._steps:
            if all(block in have for block in step.sources):
                targets = [self.wanted[block] for block in step.targets]
                step.schedule.run([have[block][: len(targets[0])] for block in step.sources], targets)
                for block, data in zip(step.targets, targets, strict=True):
                    if blocks.passes(self._state, block, data):
                        have[block] = data
                        self.lost.discard(block)
        have.clear()  # This frees the sources' buffers.
        if self.lost:
            self._read_lost_blocks()

    def _read_lost_blocks(self) -> None:
        """Try the stored copies that were passed over, since decoding gave nothing better."""
        untried = {block: self.wanted[block] for block in self.lost - self._bad}
        self.lost -= untried.keys() - blocks.load(self._state, untried)

    def made(self) -> blocks.Buffers:
        """Return the wanted blocks that are good."""
        return {block: data for block, data in self.wanted.items() if block not in self.lost}


def loss(state: ArrayState) -> StoreError:
    """Return the error for blocks that a fetch has lost."""
    state.refuse_if_forbidden()
    names = ", ".join(state.names(state.troubled))
    if why := state.why_out_of_reach(state.troubled):
        return OutOfReach("\n".join([f"too many blocks on {names} cannot be read just now.", *why]))
    return DataLost(f"too many blocks are missing or damaged on {names}")


def require(state: ArrayState, wanted: Mapping[Block, memoryview]) -> None:
    """Fill the buffers of blocks from any segments, or raise `DataLost`."""

    for segment in {block.segment for block in wanted}:
        fetch = Fetch(state, {b: data for b, data in wanted.items() if b.segment == segment}, BufferPool(0))
        fetch.run()
        if fetch.lost:
            raise loss(state)
