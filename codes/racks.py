"""Repair across racks, where each other rack sends one partial sum in place of its blocks.

A wanted block is a sum of multiples of its helpers, so the helpers in one rack can add up their own part of
it. The cost is then the number of other racks that help. After Hu and others, Optimal Repair Layering for
Erasure-Coded Data Centers.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from codes import field, least_reads, repair
from codes.schedule import Schedule, schedule

_MOST_WORK = 1_000_000
"""The budget for trying sets of racks, in sets × n²."""

Racks = tuple[tuple[int, ...], ...]


class PartialSums(NamedTuple):
    """One rack's part of a repair: `schedule` makes the blocks that it sends from those on `reads`."""

    reads: tuple[int, ...]
    schedule: Schedule


class RackRepair(NamedTuple):
    """How one rack remakes its `wanted` blocks: from its own `reads`, followed by the `incoming` sums."""

    wanted: tuple[int, ...]
    reads: tuple[int, ...]
    incoming: tuple[PartialSums, ...]
    schedule: Schedule

    @property
    def cross_rack_blocks(self) -> int:
        """The number of blocks that other racks send."""
        return sum(len(sums.schedule.order) for sums in self.incoming)

    def run(self, blocks: Mapping[int, bytes]) -> tuple[list[bytes], list[bytes]]:
        """Return the wanted blocks, and the partial sums that the other racks sent for them."""
        sent = [
            block for sums in self.incoming for block in _run(sums.schedule, [blocks[d] for d in sums.reads])
        ]
        return _run(self.schedule, [*(blocks[drive] for drive in self.reads), *sent]), sent


def _run(steps: Schedule, sources: Sequence[bytes]) -> list[bytes]:
    targets = [bytearray(len(sources[0])) for _ in steps.order]
    steps.run(sources, targets)
    return list(map(bytes, targets))


def choose_recipe(
    rows: Sequence[int], racks: Racks, alive: Sequence[int], drive: int, fewest: int, is_mds: bool
) -> int:
    """Return a recipe for `drive` with the fewest other racks found, and then the fewest reads.

    `fewest` is the recipe that takes no notice of racks.
    """
    home = next(rack for rack in racks if drive in rack)
    own = [member for member in home if member in alive]
    others = [[member for member in rack if member in alive] for rack in racks if rack != home]
    others = sorted(filter(None, others), key=len, reverse=True)

    def cost(recipe: int) -> tuple[int, int, int]:
        reads = set(field.support(recipe))
        return sum(not reads.isdisjoint(rack) for rack in others), len(reads), len(reads.difference(own))

    def within(chosen: Sequence[list[int]]) -> list[int]:
        return repair.recipes_from(rows, [*own, *itertools.chain(*chosen)], [drive]) or []

    helping = [rack for rack in others if any(field.at(fewest, member) for member in rack)]
    best = min([*within(others), *within(helping), fewest], key=cost)
    if is_mds:  # Any k blocks serve, so the fullest racks are the best.
        return best
    # Fewer racks are tried first. A code too wide for all the sets to be tried keeps the best so far.
    sizes = range(cost(best)[0] + 1)
    sets = itertools.chain.from_iterable(itertools.combinations(others, size) for size in sizes)
    for chosen in itertools.islice(sets, _MOST_WORK // (len(rows) + 10) ** 2):
        if len(chosen) > cost(best)[0]:
            break
        if found := within(chosen):
            checks = repair.checks_among(rows, [*own, *itertools.chain(*chosen)])
            best = min(best, *least_reads.search(found, checks, repair.QUICK_STEPS)[0], key=cost)
    return best


def split_by_rack(racks: Racks, recipes: dict[int, int]) -> tuple[RackRepair, ...]:
    """Return a repair for each rack that holds wanted drives, given each of those drives' recipe."""
    return tuple(
        _rack_repair(home, racks, {drive: recipe for drive, recipe in recipes.items() if drive in home})
        for home in racks
        if not recipes.keys().isdisjoint(home)
    )


def _rack_repair(home: tuple[int, ...], racks: Racks, recipes: dict[int, int]) -> RackRepair:
    used = least_reads.drives_used(recipes.values())
    own = tuple(drive for drive in home if field.at(used, drive))
    at_hand, incoming = list(map(field.unit, own)), []
    for rack in racks:
        reads = tuple(drive for drive in rack if field.at(used, drive))
        if reads and rack != home:
            mask, sent = 0xFF * sum(map(field.unit, reads)), field.Span()
            # A sum that follows from the rack's other sums need not be sent.
            sums = [recipe & mask for recipe in recipes.values() if sent.add(recipe & mask)]
            incoming.append(PartialSums(reads, repair.schedule_over(reads, sums)))
            at_hand += sums
    vectors = [*at_hand, *recipes.values()]
    last_step = repair.recipes_from(vectors, range(len(at_hand)), range(len(at_hand), len(vectors))) or []
    return RackRepair(tuple(recipes), own, tuple(incoming), schedule(last_step, len(at_hand)))
