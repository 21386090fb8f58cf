"""Simulated annealing over a code's checks, for sizes with too many codes to try.

A run starts from small checks that cover all drives, so the limit on reads holds from the first step on.
Budgets count steps and not time, so a seed gives the same codes on every machine.
"""

import itertools
import math
import random

import numpy as np

from analysis.risk.system import Mission
from analysis.runs import Progress
from analysis.search.xor_codes.binary import (
    Checks,
    Masks,
    all_sums,
    krawtchouk,
    parity_rows,
    repairs_within,
    systematic,
)

_RUNS, _STEPS, _SUMS = 8, 5000, 40_000_000
"""A run takes so many steps, unless it would look at more sums of checks than this."""

_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24)
"""The lower limits on reads that are searched too, with a quarter of the runs."""

_SOFT_ODDS = 0.05
"""The walk takes drives to be down this often. At the true odds, it could never cross to a worse distance."""

_HOT, _COLD = 0.15, 0.01


def good_codes(
    data: int, parity: int, max_reads: int, mission: Mission, chooser: random.Random, progress: Progress
) -> list[Checks]:
    """Return the best code found within `max_reads`, and the best within some lower limits."""
    drives = data + parity
    limits = [reads for reads in _LADDER if reads < max_reads and parity * (reads + 1) >= drives]
    runs = [(reads, run) for reads in limits for run in range(_RUNS // 4)]
    runs += [(max_reads, run) for run in range(_RUNS)]
    best: dict[int, tuple[float, Checks]] = {}
    for done, (reads, run) in enumerate(runs, 1):
        start = _start(drives, parity, reads, run % 4, chooser)
        found = _anneal(start, drives, reads, mission.mttr_hours / mission.mttf_hours, chooser)
        best[reads] = min(found, best.get(reads, found))
        progress(done, len(runs))
    return [systematic(sorted(parity_rows(checks, drives)), data) for _, checks in best.values()]


def neighbour(checks: Checks, drives: int, chooser: random.Random) -> Checks:
    """Add a drive to a check or remove it, or exchange two drives in one check or in two."""
    changed = list(checks)
    # Small checks are seldom chosen, since most changes to them break the limit on reads.
    one, other = chooser.choices(range(len(checks)), [check.bit_count() for check in checks], k=2)
    inside = [drive for drive in range(drives) if checks[one] >> drive & 1]
    pair = 1 << chooser.choice(inside) | 1 << chooser.randrange(drives)
    move = chooser.randrange(3)
    changed[one] ^= pair if move else 1 << chooser.randrange(drives)
    if move == 2 and other != one:
        changed[other] ^= pair
    return tuple(changed)


def _start(drives: int, parity: int, reads: int, extra_groups: int, chooser: random.Random) -> Checks:
    """Return the fewest groups that cover the drives, some more groups, and random checks for the rest."""
    fewest = math.ceil(drives / (reads + 1))
    while True:
        checks = [sum(1 << drive for drive in range(first, drives, fewest)) for first in range(fewest)]
        if checks[-1].bit_count() == 1:  # Pairs leave one of an odd number over, which makes a third copy.
            checks[-1] |= 1
        for _ in range(min(extra_groups, parity - fewest)):
            checks.append(sum(1 << drive for drive in chooser.sample(range(drives), reads + 1)))
        checks += _wide_checks(drives, fewest, parity - len(checks), chooser)
        if is_valid(tuple(checks), drives, reads):
            return tuple(checks)


def _wide_checks(drives: int, groups: int, count: int, chooser: random.Random) -> list[int]:
    """Return random checks that tell the drives of each group apart, as far as `count` checks can.

    Two drives that are in the same checks are a fatal pair, and a walk is slow to remove many such pairs.
    """
    columns = [0] * drives
    for first in range(groups):
        members = range(first, drives, groups)
        distinct = chooser.sample(range(1 << count), min(len(members), 1 << count))
        for drive, column in zip(members, itertools.cycle(distinct)):
            columns[drive] = column
    return [sum((column >> at & 1) << drive for drive, column in enumerate(columns)) for at in range(count)]


def is_valid(checks: Checks, drives: int, reads: int) -> bool:
    """Whether the checks are independent, leave no drive empty, and repair each drive within `reads`."""
    return _codewords_by_weight(checks, drives, reads) is not None


def _codewords_by_weight(checks: Checks, drives: int, reads: int) -> Masks | None:
    sums = all_sums(np.array(checks))
    sizes = np.bitwise_count(sums)
    if not repairs_within(sums, sizes, drives, reads):
        return None
    by_size = np.bincount(sizes, minlength=drives + 1)
    return None if by_size[0] > 1 or by_size[1] else by_size @ krawtchouk(drives) >> len(checks)


def _anneal(
    checks: Checks, drives: int, reads: int, odds: float, chooser: random.Random
) -> tuple[float, Checks]:
    """Return the least rate of loss met on a walk, in arbitrary units, and its code.

    The rate is a union bound: the drives of a codeword of weight w all go down at a rate of w · odds^w.
    """
    weights = np.arange(drives + 1)
    soft, true = weights * _SOFT_ODDS**weights, weights * odds**weights
    steps = min(_STEPS, _SUMS >> len(checks))
    best, current, candidate = (math.inf, checks), math.inf, checks
    for step in range(steps):
        if (codewords := _codewords_by_weight(candidate, drives, reads)) is not None:
            best = min(best, (float(codewords @ true), candidate))
            score, temperature = math.log(codewords @ soft), _HOT * (_COLD / _HOT) ** (step / steps)
            if score <= current + temperature * chooser.expovariate(1):
                checks, current = candidate, score
        candidate = neighbour(checks, drives, chooser)
    return best
