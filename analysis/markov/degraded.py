"""The risk of a code some of whose drives have failed and are under repair.

Starting the plain lumped chain at f failures would forget which drives they are, and understate the risk
whenever they are worse than average. Even a chain that keeps them as a class of their own can fall
slightly short. So what is given here is an upper bound.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import mul

from analysis.fatal_sets.counting import count_fatal, count_safe_by_class
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.markov.birth_death import expected_rewards
from analysis.markov.loss import Loss, Mission, clamped
from analysis.markov.lumped import lumped_levels, lumped_loss
from codes import Code

_MAX_CLASS_DRIVES = 32
"""With more drives down, counting by class is not quick."""

_REACH, _SPACING, _QUADRATURE_ERROR = 30, 1 / 8, 1e-9


@dataclass(frozen=True)
class Margin:
    """What more may fail. `fatal` counts the fatal sets of 0, 1, … survivors exactly, as far as it goes.

    Any `tolerates` more drives may fail; it is −1 if data is lost already. `smallest` holds some or all of
    the fatal sets that are one drive larger. If `fatal` stops short of those, `tolerates` may be too low.
    """

    fatal: tuple[int, ...]
    tolerates: int
    smallest: tuple[tuple[str, ...], ...]


def margin(code: Code, failed: Iterable[str] = (), first: int = 1000) -> Margin:
    """Return the fatal sets among the survivors, naming the `first` of the smallest."""
    failed = tuple(failed)
    fatal = count_fatal(code, failed=failed)
    size = next((size for size, count in enumerate(fatal) if count), len(fatal))
    sets: list[tuple[str, ...]] = []
    count = fatal[size] if size < len(fatal) else None
    try:
        for drives in islice(MinimalSets(code, failed).of_size(size), min(first, count or first)):
            sets.append(drives)
    except OutOfSteps:
        pass  # The count, or its absence, already tells the caller that there may be more.
    sets.sort(key=lambda drives: [code.index(drive) for drive in drives])
    return Margin(fatal, size - 1, tuple(sets))


def degraded_loss(code: Code, failed: Iterable[str], mission: Mission) -> Loss:
    """Return the loss probability with `failed` down at the start. With none, it is the lumped model's.

    With some it is a bound, and a close one wherever the code's fatal sets can be counted.
    """
    down = [code.drives[drive] for drive in code.indices(failed)]
    if not code.survives(down):
        return Loss(1.0)
    fatal = count_fatal(code)
    healthy = lumped_loss(code.n, fatal, mission)
    if not down:
        return healthy
    bound = healthy.probability + _until_repaired(code.n, len(down), count_fatal(code, failed=down), mission)
    if len(down) <= _MAX_CLASS_DRIVES and (safe := count_safe_by_class(code, down)):
        bound = min(bound, _expected_losses(safe, code.n - len(down), mission))
    return clamped(max(bound, healthy.probability), bound=True)


def degraded_bound(
    drives: int, fatal: Sequence[int], failed: int, fatal_now: Sequence[int], mission: Mission
) -> Loss:
    """Bound the loss from counts alone: `fatal` of all `drives`, and `fatal_now` of the survivors.

    It adds to a healthy array's risk that of the time until the last of the `failed` drives is back,
    taking all of them as down until then. Either list may stop early, as for `lumped_loss`.
    """
    healthy = lumped_loss(drives, fatal, mission)
    if not failed:
        return healthy
    return clamped(healthy.probability + _until_repaired(drives, failed, fatal_now, mission), bound=True)


def _until_repaired(drives: int, failed: int, fatal_now: Sequence[int], mission: Mission) -> float:
    """Return the chance that the survivors' lumped chain loses data before all `failed` drives are back."""
    levels = lumped_levels(drives - failed, fatal_now, mission)
    if not levels:
        return 1.0
    up, down = [level.survived_failure for level in levels], [level.repair for level in levels]
    risks = [0.0] * len(levels)  # The chance of loss from each level, with one drive fewer to wait for.
    for waiting in range(1, failed + 1):
        back = waiting / mission.mttr_hours
        stop = [level.fatal_failure + back for level in levels]
        lose = [level.fatal_failure + back * risk for level, risk in zip(levels, risks, strict=True)]
        risks = expected_rewards(up, down, stop, lose)
    return risks[0]


def _expected_losses(safe: Sequence[Sequence[int]], others: int, mission: Mission) -> float:
    """Return how often a failure is expected to make the set of failed drives fatal, if repairs went on.

    `safe[j][i]` counts the survived sets of j drives that began down and i others. At any time all such
    sets are equally likely, so the mean is exact; and the chance of a first loss cannot be above it.
    """
    marked = len(safe) - 1
    table = [*([*row, 0] for row in safe), [0] * (len(safe[0]) + 1)]
    fatal_steps = [
        [
            float(count * (marked - j + others - i) - (j + 1) * table[j + 1][i] - (i + 1) * table[j][i + 1])
            for i, count in enumerate(row[: others + 1])
        ]
        for j, row in enumerate(safe)
    ]
    settling = 1 / mission.mttf_hours + 1 / mission.mttr_hours
    down_share = 1 / mission.mttf_hours / settling

    def losses_per_hour(hours: float) -> float:
        settled = -math.expm1(-settling * hours)
        back, down = settled * (1 - down_share), settled * down_share
        still_down = down + math.exp(-settling * hours)
        chances = [down**i * (1 - down) ** (others - i) for i in range(len(fatal_steps[0]))]
        rows = (sum(map(mul, row, chances)) for row in fatal_steps)
        return (
            sum(still_down**j * back ** (marked - j) * row for j, row in enumerate(rows)) / mission.mttf_hours
        )

    # The trapezoid rule in log(t / (T − t)) follows both the first minutes and the years after them.
    first = -_REACH - math.log1p(settling * mission.hours)
    odds = (math.exp(first + node * _SPACING) for node in range(math.ceil((_REACH - first) / _SPACING)))
    mean = _SPACING * sum(losses_per_hour(mission.hours * x / (1 + x)) * x / (1 + x) ** 2 for x in odds)
    return mean * mission.hours * (1 + _QUADRATURE_ERROR)
