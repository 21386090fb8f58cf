"""`durability`: the formula, and whichever of its sweep, search, simulation and figure are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from analysis.errors import AnalysisError, Refused
from analysis.laws.distributions import Law, parse_law
from analysis.pool_rating import codeword_length, plots, simulation
from analysis.pool_rating.codeword_length import BestLength
from analysis.pool_rating.simulation import Simulation
from analysis.pool_rating.sweeps import Sweep, sweep_of, sweep_over
from analysis.public import mttf_from, public
from analysis.quantities import HOURS_PER_YEAR
from analysis.report.figures import short_label
from analysis.risk.assess import THOROUGH, assess
from analysis.risk.direct_path import PoolRisk
from analysis.risk.pool import Pool, sector_error_from, unless_mds
from analysis.risk.system import LONGEST_HOURS
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code, parse
from codes.short_repr import ShortRepr

_MAX_SIMULATED_POINTS = 100
_INPUTS = (
    *("drives", "spread", "user_bytes", "mttf_hours", "capacity_bytes", "bandwidth_bytes_per_second"),
    *("network_bytes_per_second", "detect_hours", "placement", "rebuild", "assume", "lazy"),
    *("sector_error", "burst", "entity_bytes", "cycle"),
)
"""What a result takes from its pool."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Durability(ShortRepr, PoolRisk):
    """The formula's results, with the sweep, best length or simulation if one was asked for."""

    code: str
    drives: int
    spread: int
    user_bytes: float
    afr: float
    mttf_hours: float
    capacity_bytes: float
    bandwidth_bytes_per_second: float
    network_bytes_per_second: float | None
    detect_hours: float
    placement: str
    rebuild: str
    assume: str
    repair_time: str
    lazy: int
    sector_error: float
    burst: float
    entity_bytes: float | None
    cycle: str
    best_length: BestLength | None
    sweep: Sweep | None
    simulation: Simulation | None
    """In a sweep, each point has its own instead."""
    assumptions: tuple[str, ...]
    unused: tuple[str, ...]
    """A sentence for each input that changes nothing here."""


@public
def durability(
    code: Code | str,
    *,
    drives: int,
    capacity_bytes: float,
    bandwidth_bytes_per_second: float,
    mttf_hours: float | None = None,
    afr: float | None = None,
    placement: str = "declustered",
    network_bytes_per_second: float | None = None,
    detect_hours: float = 0.0,
    repair_time: str = "fixed",
    lazy: int = 0,
    sector_error: float | None = None,
    bit_error: float | None = None,
    burst: float = 1.0,
    entity_bytes: float | None = None,
    cycle: str = "groups",
    rebuild: str = "shared",
    assume: str = "store",
    years: float = 5.0,
    best_length: bool = False,
    sweep: str | None = None,
    simulate: bool = False,
    lifetime: str = "exponential",
    iterations: int | None = None,
    seed: int | None = None,
    plot: Path | str | None = None,
    progress: Progress = no_progress,
) -> Durability:
    """Return how soon, and how much, a system of full drives under any code loses data.

    The model is the direct-path approximation of Venkatesan, Iliadis, Fragouli and Urbanke, with Iliadis's
    extensions to erasure codes, network caps, lazy rebuild and sector errors, and ours to codes that are not
    MDS and to a delay of `detect_hours` before each repair. It makes the assumptions of `reliability` and
    `status`, or with `assume="paper"` those of the papers.

    `placement` is declustered, clustered or spread:K. `rebuild` is `shared` among a group's drives, or fills
    a `replacement`. `sweep` is `OPTION=FROM:TO:POINTS` as on the command line. `lifetime`, `iterations` and
    `seed` are the simulator's.
    """
    code = parse(code)
    pool = Pool(
        code.k,
        code.n,
        drives,
        placement.strip().lower(),
        capacity_bytes=capacity_bytes,
        bandwidth_bytes_per_second=bandwidth_bytes_per_second,
        network_bytes_per_second=network_bytes_per_second,
        mttf_hours=mttf_from(mttf_hours, afr),
        sector_error=sector_error_from(sector_error, bit_error),
        years=years,
        detect_hours=detect_hours,
        repair_time=parse_law(repair_time),
        lazy=lazy,
        burst=burst,
        entity_bytes=entity_bytes,
        cycle=cycle.strip().lower(),
        rebuild=rebuild.strip().lower(),
        assume=assume.strip().lower(),
        code=unless_mds(code),
    )
    plausible = pool.replacement_hours < pool.mttf_hours <= LONGEST_HOURS
    if pool.assume == "store" and not (plausible or simulate):  # The simulator holds at any load.
        raise AnalysisError(
            f"these times are absurd: a drive fills in {pool.replacement_hours:g} h, and the MTTF, here "
            f"{pool.mttf_hours:g} h, must be from that to 1e15 h; check the units (an AFR of 2 is 200%)"
        )
    law = parse_law(lifetime)
    if best_length and sweep is not None:
        raise AnalysisError("ask for the best length or for a sweep, not both")
    if iterations is not None and not simulate:
        raise AnalysisError("iterations are the simulator's, so add --simulate")
    if law.kind != "exponential" and not simulate:
        raise AnalysisError(f"the formula has exponential lifetimes only; for {law} ones, add --simulate")

    best = codeword_length.best_length(pool) if best_length else None
    swept = run = None
    pools = [pool]
    if sweep is not None:
        swept, pools = sweep_of(sweep, pool)
        if simulate:
            swept = _simulate_all(swept, pools, iterations, choose_seed(seed), law, progress)
    elif simulate:
        count = simulation.choose_iterations(pool, iterations)
        run = simulation.simulate(pool, count, choose_seed(seed), law, progress=progress)

    if plot is not None:
        title = f"{short_label(code.spec)} on {drives:,} drives, {pool.placement}"
        if best is not None:
            plots.plot_lengths(Path(plot), title, best)
        else:
            plots.plot_sweep(Path(plot), title, swept or _around(pool, run))
    return Durability(
        **vars(assess(pool, THOROUGH)),
        **{name: getattr(pool, name) for name in _INPUTS},
        code=code.spec,
        afr=afr or HOURS_PER_YEAR / pool.mttf_hours,
        repair_time=str(pool.repair_time),
        best_length=best,
        sweep=swept,
        simulation=run,
        assumptions=tuple(_assumptions(pool)),
        unused=tuple(_unused(pools, simulate, seed)),
    )


