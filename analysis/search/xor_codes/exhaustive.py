"""Try every XOR code of one size, up to the order of its data drives and of its parities.

The smallest fatal sets give a lower bound on a code's loss. Only the codes that this does not rule out have
all their fatal sets counted.
"""

from collections.abc import Iterator
from functools import cache
from math import comb, factorial, inf, prod

import numpy as np

from analysis.risk.lumped import lumped_loss
from analysis.risk.system import Mission
from analysis.runs import Progress
from analysis.search.xor_codes.binary import Checks, Masks, all_sums, krawtchouk, repairs_within

_MAX_CODES, _MAX_SUMS = 200_000, 40_000_000
_SUMS_AT_ONCE = 2**17


def within_reach(data: int, parity: int) -> bool:
    """Whether the search takes only seconds."""
    width, height = sorted((data, parity))
    codes = comb(2**width - 2 + height, height) // factorial(width)
    return codes <= _MAX_CODES and codes << parity <= _MAX_SUMS


def safest_codes(
    data: int, parity: int, max_reads: int, mission: Mission, progress: Progress
) -> list[Checks]:
    """Return the safest code for each number of repair reads at which it beats all that read less."""
    drives = data + parity
    matrices = np.fromiter(sorted_matrices(*sorted((data, parity))), (np.int64, max(data, parity)))
    rows = _transposed(matrices, parity) if parity < data else matrices
    checks = rows | 1 << data + np.arange(parity)
    step, parts = max(1, _SUMS_AT_ONCE >> parity), []
    for first in range(0, len(checks), step):
        parts.append(_summaries(checks[first : first + step], drives, max_reads))
        progress(min(first + step, len(checks)), len(checks))
    reads, smallest, number = np.concatenate(parts, axis=1)
    loss = cache(lambda fatal: lumped_loss(drives, fatal, mission))
    best, lowest = [], inf
    for limit in range(1, max_reads + 1):
        leader, chosen = None, reads == limit
        kinds = set(zip(smallest[chosen].tolist(), number[chosen].tolist(), strict=True))
        for size, count in sorted(kinds, key=lambda kind: (-kind[0], kind[1])):
            # At best, no later failure is fatal until the parities run out.
            if loss((*[0] * size, count, *[0] * (parity - size))) > lowest:
                continue
            members = np.flatnonzero(chosen & (smallest == size) & (number == count))
            for member, fatal in zip(members, _fatal_counts(matrices[members], data, parity), strict=True):
                if loss(fatal) < lowest:
                    leader, lowest = member, loss(fatal)
        if leader is not None:
            best.append(tuple(checks[leader].tolist()))
    return best


def sorted_matrices(width: int, height: int) -> Iterator[tuple[int, ...]]:
    """Yield binary matrices with no zero row, one or more from each class under row and column permutations.

    The lexicographically least matrix of a class is among them. In it, no permutation of the columns that
    are equal so far can make a row, or any later one, less than that row.
    """

    @cache
    def least(blocks: tuple[int, ...]) -> list[int]:
        """For each row, its least form: within each block of equal columns, the ones move to the low end."""
        return [
            sum((block & -block) * ((1 << (row & block).bit_count()) - 1) for block in blocks)
            for row in range(1 << width)
        ]

    def extend(
        rows: tuple[int, ...], blocks: tuple[int, ...], allowed: list[int]
    ) -> Iterator[tuple[int, ...]]:
        lowered = least(blocks)
        for row in allowed:
            if lowered[row] != row:
                continue
            if len(rows) + 1 == height:
                yield (*rows, row)
            else:
                split = tuple(part for block in blocks for part in (block & row, block & ~row) if part)
                yield from extend((*rows, row), split, [later for later in allowed if lowered[later] >= row])

    return extend((), ((1 << width) - 1,), list(range(1, 1 << width)))


def _transposed(matrices: Masks, width: int) -> Masks:
    places = 1 << np.arange(matrices.shape[1])
    return np.stack([(matrices >> column & 1) @ places for column in range(width)], axis=1)


def _summaries(checks: Masks, drives: int, max_reads: int) -> Masks:
    """Return each code's repair reads (0 if too many), and its smallest fatal sets' size and number."""
    codes, parity = checks.shape
    sums = all_sums(checks.T)
    sizes = np.bitwise_count(sums)
    reads = np.zeros(codes, np.int64)
    for limit in range(max_reads, 0, -1):
        reads[repairs_within(sums, sizes, drives, limit)] = limit
    reads[(sizes[1:] == 1).any(axis=0)] = 0  # A parity of no data drives holds nothing.
    slots = sizes + (drives + 1) * np.arange(codes)
    by_size = np.bincount(slots.ravel(), minlength=codes * (drives + 1)).reshape(codes, -1)
    by_weight = by_size @ krawtchouk(drives)[:, 1 : parity + 2] >> parity
    first = (by_weight > 0).argmax(axis=1)
    return np.stack([reads, first + 1, by_weight[np.arange(codes), first]])


def _fatal_counts(matrices: Masks, data: int, parity: int) -> Iterator[tuple[int, ...]]:
    """Yield each code's counts of fatal sets, by size.

    A matrix's rows and the unit vectors are one point for each drive. With fewer parities than data drives
    they are the columns of the check matrix, and a loss is survived if its points are independent. Otherwise
    they are those of the generator, and the points that are left must span the space. Both kinds of set are
    counted from the number of points in each subspace, by Möbius inversion.
    """
    drives, width = data + parity, min(data, parity)
    contains, dimensions = _subspaces(width)
    terms = np.zeros((width + 1, drives + 1, drives + 1), np.int64)
    for dimension, points, failed in np.ndindex(width + 1, drives + 1, parity + 1):
        size, rank = (failed, failed) if parity < data else (drives - failed, data)
        if (gap := rank - dimension) >= 0:
            mobius = (-1) ** gap * 2 ** comb(gap, 2)
            terms[dimension, points, failed] = (
                comb(points, size) * mobius * _gaussian_binomial(width - dimension, gap)
            )
    sets = np.array([comb(drives, failed) for failed in range(drives + 1)])
    by_slot = terms.reshape(-1, drives + 1)
    slots_of_units = dimensions * (drives + 1) + contains[1 << np.arange(width)].sum(axis=0)
    for matrix in matrices:
        slots = slots_of_units + contains[matrix].sum(axis=0)
        yield tuple((sets - np.bincount(slots, minlength=len(by_slot)) @ by_slot).tolist())


@cache
def _subspaces(width: int) -> tuple[Masks, Masks]:
    """Return at [vector, subspace] of GF(2)^width whether one is in the other, and the dimensions."""
    spaces = [frozenset([0])]
    for top in (1 << bit for bit in range(width)):
        spaces += [
            space | {vector ^ top ^ shift for vector in space}
            for space in spaces
            for shift in range(top)
            if all(shift <= shift ^ vector for vector in space)
        ]
    contains = np.array([[vector in space for space in spaces] for vector in range(1 << width)], np.int64)
    return contains, np.array([len(space).bit_length() - 1 for space in spaces])


def _gaussian_binomial(whole: int, part: int) -> int:
    """Return the number of subspaces of `part` dimensions in GF(2)^whole."""
    return prod((1 << whole - i) - 1 for i in range(part)) // prod((2 << i) - 1 for i in range(part))
