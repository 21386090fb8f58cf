"""Run the event loop on every core, and turn its runs into estimates with confidence intervals.

Runs are split into fixed batches, each with its own random stream, so a seed gives the same result on any
machine.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from analysis.direct_path.formula import estimate
from analysis.direct_path.logspace import exp, log_tail_hazard
from analysis.direct_path.system import SECTOR_BYTES, System
from analysis.errors import AnalysisError, Refused
from analysis.laws.distributions import Law
from analysis.quantities import HOURS_PER_YEAR
from analysis.runs import Progress, no_progress
from codes.cpu import cores

BUDGET_FAILURES = 4e8
"""The drive failures that a simulation aims to stay within, unless told how many iterations to make."""

_MAX_FAILURES = 1e11
_MAX_SPREAD = 100_000
_FEWEST, _USUAL, _MOST = 10, 2000, 1_000_000
_BATCHES = 64
_EXPONENTIAL = Law("exponential")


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


def failures_per_iteration(system: System) -> float:
    """Return the drive failures that one run takes, if the formula is right."""
    return (system.lazy + 1) * max(1.0, exp(-estimate(system).log10.p_dl * math.log(10)))


def choose_iterations(system: System, iterations: int | None, budget: float = BUDGET_FAILURES) -> int:
    """Return the iterations asked for, or as many as fit the budget. Raise if they would take too long."""
    if system.spread > _MAX_SPREAD:
        raise Refused(f"the simulator takes groups of up to {_MAX_SPREAD:,} drives, not {system.spread:,}")
    if iterations is not None and not _FEWEST <= iterations <= _MOST:
        raise AnalysisError(f"iterations must be from {_FEWEST} to {_MOST:,}, not {iterations}")
    cost = failures_per_iteration(system)
    if iterations is None and cost * _FEWEST <= budget:
        return min(_USUAL, int(budget / cost))
    if iterations is not None and cost * iterations <= _MAX_FAILURES:
        return iterations
    shorter = system
    while failures_per_iteration(shorter) * 200 > budget and shorter.mttf_hours > 1e-300:
        shorter = replace(shorter, mttf_hours=float(f"{shorter.mttf_hours * 0.6:.1g}"))
    raise Refused(
        f"losses are too rare to simulate: at an MTTF of {system.mttf_hours:,.6g} h, one takes about "
        f"10^{-estimate(system).log10.p_dl:.0f} rebuilds. Check the formula on worse drives, such as "
        f"--mttf {shorter.mttf_hours:g}h, or with fewer parities"
    )


def simulate(
    system: System,
    iterations: int,
    seed: int,
    lifetime: Law = _EXPONENTIAL,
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

    from analysis.direct_path import event_loop
    from analysis.laws.random_times import variate

    if lifetime.kind == "fixed":
        raise AnalysisError("with fixed lifetimes all drives fail at once; use exponential, gamma or weibull")
    read_hours = system.capacity_bytes / system.bandwidth_bytes_per_second / 3600
    network = (system.network_bytes_per_second or math.inf) / system.bandwidth_bytes_per_second
    if not (read_hours > 0 and 1e-100 < system.mttf_hours / read_hours < 1e100 and network > 1e-100):
        raise Refused("the MTTF and the rebuild time are too far apart to simulate")
    group = event_loop.Group(
        system.data_drives,
        system.width,
        int(system.spread),
        int(system.lazy),
        network,
        float(restore_reads),
        variate(lifetime, system.mttf_hours / read_hours),
        variate(system.repair_time, 1.0),
    )
    hazards = np.array(_sector_hazards(system))
    # Far beyond any run that the formula expects, so only a badly wrong formula trips it.
    allowance = np.array([int(1000 * failures_per_iteration(system) + 1e8)])

    def run_batch(stream: np.random.SeedSequence, count: int) -> list[tuple[float, int, int, float]]:
        rng, runs = np.random.default_rng(stream), []
        for _ in range(count):
            runs.append(event_loop.run_to_loss(rng, group, hazards, allowance))
            if math.isnan(runs[-1][0]):
                raise Refused("losses are far rarer than the formula says, and too rare to simulate")
        return runs

    counts = [len(range(batch, iterations, _BATCHES)) for batch in range(_BATCHES)]
    done: list[tuple[float, int, int, float]] = []
    with ThreadPoolExecutor(cores()) as pool:
        try:
            for runs in pool.map(run_batch, np.random.SeedSequence([seed, point]).spawn(_BATCHES), counts):
                done += runs
                progress(len(done), iterations)
        finally:
            allowance[0] = -1  # After an error or an interrupt, this ends the runs under way.

    times, rebuilds, failures, amounts = np.array(done).T
    mttdl_hours = float(times.mean()) * read_hours * system.spread / system.drives
    # Times to loss are skewed, and an interval on the logarithm of their mean allows for that.
    error = float((times / times.mean()).std(ddof=1)) / math.sqrt(iterations)
    factor = math.exp(stdtrit(iterations - 1, 0.975) * error)
    ratio = exp(math.log(10) * (math.log10(mttdl_hours) - estimate(system).log10.mttdl_hours))
    lost_drives = math.nan if system.sector_error else float(amounts.mean()) * system.data_drives
    loss_bytes = lost_drives * system.capacity_bytes
    return Simulation(
        mttdl_hours=mttdl_hours,
        interval=(mttdl_hours / factor, mttdl_hours * factor),
        ratio=ratio,
        agree=1 / factor <= ratio <= factor,
        p_dl=iterations / float(rebuilds.sum()),
        loss_bytes=loss_bytes,
        eafdl=loss_bytes / system.user_bytes * HOURS_PER_YEAR / mttdl_hours,
        iterations=iterations,
        failures=int(failures.sum()),
        lifetime=str(lifetime),
        seed=seed,
    )


def _sector_hazards(system: System) -> list[float]:
    """Return, by level, the unreadable stripes expected in rebuilding one drive's worth of them."""
    log_sectors = math.log(system.capacity_bytes) - math.log(SECTOR_BYTES * system.burst)
    logs = (
        log_tail_hazard(system.width - level, system.parities + 1 - level, system.sector_error)
        for level in range(system.parities + 1)
    )
    return [min(exp(log_hazard + log_sectors), 1e300) for log_hazard in logs]