def _assumptions(pool: Pool) -> Iterator[str]:
    yield "Drives are full, and fail independently, with exponential lifetimes."
    if pool.onto_replacements:
        yield f"A replacement is full {pool.replacement_hours:.3g} h after a drive fails."
    else:
        yield "A group's drives share a rebuild, into spare space, most exposed stripes first (`retire`)."
    if pool.detect_hours:
        yield f"Each failure is noticed after {pool.detect_hours:.3g} h."
    if pool.code and not pool.roles_matter:
        yield (
            f"Stripes take a group's drives in every order, so any {pool.fatal_level} failed drives destroy "
            f"some. One missing block takes {pool.reads(1):.3g} reads."
        )
    if pool.assume == "paper":
        yield (
            "As in the papers (--assume paper): one time is drawn for a whole rebuild, the stripes that it "
            "has reached are safe at once, a bad sector erases only itself, and a lost stripe counts whole."
        )
    else:
        yield (
            "As in the store (--assume store): each repair takes a time of its own and helps once it is "
            "done, a bad sector erases a block of 256 KiB, and data on the other drives is not lost."
        )
    if pool.cycle == "paper":
        yield "As in the paper (--cycle paper): one group at a time gathers failures for a lazy rebuild."


def _unused(pools: Sequence[Pool], simulated: bool, seed: int | None) -> Iterator[str]:
    if seed is not None and not simulated:
        yield "the seed changes nothing without --simulate"
    if any(pool.repair_time.kind != "fixed" and pool.assume == "store" for pool in pools) and not simulated:
        yield (
            "the law of repair times changes nothing: where each repair takes a time of its own, only the "
            "mean counts. --assume paper draws one time for a whole rebuild"
        )
    if any(pool.burst != 1 for pool in pools) and not any(pool.sector_error for pool in pools):
        yield "the burst length changes nothing without a sector or bit error rate"
    if pools[0].cycle == "paper" and not any(pool.lazy and pool.spread < pool.drives for pool in pools):
        yield "the paper's cycle changes nothing without a lazy rebuild and several groups"


def _around(pool: Pool, run: Simulation | None) -> Sweep:
    """Return the sweep to plot when none was given: the MTTF from a tenth of its value to ten times it."""
    mttfs = [pool.mttf_hours * 10 ** (step / 25) for step in range(-25, 26)]
    return sweep_over(pool, "mttf", mttfs, logarithmic=True)[0].with_simulations({pool.mttf_hours: run})


def _simulate_all(
    sweep: Sweep, pools: Sequence[Pool], iterations: int | None, seed: int, lifetime: Law, progress: Progress
) -> Sweep:
    """Simulate the points that are within reach, on one budget. Raise if none is."""
    if len(pools) > _MAX_SIMULATED_POINTS:
        raise Refused(f"a simulated sweep has at most {_MAX_SIMULATED_POINTS} points, not {len(pools)}")
    budget = simulation.BUDGET_FAILURES / len(pools)
    jobs, refusals = [], []
    for point, pool in zip(sweep.points, pools, strict=True):
        try:
            jobs.append((point.value, pool, simulation.choose_iterations(pool, iterations, budget)))
        except Refused as refusal:
            refusals.append(refusal)
    if not jobs:
        raise refusals[0]
    runs = {}
    for done, (value, pool, count) in enumerate(jobs):
        progress(done, len(jobs))
        runs[value] = simulation.simulate(pool, count, seed, lifetime, point=done)
    return sweep.with_simulations(runs)
