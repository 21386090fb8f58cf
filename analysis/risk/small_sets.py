"""The smallest of a code's minimal fatal sets, as far as a quick search finds them."""

from collections.abc import Iterator
from itertools import islice

from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from codes import Code


def small_fatal_sets(
    code: Code, extra_sizes: int, most: int, steps: int = 60_000
) -> Iterator[tuple[int, ...]]:
    """Yield up to `most` sets of positions: the smallest, and those up to `extra_sizes` larger."""
    search, room, sizes = MinimalSets(code, steps=steps), most, 0
    try:
        for size in range(code.proven_tolerance + 1, code.n - code.k + 2):
            for roles in islice(search.of_size(size), room):
                room -= 1
                yield code.indices(roles)
            sizes += room < most
            if sizes > extra_sizes:
                return
    except OutOfSteps:
        return  # The sets so far are the smallest, which matter most.
