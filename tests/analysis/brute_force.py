"""Fatal sets and loss probabilities the slow, plain way, sharing no code with the product."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.linalg import expm


@cache
def _product(a, b):
    result = 0
    for bit in range(8):
        result ^= a if b >> bit & 1 else 0
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return result


def _rank(rows):
    rank = 0
    while rows := [row for row in rows if any(row)]:
        pivot = rows.pop()
        at = next(column for column, factor in enumerate(pivot) if factor)
        rows = [
            [_product(x, pivot[at]) ^ _product(y, row[at]) for x, y in zip(row, pivot, strict=True)]
            if row[at]
            else row
            for row in rows
        ]
        rank += 1
    return rank


@cache
def survived_sets(code):
    """Return every set of drive names whose loss leaves the generator at full rank."""
    rows = dict(zip(code.drives, code.matrix.tolist(), strict=True))
    return frozenset(
        frozenset(failed)
        for size in range(code.n - code.k + 1)
        for failed in combinations(code.drives, size)
        if _rank([row for drive, row in rows.items() if drive not in failed]) == code.k
    )


def fatal_counts(code, failed=()):
    left, safe = [drive for drive in code.drives if drive not in failed], survived_sets(code)
    return tuple(
        sum(frozenset((*failed, *more)) not in safe for more in combinations(left, size))
        for size in range(len(left) + 1)
    )


def minimal_sets(code, size, failed=()):
    left, safe = [drive for drive in code.drives if drive not in failed], survived_sets(code)
    return [
        more
        for more in combinations(left, size)
        if (lost := frozenset((*failed, *more))) not in safe and all(lost - {d} in safe for d in more)
    ]


def loss_probabilities(code, mttf_hours, mttr_hours, hours):
    """Return the loss probability from each survived set. It is good to about 1e-13, absolutely."""
    numbers = {failed: number for number, failed in enumerate(sorted(survived_sets(code), key=sorted))}
    generator = np.zeros((len(numbers) + 1, len(numbers) + 1))
    for failed, number in numbers.items():
        for drive in code.drives:
            rate = 1 / (mttr_hours if drive in failed else mttf_hours)
            generator[number, numbers.get(failed ^ {drive}, -1)] += rate
            generator[number, number] -= rate
    lost = expm(generator * hours)[:, -1]
    return {failed: lost[number] for failed, number in numbers.items()}
