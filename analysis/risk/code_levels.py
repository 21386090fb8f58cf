"""What a pool needs to know of a code that is not MDS, by the number of blocks that a stripe is missing.

All sets of missing blocks of one size are taken to be equally likely.
"""

import math
import random
from collections import Counter
from functools import lru_cache
from itertools import combinations
from statistics import fmean

from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.engines import furthest_counts
from analysis.fatal_sets.minimal import small_fatal_sets
from analysis.risk.logspace import log_hazard_of, log_struck, log_sum, log_tail_hazard
from analysis.risk.repair_times import reads_for
from codes import Code

_PLANNING_WORK, _FEWEST_PLANS = 2 * 10**7, 8
"""The budget for one level. A plan costs about the cube of the code's width times the blocks missing."""

_SETS_FOUND, _SEARCH_STEPS = 1000, 10_000


@lru_cache(maxsize=64)
def fatal_shares(code: Code) -> tuple[tuple[float, ...], bool]:
    """Return the share of the sets of 0, 1, … blocks that are fatal, up to the first share of 1.

    Sets too large to count are taken as fatal. The flag says that the smallest fatal sets are among those.
    """
    fatal = counts if any(counts := count_fatal(code)) else furthest_counts(code)
    shares = [count / math.comb(code.n, size) for size, count in enumerate(fatal)] + [1.0]
    return tuple(shares[: shares.index(1.0) + 1]), not any(fatal)


def tolerance(code: Code) -> int:
    """Return the most blocks that a stripe is known to do without, whichever they are."""
    return fatal_shares(code)[0].count(0.0) - 1


def fatal_step(code: Code, missing: int) -> float:
    """Return the chance that the last of so many `missing` blocks is fatal, if the others were not."""
    shares = fatal_shares(code)[0]
    return (shares[missing] - shares[missing - 1]) / (1 - shares[missing - 1])


def log_erasure_hazards(code: Code, levels: int, bad_block: float) -> list[float]:
    """Return ln(−ln) of the chance that a whole stripe stays so with 0, 1, … blocks gone, if not fatal."""
    start, *later = (_log_bad_block_hazard(code, missing, bad_block) for missing in range(levels))
    # Where rounding hides the few stripes that were whole, all count.
    added = (each + math.log(-math.expm1(start - each)) if start < each else each for each in later)
    return [-math.inf, *added]


def _log_bad_block_hazard(code: Code, missing: int, bad_block: float) -> float:
    """Return ln(−ln) of the chance that a stripe which survived `missing` blocks survives bad ones too."""
    shares = fatal_shares(code)[0]
    terms = [  # The chance that the bad block of this number is the fatal one, and that there are so many.
        math.log(gain / (1 - shares[missing]))
        + log_struck(log_tail_hazard(code.n - missing, size - missing, bad_block))
        for size in range(missing + 1, len(shares))
        if (gain := shares[size] - shares[size - 1]) > 0
    ]
    return log_hazard_of(log_sum(terms))


@lru_cache(maxsize=1024)
def mean_reads(code: Code, missing: int) -> float:
    """Return the blocks read to repair a stripe: the mean over all sets, or over a fixed sample of many."""
    affordable, roles = max(_FEWEST_PLANS, _PLANNING_WORK // (code.n * missing) ** 3), range(code.n)
    if missing == 1 or math.comb(code.n, missing) <= affordable:
        sets = map(frozenset, combinations(roles, missing))
    else:
        rng = random.Random(0)
        sets = map(frozenset, (rng.sample(roles, missing) for _ in range(affordable)))
    return fmean(reads_for(code, each) for each in sets)


@lru_cache(maxsize=64)
def _smallest_sets(code: Code) -> tuple[tuple[int, ...], ...]:
    return tuple(small_fatal_sets(code, 0, _SETS_FOUND, _SEARCH_STEPS))


@lru_cache(maxsize=64)
def critical_share(code: Code) -> float:
    """Return the share of the sets of `tolerance` blocks that one more can make fatal, or a bound on it."""
    size, sets = tolerance(code), _smallest_sets(code)
    fatal = fatal_step(code, size + 1)
    if len(sets) != round(fatal * math.comb(code.n, size + 1)):
        return min(1.0, (code.n - size) * fatal)
    return len({part for roles in sets for part in combinations(roles, size)}) / math.comb(code.n, size)


@lru_cache(maxsize=256)
def share_destroyed(code: Code, entity_blocks: int) -> float | None:
    """Return the share of a stripe's entities, each a run of data blocks, that a smallest fatal set destroys.

    Return None if a quick search finds no such set.
    """
    data = Counter(tuple(role for role in roles if role < code.k) for roles in _smallest_sets(code))
    starts = sum(
        count * len({(role - back) % code.k for role in lost for back in range(entity_blocks)})
        for lost, count in data.items()
    )
    return starts / data.total() / code.k if data else None
