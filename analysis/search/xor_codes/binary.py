"""XOR codes as bit masks, which are quick to judge in bulk.

A *check* is a set of drives whose XOR is zero, with bit i for drive i. A code with M parities is M
independent checks. Each sum of them is a check too, and repairs any of its drives from the others.
"""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np
from numpy.typing import NDArray

Masks = NDArray[np.int64]
Checks = tuple[int, ...]


def all_sums(checks: Masks) -> Masks:
    """Return the 2^M sums of M checks, along the first axis. Further axes hold several codes."""
    sums = np.zeros((1 << len(checks), *checks.shape[1:]), np.int64)
    for at, check in enumerate(checks):
        np.bitwise_xor(sums[: 1 << at], check, out=sums[1 << at : 2 << at])
    return sums


def repairs_within(sums: Masks, sizes: NDArray[np.uint8], drives: int, reads: int) -> NDArray[np.bool_]:
    """Return whether each drive is in a check with at most `reads` others. `sizes` count the sums' drives."""
    return np.asarray(np.bitwise_or.reduce(sums * (sizes <= reads + 1)) == (1 << drives) - 1)


@cache
def krawtchouk(drives: int) -> Masks:
    """Return the matrix of the MacWilliams identity.

    The counts of a code's checks by size, times this matrix, are 2^M times the counts of its codewords by
    weight. The lightest codewords are the smallest fatal sets.
    """
    sizes = range(drives + 1)
    return np.array(
        [
            [sum((-1) ** j * comb(size, j) * comb(drives - size, w - j) for j in range(w + 1)) for w in sizes]
            for size in sizes
        ]
    )


def systematic(rows: Sequence[int], data: int) -> Checks:
    """Return the checks of the code in which each parity is the XOR of the data drives in its row."""
    return tuple(row | 1 << data + parity for parity, row in enumerate(rows))


def parity_rows(checks: Checks, drives: int) -> tuple[int, ...]:
    """Return each parity's data drives. Drives are renumbered only if the last M cannot be parities."""
    waiting, solved, data = list(checks), list[int](), list[int]()
    for drive in reversed(range(drives)):
        if pivot := next((check for check in waiting if check >> drive & 1), 0):
            waiting.remove(pivot)
            waiting = [check ^ pivot if check >> drive & 1 else check for check in waiting]
            solved = [pivot, *(check ^ pivot if check >> drive & 1 else check for check in solved)]
        else:
            data.insert(0, drive)
    return tuple(sum((check >> drive & 1) << at for at, drive in enumerate(data)) for check in solved)


def xor_spec(rows: Sequence[int]) -> str:
    """Return the spec of the code with these parity rows."""
    sums = ("+".join(f"D{at + 1}" for at in range(row.bit_length()) if row >> at & 1) for row in rows)
    return "xor:" + ",".join(sums)
