"""Run the event loop on every core, and turn its runs into estimates with confidence intervals.

Runs are split into fixed batches, each with its own random stream, so a seed gives the same result on any
machine.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from analysis.errors import AnalysisError, Refused
from analysis.laws.distributions import EXPONENTIAL_LAW, Law
from analysis.pool_rating.role_loop import RoleLoop, Run
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.assess import THOROUGH, assess
from analysis.risk.logspace import exp
from analysis.risk.pool import Pool
from analysis.runs import Progress, no_progress
from codes.cpu import cores

BUDGET_FAILURES = 4e8
"""The drive failures that a simulation aims to stay within, unless told how many iterations to make."""

_MAX_FAILURES = 1e11
_ROLE_LOOP_COST = 200
"""What a failure costs in the loop that follows roles, against one in the compiled loop."""
_MAX_SPREAD = 100_000
_FEWEST, _USUAL, _MOST = 10, 2000, 1_000_000
_BATCHES = 64

_Loop = Callable[[Any, Any], Run]
"""Makes one run, given a random generator and the failures allowed."""


@dataclass(frozen=True)
class Simulation:
    """What `iterations` runs to the first loss measured."""

    mttdl_hours: float
    interval: tuple[float, float]
    """The 95% bounds of `mttdl_hours`."""
    ratio: float
    """The simulated MTTDL over the formula's."""
    agree: bool
    """Whether the formula's MTTDL is inside the interval."""
    p_dl: float
    loss_bytes: float
    """With sector errors this and `eafdl` are nan: most bytes are then in losses too rare to sample."""
    eafdl: float
    iterations: int
    failures: int
    """The drive failures simulated."""
    lifetime: str
    seed: int


def failures_per_iteration(pool: Pool) -> float:
    """Return the drive failures that one run takes, if the formula is right. Slow ones count for more."""
    cost = _ROLE_LOOP_COST if pool.roles_matter else 1
    return cost * (pool.lazy + 1) * max(1.0, exp(-assess(pool).log10.p_dl * math.log(10)))


def choose_iterations(pool: Pool, iterations: int | None, budget: float = BUDGET_FAILURES) -> int:
    """Return the iterations asked for, or as many as fit the budget. Raise if they would take too long."""
    if pool.spread > _MAX_SPREAD:
        raise Refused(f"the simulator takes groups of up to {_MAX_SPREAD:,} drives, not {pool.spread:,}")
    if iterations is not None and not _FEWEST <= iterations <= _MOST:
        raise AnalysisError(f"iterations must be from {_FEWEST} to {_MOST:,}, not {iterations}")
    cost = failures_per_iteration(pool)
    if iterations is None and cost * _FEWEST <= budget:
        return min(_USUAL, int(budget / cost))
    if iterations is not None and cost * iterations <= _MAX_FAILURES:
        return iterations
    shorter = pool
    while failures_per_iteration(shorter) * 200 > budget and shorter.mttf_hours > 1e-300:
        shorter = replace(shorter, mttf_hours=float(f"{shorter.mttf_hours * 0.6:.1g}"))
    raise Refused(
        f"losses are too rare to simulate: at an MTTF of {pool.mttf_hours:,.6g} h, one takes about "
        f"10^{-assess(pool).log10.p_dl:.0f} rebuilds. Check the formula on worse drives, such as "
        f"--mttf {shorter.mttf_hours:g}h, or with fewer parities"
    )


