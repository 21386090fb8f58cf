"""`durability`: the formula, and whichever of its sweep, search, simulation and figure are asked for."""

from dataclasses import dataclass, replace
from pathlib import Path

from analysis.direct_path import codeword_length, plots, simulation
from analysis.direct_path.codeword_length import BestLength
from analysis.direct_path.formula import Estimate, estimate
from analysis.direct_path.simulation import Simulation
from analysis.direct_path.sweeps import Axis, Point, Sweep, parse_sweep
from analysis.direct_path.system import System, mds_shape, sector_error_from
from analysis.errors import AnalysisError, Refused
from analysis.laws.distributions import Law, parse_law
from analysis.public import takes_numpy_integers
from analysis.report.figures import check_figure_path
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code

_MAX_SIMULATED_POINTS = 100


@dataclass(frozen=True)
class Durability(Estimate):
    """The formula's results, with the sweep, best length or simulation if one was asked for."""

    code: str
    drives: int
    spread: int
    user_bytes: float
    best_length: BestLength | None
    sweep: Sweep | None
    simulation: Simulation | None
    """In a sweep, each point has its own instead."""


@takes_numpy_integers
def durability(
    code: Code | str,
    *,
    drives: int,
    capacity_bytes: float,
    bandwidth_bytes_per_second: float,
    mttf_hours: float,
    placement: str = "declustered",
    network_bytes_per_second: float | None = None,
    repair_time: str = "fixed",
    lazy: int = 0,
    sector_error: float | None = None,
    bit_error: float | None = None,
    burst: float = 1.0,
    entity_bytes: float | None = None,
    cycle: str = "groups",
    best_length: bool = False,
    sweep: str | None = None,
    simulate: bool = False,
    lifetime: str = "exponential",
    iterations: int | None = None,
    seed: int | None = None,
    plot: Path | str | None = None,
    progress: Progress = no_progress,
) -> Durability:
    """Return how soon, and how much, a system of full drives under an MDS code loses data.

    The model is the direct-path approximation of Venkatesan, Iliadis, Fragouli and Urbanke, with Iliadis's
    extensions to erasure codes, network caps, lazy rebuild and sector errors. `placement` is declustered,
    clustered or spread:K, and `sweep` is `OPTION=FROM:TO:POINTS` as on the command line. `lifetime`,
    `iterations` and `seed` are the simulator's; the formula uses only the mean lifetime.
    """
    spec, data_drives, width = mds_shape(code)
    system = System(
        data_drives,
        width,
        drives,
        capacity_bytes,
        bandwidth_bytes_per_second,
        mttf_hours,
        placement.strip().lower(),
        network_bytes_per_second,
        parse_law(repair_time),
        lazy,
        sector_error_from(sector_error, bit_error),
        burst,
        entity_bytes,
        cycle.strip().lower(),
    )
    law = parse_law(lifetime)
    if best_length and sweep is not None:
        raise AnalysisError("ask for the best length or for a sweep, not both")
    if iterations is not None and not simulate:
        raise AnalysisError("iterations are the simulator's, so add --simulate")
    if plot is not None:
        check_figure_path(Path(plot))

    best = codeword_length.best_length(system) if best_length else None
    swept = run = None
    if sweep is not None:
        axis = parse_sweep(sweep, system)
        runs = _simulate_all(axis, iterations, choose_seed(seed), law, progress) if simulate else {}
        swept = _sweep(axis, runs)
    elif simulate:
        count = simulation.choose_iterations(system, iterations)
        run = simulation.simulate(system, count, choose_seed(seed), law, progress=progress)

    if plot is not None:
        title = f"{spec} on {drives:,} drives, {system.placement}"
        if best is not None:
            plots.plot_lengths(Path(plot), title, best)
        else:
            plots.plot_sweep(Path(plot), title, swept or _around(system, run))
    return Durability(
        **vars(estimate(system)),
        code=spec,
        drives=drives,
        spread=system.spread,
        user_bytes=system.user_bytes,
        best_length=best,
        sweep=swept,
        simulation=run,
    )


def _sweep(axis: Axis, runs: dict[float, Simulation]) -> Sweep:
    points = (
        Point(**vars(estimate(at)), value=value, simulation=runs.get(value)) for value, at in axis.systems
    )
    return Sweep(axis.option, axis.unit, axis.logarithmic, tuple(points))


def _around(system: System, run: Simulation | None) -> Sweep:
    """Return the sweep to plot when none was given: the MTTF from a tenth of its value to ten times it."""
    mttfs = (system.mttf_hours * 10 ** (step / 25) for step in range(-25, 26))
    axis = Axis("mttf", "hours", True, tuple((mttf, replace(system, mttf_hours=mttf)) for mttf in mttfs))
    return _sweep(axis, {system.mttf_hours: run} if run else {})


def _simulate_all(
    axis: Axis, iterations: int | None, seed: int, lifetime: Law, progress: Progress
) -> dict[float, Simulation]:
    """Simulate the points that are within reach, on one budget. Raise if none is."""
    if len(axis.systems) > _MAX_SIMULATED_POINTS:
        raise Refused(
            f"a simulated sweep has at most {_MAX_SIMULATED_POINTS} points, not {len(axis.systems)}"
        )
    budget = simulation.BUDGET_FAILURES / len(axis.systems)
    jobs, refusals = [], []
    for value, system in axis.systems:
        try:
            jobs.append((value, system, simulation.choose_iterations(system, iterations, budget)))
        except Refused as refusal:
            refusals.append(refusal)
    if not jobs:
        raise refusals[0]
    runs = {}
    for done, (value, system, count) in enumerate(jobs):
        progress(done, len(jobs))
        runs[value] = simulation.simulate(system, count, seed, lifetime, point=done)
    return runs
