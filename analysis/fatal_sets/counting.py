"""Count fatal sets exactly without listing them, by dynamic programming in pure Python.

A set is survived when its columns of the parity-check matrix are independent. The drives are taken one by
one. The failures so far matter to the remaining drives only through one subspace: the intersection of the
failed columns' span with the span of the remaining columns. Sets with the same subspace are counted together,
so the work follows the number of subspaces, which is small for chains, mirrors and LRCs.

A *tally* is a polynomial packed into an int: slot f holds the number of sets with f failures.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from math import comb

from codes import Code, field

QUICK_STEPS = 40_000
"""A budget that takes a fraction of a second. One step handles one subspace for one drive."""

Space = tuple[int, ...]
"""A basis in reduced echelon form, largest first, so that equal spaces are equal tuples."""


def count_fatal(
    code: Code, max_failures: int | None = None, failed: Iterable[str] = (), steps: int = QUICK_STEPS
) -> tuple[int, ...]:
    """Return how many sets of 0, 1, … `max_failures` more drives are fatal, now that `failed` are gone.

    Every count is exact. Where `steps` do not suffice, the tuple stops at a smaller size.
    """
    return _count_fatal(code, max_failures, code.indices(failed), steps)


@lru_cache(maxsize=256)
def _count_fatal(code: Code, max_failures: int | None, lost: tuple[int, ...], steps: int) -> tuple[int, ...]:
    left, spare = code.n - len(lost), code.n - code.k - len(lost)
    largest = left if max_failures is None else min(max_failures, left)
    proven = code.proven_tolerance - len(lost)
    wanted = min(largest, spare)
    safe = [comb(left, size) for size in range(min(proven, wanted) + 1)]
    if not code.survives(code.drives[drive] for drive in lost):
        safe, wanted = [], -1
    elif proven < wanted:
        safe = max(safe, _walk(route(code, lost), wanted, steps), key=len)
    if len(safe) > wanted:
        safe += [0] * (largest - wanted)  # More failures than parities are always fatal.
    return tuple(comb(left, size) - count for size, count in enumerate(safe))


def convolve(left: Sequence[int], right: Sequence[int], terms: int | None = None) -> tuple[int, ...]:
    """Count by size the unions of two sets that are chosen apart, for the first `terms` sizes or for all."""
    counts = ([0] * (len(left) + len(right) - 1))[:terms]
    for size, ways in enumerate(left[:terms]):
        for other_size, other_ways in enumerate(right[: len(counts) - size] if ways else ()):
            counts[size + other_size] += ways * other_ways
    return tuple(counts)


@lru_cache(maxsize=64)
def _walking_order(code: Code) -> tuple[int, ...]:
    """Order the drives so that few parity checks are half visited at once, to keep the subspaces few."""
    checks = [(set(field.support(check)), field.weight(check)) for check in code.checks]
    order: list[int] = []
    while checks:
        nearest = set(min(checks, key=lambda check: (len(check[0]), -check[1]))[0])
        order += sorted(nearest)
        checks = [(rest, weight) for drives, weight in checks if (rest := drives - nearest)]
    return (*order, *sorted(set(range(code.n)).difference(order)))


def route(code: Code, lost: Collection[int] = ()) -> list[tuple[int, int, int]]:
    """Return the drives that are not lost in the order to take them, each with its column and a ceiling.

    Columns are modulo the lost ones. In their basis, the later drives span the vectors below the ceiling.
    """
    span, stops = field.Span(code.check_columns[drive] for drive in lost), []
    for drive in reversed(_walking_order(code)):
        if drive not in lost:
            ceiling = field.unit(len(span) - len(lost))
            span.add(code.check_columns[drive], ceiling)
            stops.append((drive, span.reduce(code.check_columns[drive])[1], ceiling))
    return stops[::-1]


def widen(space: Space, column: int) -> Space | None:
    """Return the space with the column added, or None if it is there already."""
    for vector in space:
        if factor := column >> vector.bit_length() - 1 & 0xFF:
            column ^= field.scale(vector, factor)
    if not column:
        return None
    pivot = column.bit_length() - 1 & ~7
    column = field.scale(column, field.inverse(column >> pivot))
    basis = [v ^ field.scale(column, factor) if (factor := v >> pivot & 0xFF) else v for v in space]
    return tuple(sorted([*basis, column], reverse=True))


def _walk(stops: Sequence[tuple[int, int, int]], last_slot: int, steps: int) -> list[int]:
    """Count the independent sets of 0, 1, … `last_slot` columns.

    If there are too many subspaces for the budget of `steps`, the highest slots are dropped from the result.
    """
    bits = len(stops) + 1
    tallies: dict[Space, int] = {(): 1}
    finished = 0
    for position, (_, column, ceiling) in enumerate(stops):
        room = steps // (len(stops) - position)
        if len(tallies) > room:
            first_slots = sorted(((tally & -tally).bit_length() - 1) // bits for tally in tallies.values())
            last_slot = min(last_slot, first_slots[room])
        growing = (1 << last_slot * bits) - 1
        following: dict[Space, int] = defaultdict(int)
        for space, tally in tallies.items():
            if not (ways := tally & growing):
                finished += tally
                continue
            steps -= 1
            following[space[1:] if space and space[0] >= ceiling else space] += tally
            if wider := widen(space, column):
                following[wider[1:] if wider[0] >= ceiling else wider] += ways << bits
        tallies = following
    finished += sum(tallies.values())
    return [finished >> slot * bits & (1 << bits) - 1 for slot in range(last_slot + 1)]
