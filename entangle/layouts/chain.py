"""Plan repairs in an open entanglement chain that continues across all the stripes of a segment.

Link i of the chain is a data block D(i) and a parity P(i) = P(i−1) + D(i), with P(−1) = 0. A parity is
known if good data blocks join it to a good parity or to the start, and a data block if the parities on
both its sides are. That is all that linear algebra allows, so this decoder misses nothing.
"""

from collections.abc import Collection, Container
from functools import lru_cache

from codes import field
from codes.schedule import Schedule, schedule
from entangle.format.records import Block, Segment
from entangle.layouts.base import DecodeStep, Erased


@lru_cache(maxsize=64)
def sum_of(count: int) -> Schedule:
    """Return the schedule that makes the XOR of this many blocks."""
    return schedule([field.pack(b"\1" * count)], count)


@lru_cache(maxsize=16)
def continuing_encoder(k: int) -> Schedule:
    """Return the encoder whose sources are the previous parity and then k data blocks."""
    return schedule([field.pack(b"\1" * (link + 2)) for link in range(k)], k + 1)


def plan(wanted: Collection[Block], erased: Erased, have: Container[Block]) -> list[DecodeStep]:
    """Return steps that make one segment's wanted blocks, each from the nearest good parities."""
    steps: list[DecodeStep] = []
    at_hand: set[Block] = set()

    def good(block: Block) -> bool:
        return block in at_hand or block in have or not erased(block)

    def cost(blocks: list[Block]) -> tuple[int, int]:
        return sum(block not in at_hand and block not in have for block in blocks), len(blocks)

    for block in sorted(
        wanted, key=lambda block: (block.stripe, block.position % block.segment.k, block.position)
    ):
        segment, stripe, position = block
        link = stripe * segment.k + position % segment.k
        # The blocks of a short last stripe are too short to help with a full one.
        last = segment.stripes - 1
        links = segment.k * (last + (segment.size_of(last) == segment.size_of(stripe)))
        after = _walk(segment, link, links, good)
        if position < segment.k:
            before = _walk(segment, link - 1, None, good)
            ways = [] if before is None or after is None else [before + after]
        else:
            ways = [way for way in (_walk(segment, link, None, good), after) if way is not None]
        if ways:
            sources = min(ways, key=cost)
            steps.append(DecodeStep(sources, [block], sum_of(len(sources))))
            at_hand.update(sources, [block])
    return steps


def _walk(segment: Segment, link: int, end: int | None, good: Erased) -> list[Block] | None:
    """Return blocks that sum to P(link), found by walking on towards link `end`, or back if that is None."""
    path: list[Block] = []
    while link >= 0:
        stripe, position = divmod(link, segment.k)
        if good(parity := Block(segment, stripe, segment.k + position)):
            return [*path, parity]
        crossed = link if end is None else link + 1
        if crossed == end or not good(data := Block(segment, *divmod(crossed, segment.k))):
            return None
        path.append(data)
        link += -1 if end is None else 1
    return path