def simulate(
    pool: Pool,
    iterations: int,
    seed: int,
    lifetime: Law = EXPONENTIAL_LAW,
    restore_reads: float = 1.0,
    progress: Progress = no_progress,
    point: int = 0,
) -> Simulation:
    """Simulate one group, and scale its time to loss by the number of groups.

    A failed drive's replacement joins a declustered group `restore_reads` drive read times after the rebuild.
    Under one seed, each `point` of a curve gets its own random numbers, so their errors are independent.
    """
    import numpy as np
    from scipy.special import stdtrit

    if lifetime.kind == "fixed":
        raise AnalysisError("with fixed lifetimes all drives fail at once; use exponential, gamma or weibull")
    read_hours, network = pool.read_hours, pool.network_drives
    if not (read_hours > 0 and 1e-100 < pool.mttf_hours / read_hours < 1e100 and network > 1e-100):
        raise Refused("the MTTF and the rebuild time are too far apart to simulate")
    if pool.code and pool.roles_matter:
        run_to_loss: _Loop = RoleLoop(pool, pool.code, lifetime).run_to_loss
    else:
        run_to_loss = _level_loop(pool, lifetime, restore_reads)
    # Far beyond any run that the formula expects, so only a badly wrong formula trips it.
    allowance = np.array([int(min(1000 * failures_per_iteration(pool) + 1e8, 1e18))])

    def run_batch(stream: np.random.SeedSequence, count: int) -> list[Run]:
        rng, runs = np.random.default_rng(stream), []
        for _ in range(count):
            runs.append(run_to_loss(rng, allowance))
            if math.isnan(runs[-1][0]):
                raise Refused("losses are far rarer than the formula says, and too rare to simulate")
        return runs

    counts = [len(range(batch, iterations, _BATCHES)) for batch in range(_BATCHES)]
    done: list[Run] = []
    with ThreadPoolExecutor(1 if pool.roles_matter else cores()) as threads:
        try:
            for runs in threads.map(run_batch, np.random.SeedSequence([seed, point]).spawn(_BATCHES), counts):
                done += runs
                progress(len(done), iterations)
        finally:
            allowance[0] = -1  # After an error or an interrupt, this ends the runs under way.

    times, rebuilds, failures, amounts = np.array(done).T
    mttdl_hours = float(times.mean()) * read_hours * pool.spread / pool.drives
    # Times to loss are skewed, and an interval on the logarithm of their mean allows for that.
    error = float((times / times.mean()).std(ddof=1)) / math.sqrt(iterations)
    factor = math.exp(stdtrit(iterations - 1, 0.975) * error)
    ratio = exp(math.log(10) * (math.log10(mttdl_hours) - assess(pool, THOROUGH).log10.mttdl_hours))
    share = 1.0 if pool.roles_matter else pool.share_of_fatal_stripe()
    loss_bytes = float(amounts.mean()) * share * pool.data_drives * pool.capacity_bytes
    loss_bytes = math.nan if pool.sector_error else loss_bytes
    return Simulation(
        mttdl_hours=mttdl_hours,
        interval=(mttdl_hours / factor, mttdl_hours * factor),
        ratio=ratio,
        agree=1 / factor <= ratio <= factor,
        p_dl=iterations / max(iterations, float(rebuilds.sum())),
        loss_bytes=loss_bytes,
        eafdl=loss_bytes / pool.user_bytes * HOURS_PER_YEAR / mttdl_hours,
        iterations=iterations,
        failures=int(failures.sum()),
        lifetime=str(lifetime),
        seed=seed,
    )


def _level_loop(pool: Pool, lifetime: Law, restore_reads: float) -> _Loop:
    """Return the compiled loop, for a group in which only the number of failed drives matters."""
    import numpy as np

    from analysis.laws.random_times import variate
    from analysis.pool_rating import event_loop

    group = event_loop.Group(
        pool.data_drives,
        pool.width,
        pool.fatal_level,
        pool.critical_share,
        int(pool.spread),
        int(pool.lazy),
        pool.network_drives,
        pool.detect_hours / pool.read_hours,
        pool.onto_replacements,
        pool.assume == "paper",
        float(restore_reads),
        variate(lifetime, pool.mttf_hours / pool.read_hours),
        variate(pool.repair_time, 1.0),
    )
    levels, log_stripes = range(pool.fatal_level), math.log(pool.capacity_bytes / pool.block_bytes)
    reads = np.array([pool.reads(level) if level else 0 for level in levels], float)
    hazards = np.array([min(exp(pool.log_hazards[level] + log_stripes), 1e300) for level in levels])
    return lambda rng, allowance: event_loop.run_to_loss(rng, group, reads, hazards, allowance)
