"""Decide how many iterations to run, and turn them into estimates."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from analysis.datacenter import state, workers
from analysis.datacenter.model import Model, build
from analysis.datacenter.scenario import Scenario
from analysis.errors import AnalysisError, Refused
from analysis.intervals import wilson_interval
from analysis.public import public
from analysis.runs import Z_95, Progress, choose_seed, no_progress

_FIRST_ROUND = 1_000
_PUBLISHED_ERROR, _PUBLISHED_LIMIT = 0.2, 20_000
_MAX_ITERATIONS = 10**9
_MAX_JOBS = 1024
_BATCH_EVENTS, _BATCH_ITERATIONS = 1_000_000, 500


@dataclass(frozen=True)
class Simulation:
    """Estimates over a mission. If no loss was seen, `pdl`, `relative_error` and `nomdl` are None."""

    code: str
    racks_per_stripe: int
    disks: int
    stripes: int
    iterations: int
    losses: int
    """The losses seen. With `rare`, these are the losses in the forked runs."""
    pdl: float | None
    """The probability of any data loss."""
    pdl_interval: tuple[float, float]
    """Its 95% bounds."""
    relative_error: float | None
    nomdl: float | None
    """The expected share of all chunks that are lost."""
    blocked_ratio: float
    """The share of time for which a chunk cannot be read directly."""
    single_chunk_share: float | None
    """The share of rebuilt chunks that were the only failed ones in their stripes."""
    repair_traffic: float
    """The chunks that cross racks to rebuild such a chunk, on average."""
    disk_crashes: float
    """The mean number in an iteration."""
    seed: int
    warnings: tuple[str, ...]


class _Tally:
    """Sums over iterations. Batches are always added in the same order, so a seed gives the same bits."""

    def __init__(self) -> None:
        self.count, self._sums, self._squares = 0, np.zeros(state.OUTCOME_COLUMNS), 0.0

    def add(self, outcomes: Any) -> None:
        self.count += len(outcomes)
        self._sums += outcomes.sum(axis=0)
        self._squares += math.fsum(outcomes[:, state.LOSS] ** 2)

    def mean(self, column: int) -> float:
        return float(self._sums[column] / self.count)

    @property
    def relative_variance(self) -> float:
        """An iteration's variance over the squared mean: (1 − p) / p in plain sampling."""
        square = self.mean(state.LOSS) ** 2
        return max(0.0, self._squares / self.count / square - 1) if square else math.inf

    @property
    def relative_error(self) -> float:
        return Z_95 * math.sqrt(self.relative_variance / (self.count - 1)) if self.count > 1 else math.inf


def iterations_needed(done: int, relative_variance: float, target: float) -> int:
    """Return the next total of the published stopping rule."""
    if math.isinf(relative_variance):
        return 2 * done
    return max(done + 1, math.ceil(1 + (Z_95 / target) ** 2 * relative_variance))


def _interval(tally: _Tally, rare: bool) -> tuple[float, float]:
    p, count = tally.mean(state.LOSS), tally.count
    if p == 0:
        return 0.0, min(1.0, 3 / count)
    if rare:
        half = p * tally.relative_error
        return max(0.0, min(1.0, p) - half), min(1.0, p + half)
    if p == 1:
        return max(0.0, 1 - 3 / count), 1.0
    return wilson_interval(p, count)


def _check_run(iterations: int | None, error: float | None, jobs: int | None, scheduler: str | None) -> None:
    if iterations is not None and error is not None:
        raise AnalysisError("give iterations or a relative error, not both")
    if jobs is not None and scheduler is not None:
        raise AnalysisError("give jobs or a scheduler, not both")
    for name, count, most in (("iterations", iterations, _MAX_ITERATIONS), ("jobs", jobs, _MAX_JOBS)):
        if count is not None and not (isinstance(count, int) and 1 <= count <= most):
            raise AnalysisError(f"{name} must be a whole number from 1 to {most:,}, not {count}")
    if error is not None and not 0.001 <= error <= 1:
        raise AnalysisError(f"the relative error must be from 0.1% to 100%, not {100 * error:g}%")
    if scheduler is not None and not scheduler.strip():
        raise AnalysisError("the scheduler's address is empty; it looks like tcp://HOST:8786")


