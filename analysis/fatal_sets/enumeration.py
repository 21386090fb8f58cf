"""Try sets of drives one by one, in compiled loops. This shares no arithmetic with `counting`'s walk."""

from math import comb

import numpy as np
from numba import njit

from analysis.fatal_sets.rank import INVERSES, PRODUCTS, Bytes, Ints, check_columns, survived_prefix
from analysis.runs import Progress, no_progress
from codes import Code


def enumerate_fatal(code: Code, max_failures: int, progress: Progress = no_progress) -> tuple[int, ...]:
    """Return how many sets of 0, 1, … `max_failures` drives are fatal, however long that takes."""
    safe = np.zeros(max_failures + 1, np.int64)
    safe[0] = 1
    columns, depth = check_columns(code), min(max_failures, code.n - code.k)
    for first in range(code.n if depth else 0):
        _visit(columns, first, depth, safe)
        progress(comb(code.n, depth) - comb(code.n - first - 1, depth), comb(code.n, depth))
    return tuple(comb(code.n, size) - int(count) for size, count in enumerate(safe))


def sample_fatal(code: Code, max_failures: int, samples: int, seed: int) -> list[int]:
    """Return, for each size, how many of `samples` random sets of drives are fatal."""
    survived = _survived_prefixes(check_columns(code), max_failures, samples, np.random.default_rng(seed))
    return [int((survived < size).sum()) for size in range(max_failures + 1)]


@njit(cache=True)
def _visit(columns: Bytes, first: int, depth: int, safe: Ints) -> None:
    """Tally the survived sets that start with `first`.

    `reduced[d]` holds the later drives' rows modulo the d drives chosen, so one more drive is fatal when
    its row is zero there. The supersets of a fatal set are never visited.
    """
    drives, width = columns.shape
    reduced = np.empty((depth, drives, width), np.uint8)
    for drive in range(drives):
        for at in range(width):
            reduced[0, drive, at] = columns[drive, at]
    chosen = np.empty(depth, np.int64)
    chosen[0], level = first - 1, 0
    while True:
        chosen[level] += 1
        drive = chosen[level]
        if level == 0 and drive > first:
            return
        if drive == drives:
            level -= 1
            continue
        pivot = 0
        while pivot < width and reduced[level, drive, pivot] == 0:
            pivot += 1
        if pivot == width:
            continue
        safe[level + 1] += 1
        if level + 1 < depth:
            inverse = INVERSES[reduced[level, drive, pivot]]
            for later in range(drive + 1, drives):
                factor = PRODUCTS[inverse, reduced[level, later, pivot]]
                for at in range(width):
                    product = PRODUCTS[factor, reduced[level, drive, at]]
                    reduced[level + 1, later, at] = reduced[level, later, at] ^ product
            level += 1
            chosen[level] = drive


@njit(cache=True)
def _survived_prefixes(columns: Bytes, size: int, samples: int, random: np.random.Generator) -> Ints:
    order = np.arange(len(columns))
    survived = np.empty(samples, np.int64)
    for sample in range(samples):
        for place in range(size):
            other = place + int(random.random() * (len(order) - place))
            order[place], order[other] = order[other], order[place]
        survived[sample] = survived_prefix(columns, order[:size])
    return survived
