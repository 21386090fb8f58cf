"""The lumped Markov chain, for healthy codewords on ideal drives.

It has a state for each number of failed drives, in which every survived set is equally likely. That is exact
for MDS codes and mirrors, whose survived sets of one size are alike, and close for the others.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

from analysis.fatal_sets.lost_data import share_per_loss
from analysis.fatal_sets.of_codewords import FatalSets
from analysis.risk.measures import Risk, risk_from_losses
from analysis.risk.system import Mission, System
from codes import Code
from codes.structure import structure

if TYPE_CHECKING:
    from analysis.risk.uniformization import Solution

Counter = Callable[[Code], Sequence[int]]
"""Returns a code's exact counts of fatal sets of 0, 1, … drives, as far as it reaches."""

_ROUNDING, _CLOSE_ENOUGH = 1e-14, 1e-2


class Level(NamedTuple):
    """The rates, per hour, out of the state with some number of drives failed."""

    repair: float
    survived_failure: float
    fatal_failure: float


class _Group(NamedTuple):
    """The chain of drives that fail independently of all others."""

    solution: Solution
    exact: bool
    bound: bool


def lumped_risk(system: System, counters: Sequence[Counter], listing_steps: int) -> Risk:
    """Return the risk, trying each of the `counters` until the fatal sets left uncounted hardly matter."""
    mission = Mission.of(system.hardware, system.years)

    @cache
    def of_code(code: Code) -> _Group:
        for count in counters:
            fatal = count(code)
            if len(fatal) > min(
                code.n, _levels_that_matter(lumped_levels(code.n, fatal, mission), _CLOSE_ENOUGH)
            ):
                break
        group = _solve_group(code.n, fatal, mission)
        return group._replace(exact=True) if structure(code.family).is_replication else group

    lone = len(system.stripes) == 1
    groups = (
        [of_code(each.code) for each in system.stripes]
        if lone
        else [
            of_code(each.codewords[0].code)
            if len(each.codewords) == 1
            else _solve_group(len(each.drives), each.counts.fatal, mission, each.counts.exact_up_to)
            for each in FatalSets(system.stripes, system.drives).groups
        ]
    )
    # Expected losses of data add up over the codewords, whatever drives they share.
    data = defaultdict[Code, float](float)
    for codeword, share in system.data_shares.items():
        data[codeword.code] += share
    odds = mission.mttr_hours / mission.mttf_hours
    lost = sum(
        part * of_code(code).solution.losses * share_per_loss(code, odds, listing_steps)
        for code, part in data.items()
    )
    losses = sum(group.solution.losses for group in groups)
    rate = sum(1 / group.solution.mttdl_hours for group in groups)
    return risk_from_losses(
        losses,
        lost / losses if losses else 0.0,
        system.years,
        "lumped",
        exact=all(group.exact for group in groups),
        bound=any(group.bound for group in (*groups, *map(of_code, data))),
        mttdl_hours=1 / rate if rate else math.inf,
    )


def lumped_loss(drives: int, fatal: Sequence[int], mission: Mission) -> float:
    """Return the loss probability from counts alone. Sets larger than the counts go are taken as fatal."""
    return -math.expm1(-_solve_group(drives, fatal, mission).solution.losses)


def _solve_group(
    drives: int, fatal: Sequence[int], mission: Mission, exact_up_to: int | None = None
) -> _Group:
    levels = lumped_levels(drives, fatal, mission)
    *kept, last = levels[: _levels_that_matter(levels, _ROUNDING)]
    kept.append(Level(last.repair, 0.0, last.survived_failure + last.fatal_failure))
    exact = not any(level.survived_failure and level.fatal_failure for level in levels)
    bound = len(kept) > (len(fatal) - 1 if exact_up_to is None else exact_up_to)
    return _Group(solve_levels(kept, mission.hours), exact, bound)


def lumped_levels(drives: int, fatal: Sequence[int], mission: Mission) -> list[Level]:
    """Return a level for each size at which some set is survived. The counts may be overestimates."""
    return [
        Level(failed / mission.mttr_hours, survived / mission.mttf_hours, lost / mission.mttf_hours)
        for failed, (survived, lost) in enumerate(_next_failures(drives, tuple(fatal)))
    ]


@lru_cache(maxsize=256)
def _next_failures(drives: int, fatal: tuple[int, ...]) -> list[tuple[float, float]]:
    """Return for each level the mean numbers of drives whose failure is survived, and whose is not."""
    levels: list[tuple[float, float]] = []
    safe = 1
    while safe:
        failed = len(levels)
        ways_on = safe * (drives - failed)
        known = math.comb(drives, failed + 1) - fatal[failed + 1] if failed + 1 < len(fatal) else 0
        # Each survived set of the next size is reached from all of its subsets of this size.
        next_safe = max(0, min(known, ways_on // (failed + 1)))
        survived = next_safe * (failed + 1)
        levels.append((survived / safe, (ways_on - survived) / safe))
        safe = next_safe
    return levels


def _levels_that_matter(levels: Sequence[Level], error: float) -> int:
    """Return how many levels to keep, if calling all deeper ones fatal may add `error` to the loss."""
    lost = 0.0  # The rate of loss from the levels so far, per unit of time in the current level.
    for kept, level in enumerate(levels[:-1], 1):
        lost += level.fatal_failure
        if level.survived_failure < error * lost:
            return kept
        lost *= levels[kept].repair / level.survived_failure
    return len(levels)


def solve_levels(levels: Sequence[Level], hours: float) -> Solution:
    """Solve a chain that starts on the first level, and moves one level at a time."""
    import numpy as np

    from analysis.risk.uniformization import Chain, solve

    repairs, failures, dying = np.array(levels).T
    lower = np.arange(len(levels) - 1)
    sources, targets = np.concatenate([lower, lower + 1]), np.concatenate([lower + 1, lower])
    rates, slowest = np.concatenate([failures[:-1], repairs[1:]]), repairs[1:].min(initial=math.inf)
    solution = solve(Chain(sources, targets, rates, dying, 0, slowest, len(levels)), hours)
    assert solution is not None  # Its work has no limit.
    return solution
