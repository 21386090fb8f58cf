"""Estimate the loss probability by importance sampling, with the code itself deciding each loss."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from analysis.code_rating.simulation.loops import Setup, run_trials
from analysis.errors import Refused
from analysis.fatal_sets.engines import known_counts
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.fatal_sets.rank import Ints, check_columns
from analysis.laws.distributions import Law
from analysis.laws.random_times import Floats, variate
from analysis.risk.lumped import lumped_levels
from analysis.risk.measures import Risk, estimated_risk
from analysis.risk.system import Mission
from analysis.runs import Z_95, Progress
from codes import Code

_AIM = 0.05
"""The run ends when the 95% interval is within this share of the estimate, or the budget is spent."""

_WIDEST, _FEWEST_TRIALS = 0.25, 30
"""A wider interval, or one from fewer trials, rests on too little to be trusted."""

_BUDGET = 5 * 10**9
_MAX_FAILURES = 10_000
_MAX_GUIDES = 24
_MIN_TRIALS, _MIN_LONG_TRIALS = 2000, 200
"""The fewest trials for a usable variance. A long trial sums many branches, so fewer are needed."""


def simulate_loss(
    code: Code, mission: Mission, lifetime: Law, repair: Law, seed: int, progress: Progress
) -> tuple[Risk, tuple[float, float]]:
    """Return the estimated risk, and the 95% interval of its loss probability."""
    setup = _setup(code, mission, lifetime, repair)
    random = np.random.default_rng(seed)
    event_cost = 150 + 2 * code.n + 2 * setup.guides[0].size
    trials = work = 0
    total = norm = lost_data = 0.0
    error, batch = math.inf, 1
    while work < _BUDGET and (
        error > _AIM or trials < (_MIN_TRIALS if work < _BUDGET / 50 else _MIN_LONG_TRIALS)
    ):
        estimates, data, events = run_trials(setup, batch, random)
        lost_data += data
        trials, work = trials + batch, work + events * event_cost
        total += float(estimates.sum())
        norm = math.hypot(norm, *estimates.tolist())  # The squares of tiny estimates would underflow.
        if total and trials >= _FEWEST_TRIALS:
            error = Z_95 * math.sqrt(max(0, (norm / total) ** 2 - 1 / trials))
        progress(min(100, int(100 * max(work / _BUDGET, (_AIM / max(error, _AIM)) ** 2))), 100)
        batch = max(1, min(trials, 100_000, trials * _BUDGET // (20 * work + 1)))
    if error > _WIDEST:
        raise Refused(
            f"the simulation of {code} met too few losses in {trials:,} missions for an estimate; "
            "leave out the model, and take exponential times"
        )
    mean = total / trials
    # A trial ends at its first loss. If one may be certain, nothing is known of how many there would be.
    losses = -math.log1p(-mean) if mean * (1 + error) < 1 else math.nan
    return estimated_risk(mean, error, losses * lost_data / total / code.k, mission.years)


def _setup(code: Code, mission: Mission, lifetime: Law, repair: Law) -> Setup:
    if code.n * mission.hours / mission.mttf_hours > _MAX_FAILURES:
        raise Refused(
            f"each simulated mission of {code} would have over {_MAX_FAILURES:,} drive failures; "
            "ask for fewer years, or leave out the model"
        )
    scale_hours = variate(lifetime, mission.mttf_hours).scale
    fatal = known_counts(code)
    tolerates = fatal.count(0) - 1
    end = mission.hours / scale_hours
    if lifetime.shape * math.log(end) > 600:
        raise Refused(f"{lifetime} wears drives out too sharply to simulate over {mission.years:g} years")
    return Setup(
        check_columns(code),
        tolerates,
        _deadly(code, fatal, mission),
        _guides(code, tolerates + 1),
        end,
        float(lifetime.shape),
        variate(repair, mission.mttr_hours / scale_hours),
    )


def _deadly(code: Code, fatal: Sequence[int], mission: Mission) -> Floats:
    """Return the chance that a failure loses data, for each number of drives down.

    For sizes with no count of fatal sets, the highest known chance is used.
    """
    levels = lumped_levels(code.n, fatal, mission)[: min(len(fatal) - 1, code.n - code.k)]
    known = [level.fatal_failure / (level.fatal_failure + level.survived_failure) for level in levels]
    return np.array([*known, *[max(known, default=0)] * (code.n - code.k - len(known)), 1.0])


def _guides(code: Code, smallest: int) -> Ints:
    """Return each drive's minimal fatal sets of the two smallest sizes, if they are rare."""
    search = MinimalSets(code)
    guides = np.full((code.n, _MAX_GUIDES, smallest + 1), -1, np.int64)
    used = [0] * code.n
    for size in (smallest, smallest + 1):
        few = min(code.n * _MAX_GUIDES // size, math.comb(code.n, size) // 20)
        try:
            sets = list(islice(search.of_size(size), few + 1))
        except OutOfSteps:
            break
        if len(sets) > few:
            break
        for drives in ([code.index(name) for name in names] for names in sets):
            for drive in drives:
                if used[drive] < _MAX_GUIDES:
                    guides[drive, used[drive], :size] = drives
                    used[drive] += 1
    return np.ascontiguousarray(guides[:, : max(used)])
