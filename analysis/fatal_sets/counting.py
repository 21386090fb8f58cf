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
        order = [drive for drive in walking_order(code) if drive not in lost]
        safe = max(safe, _walk(nested_columns(code, order, lost), wanted, steps), key=len)
    if len(safe) > wanted:
        safe += [0] * (largest - wanted)  # More failures than parities are always fatal.
    return tuple(comb(left, size) - count for size, count in enumerate(safe))


@lru_cache(maxsize=64)
def walking_order(code: Code) -> tuple[int, ...]:
    """Order the drives so that few parity checks are half visited at once, to keep the subspaces few."""
    checks = [(set(field.support(check)), field.weight(check)) for check in code.checks]
    order: list[int] = []
    while checks:
        nearest = set(min(checks, key=lambda check: (len(check[0]), -check[1]))[0])
        order += sorted(nearest)
        checks = [(rest, weight) for drives, weight in checks if (rest := drives - nearest)]
    return (*order, *sorted(set(range(code.n)).difference(order)))


def nested_columns(code: Code, order: Sequence[int], lost: Collection[int]) -> list[int]:
    """Return the columns modulo the lost ones, in a basis where each tail spans the lowest coordinates."""
    span = field.Span(code.check_columns[drive] for drive in lost)
    columns = []
    for drive in reversed(order):
        span.add(code.check_columns[drive], field.unit(len(span) - len(lost)))
        columns.append(span.reduce(code.check_columns[drive])[1])
    return columns[::-1]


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


def _walk(columns: Sequence[int], last_slot: int, steps: int) -> list[int]:
    """Count the independent sets of 0, 1, … `last_slot` columns.

    If there are too many subspaces for the budget of `steps`, the highest slots are dropped from the result.
    """
    bits = len(columns) + 1
    tallies: dict[Space, int] = {(): 1}
    finished = 0
    for position, column in enumerate(columns):
        room = steps // (len(columns) - position)
        if len(tallies) > room:
            first_slots = sorted(((tally & -tally).bit_length() - 1) // bits for tally in tallies.values())
            last_slot = min(last_slot, first_slots[room])
        growing = (1 << last_slot * bits) - 1
        ceiling = 1 << 8 * len(field.unpack(max(columns[position + 1 :], default=0)))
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