def _check_rare(scenario: Scenario) -> None:
    for name in ("outages", "trace", "compat"):
        if getattr(scenario, name):
            raise Refused(
                f"the rare-event estimator cannot be used with {name}: it forces the independent failures of "
                "the corrected model, and would miss losses from any others. Run more iterations instead."
            )


@public
def simulate(
    scenario: Scenario | str | PathLike[str] | None = None,
    *,
    afr: float | None = None,
    iterations: int | None = None,
    relative_error: float | None = None,
    rare: bool = False,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Simulation:
    """Simulate a `Scenario`, or a TOML file of one; by default the published one. `afr` overrides its disks'.

    Run `iterations`, or until the probability of loss has the `relative_error` (by default 0.2). `rare`
    estimates losses too rare to see. `jobs` threads, or a Dask `scheduler`, do not change the result.
    After Zhang, Han and Lee, "A Simulation Analysis of Reliability in Erasure-Coded Data Centers".
    """
    if not isinstance(scenario, Scenario):
        scenario = Scenario() if scenario is None else Scenario.read(scenario)
    scenario = replace(scenario, afr=afr)
    _check_run(iterations, relative_error, jobs, scheduler)
    if rare:
        _check_rare(scenario)
    model, seed, tally = build(scenario), choose_seed(seed), _Tally()
    target = relative_error or _PUBLISHED_ERROR
    limit = iterations or round(_PUBLISHED_LIMIT * max(1, _PUBLISHED_ERROR / target) ** 2)
    size = max(1, min(_BATCH_ITERATIONS, int(_BATCH_EVENTS / model.events)))
    with (
        workers.local(model, seed, rare, jobs)
        if scheduler is None
        else workers.cluster(model, seed, rare, scheduler)
    ) as run:
        total = iterations or _FIRST_ROUND
        while tally.count < total:
            progress(tally.count, total)
            for batch in run((first, min(size, total - first)) for first in range(tally.count, total, size)):
                tally.add(batch)
                progress(tally.count, total)
            if tally.relative_error >= target:
                total = min(limit, iterations_needed(tally.count, tally.relative_variance, target))
    warnings = []
    if iterations is None and tally.relative_error >= target:
        warnings.append(_imprecise(tally, target, rare))
    if rare and math.isfinite(model.rules[0]["rack_interval"]):
        warnings.append("long rack failures are sampled but not forced, so the interval may be too narrow")
    return _result(model, tally, rare, seed, warnings)


def _imprecise(tally: _Tally, target: float, rare: bool) -> str:
    advice = "ask for more iterations" + ("" if rare else ", or try the rare-event estimator (--rare)")
    stopped = f"stopped at {tally.count:,} iterations, short of a relative error of {100 * target:g}%"
    return f"imprecise: {stopped}; {advice}"


def _result(model: Model, tally: _Tally, rare: bool, seed: int, warnings: list[str]) -> Simulation:
    chunks, pdl, rebuilt = model.stripes * model.code.n, tally.mean(state.LOSS), tally.mean(state.ANY_REBUILD)
    return Simulation(
        code=model.code.spec,
        racks_per_stripe=model.racks_per_stripe,
        disks=model.disks,
        stripes=model.stripes,
        iterations=tally.count,
        losses=round(tally.mean(state.LOSSES_SEEN) * tally.count),
        pdl=min(1.0, pdl) or None,
        pdl_interval=_interval(tally, rare),
        relative_error=tally.relative_error if math.isfinite(tally.relative_error) else None,
        nomdl=tally.mean(state.DEAD_CHUNKS) / chunks or None,
        blocked_ratio=tally.mean(state.BLOCKED_CHUNKS) / chunks,
        single_chunk_share=tally.mean(state.LONE_SHARE) / rebuilt if rebuilt else None,
        repair_traffic=sum(model.single_traffic) / model.code.n,
        disk_crashes=tally.mean(state.CRASHES),
        seed=seed,
        warnings=(*model.warnings, *warnings),
    )
