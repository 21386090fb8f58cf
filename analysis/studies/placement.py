"""Clustered against declustered replication, by formula and by simulation."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import geometric_mean

from analysis.pool_rating.plots import label_powers, mark_simulations
from analysis.pool_rating.simulation import Simulation, failures_per_iteration, simulate
from analysis.report.figures import COLOURS, figure
from analysis.risk.assess import assess
from analysis.risk.pool import FullDrives, Pool
from analysis.studies.study import Claim, Picture, Request, Study, Verdict, verdict

_MTTF_HOURS = {2: 10_000, 3: 1_000, 4: 400}
"""By copies. The paper shortens the lifetimes until losses can be simulated."""

_PLACEMENTS = ("clustered", "declustered")
_SIZES = (12, 24, 36, 48, 72, 96)
_ITERATIONS = 1000
_FAILURES_PER_POINT = 3e8
_PAPERS_PRECISION = 0.2
"""Our estimate of the half-width of the paper's own intervals, from its 100 runs."""
_TOLERANCE = f"Within {_PAPERS_PRECISION:.0%} is agreement, as the paper's 100 runs can tell no more."
_DELAY = "A replacement drive joins one drive's read time after the rebuild; the paper gives no such delay."

_MTTDL_CAPTION = (
    "MTTDL against the number of 12 TB drives, rebuilding at 96 MB/s. Bars are 95% intervals. With "
    "four declustered copies, losses in the largest systems are too rare to simulate."
)
_P_DL_CAPTION = "P_DL, the chance that a rebuild ends in a loss, from the same runs."

_ONLY_TREND = "only the trend agrees"
_WORST_FIRST: tuple[Verdict, ...] = ("differs", "inconclusive", "agrees")

_Runs = dict[tuple[int, str], dict[int, Simulation]]


@dataclass(frozen=True)
class _Ratio:
    """A simulated ratio, whose 95% interval reaches `factor` times above and below it."""

    value: float
    factor: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ({self.value / self.factor:.2f} to {self.value * self.factor:.2f})"

    def within(self, low: float = 1 - _PAPERS_PRECISION, high: float = 1 + _PAPERS_PRECISION) -> Verdict:
        """Judge the claim that the ratio is in this range; by default, that it is about 1."""
        least, most = self.value / self.factor, self.value * self.factor
        if low <= least and most <= high:
            return "agrees"
        return "differs" if most < low or least > high else "inconclusive"


def _system(copies: int, placement: str, drives: int) -> Pool:
    given = FullDrives(capacity_bytes=12e12, bandwidth_bytes_per_second=96e6, mttf_hours=_MTTF_HOURS[copies])
    return given.pool(1, copies, drives, placement=placement, assume="paper")


def _mttdl_hours(copies: int, placement: str, drives: int) -> float:
    return assess(_system(copies, placement, drives)).mttdl_hours


def run(request: Request) -> Study:
    """Draw MTTDL and P_DL against the number of drives, for two, three and four copies."""
    runs, undelayed = _simulate(request)
    claims = [_scaling(copies, placement) for placement in _PLACEMENTS for copies in _MTTF_HOURS]
    half = _mttdl_hours(2, "declustered", 48) / _mttdl_hours(2, "clustered", 48)
    halved = verdict(math.isclose(half, 0.5))
    claims.append(Claim("Two copies: declustered MTTDL over clustered", "1/2", f"{half:.4g}", halved))
    claims += [_agreement(copies, placement, runs) for copies, placement in runs]
    claims += [_loss_chance(copies, runs, undelayed[copies]) for copies in _MTTF_HOURS]
    claims.append(_advantage(runs, undelayed[4]))
    return Study(
        "placement",
        "Clustered and declustered replica placement",
        "Venkatesan, Iliadis, Fragouli and Urbanke, "
        '"Reliability of Clustered vs. Declustered Replica Placement in Data Storage Systems"',
        tuple(claims),
        (
            _picture(
                request.out / "placement-mttdl.png", runs, "mttdl_hours", "MTTDL (hours)", _MTTDL_CAPTION
            ),
            _picture(request.out / "placement-p-dl.png", runs, "p_dl", "P_DL", _P_DL_CAPTION),
        ),
    )


def _simulate(request: Request) -> tuple[_Runs, dict[int, dict[int, Simulation]]]:
    """Return each curve's runs, and by copies, the declustered ones whose replacements join at once."""
    runs: _Runs = {key: {} for key in product(_MTTF_HOURS, _PLACEMENTS)}
    undelayed: dict[int, dict[int, Simulation]] = {copies: {} for copies in _MTTF_HOURS}
    points = list(product(runs, _SIZES))
    for index, ((copies, placement), drives) in enumerate(points):
        request.progress(index, len(points))
        pool = _system(copies, placement, drives)
        affordable = int(request.effort * _FAILURES_PER_POINT / failures_per_iteration(pool))
        if affordable >= 10 or drives == _SIZES[0]:
            iterations = max(10, min(affordable, round(request.effort * _ITERATIONS)))
            runs[copies, placement][drives] = simulate(pool, iterations, request.seed, point=index)
            if placement == "declustered":
                undelayed[copies][drives] = simulate(
                    pool, max(10, iterations // 4), request.seed, restore_reads=0, point=len(points) + index
                )
    request.progress(len(points), len(points))
    return runs, undelayed


def _scaling(copies: int, placement: str) -> Claim:
    published = -1 if placement == "clustered" else copies * (copies - 3) // 2
    power = math.log10(_mttdl_hours(copies, placement, 120_000) / _mttdl_hours(copies, placement, 12_000))
    small, large = (_mttdl_hours(copies, placement, drives) for drives in (12, 96))
    return Claim(
        f"{copies} copies, {placement}: MTTDL against the number of drives, n",
        f"goes as n^{published}",
        f"goes as n^{power:.2f} for large n",
        verdict(abs(power - published) < 0.01),
        f"From {small:,.0f} h on 12 drives to {large:,.0f} h on 96.",
    )


def _pooled(runs: dict[int, Simulation]) -> _Ratio:
    """Return the simulated MTTDL over the formula's, as a geometric mean over independent runs."""
    logs = [math.log(run.ratio) for run in runs.values()]
    errors = [math.log(run.interval[1] / run.mttdl_hours) for run in runs.values()]
    return _Ratio(math.exp(sum(logs) / len(logs)), math.exp(math.hypot(*errors) / len(errors)))


def _agreement(copies: int, placement: str, runs: _Runs) -> Claim:
    sizes = runs[copies, placement]
    ratio = _pooled(sizes)
    load = max(assess(_system(copies, placement, drives)).load for drives in sizes)
    claim = f"{copies} copies, {placement}: simulated MTTDL over the formula's"
    note = f"The mean over {', '.join(map(str, sizes))} drives. The load is {load:.2g}."
    if (copies, placement) == (4, "declustered"):
        return Claim(claim, "below 1", str(ratio), ratio.within(0, 1), note, _DELAY)
    assumption = _TOLERANCE if placement == "clustered" else f"{_TOLERANCE} {_DELAY}"
    return Claim(claim, "about 1", str(ratio), ratio.within(), note, assumption)


def _loss_chance(copies: int, runs: _Runs, undelayed: dict[int, Simulation]) -> Claim:
    """Hold the simulated P_DL against the formula's. Its relative error is that of the MTTDL."""

    def ratio(placement: str, sizes: dict[int, Simulation]) -> _Ratio:
        each = [run.p_dl / assess(_system(copies, placement, drives)).p_dl for drives, run in sizes.items()]
        return _Ratio(geometric_mean(each), _pooled(sizes).factor)

    clustered, declustered = (ratio(placement, runs[copies, placement]) for placement in _PLACEMENTS)
    prompt = ratio("declustered", undelayed)
    claim = f"{copies} copies: simulated P_DL over the formula's"
    computed = f"clustered {clustered}; declustered {declustered}, or {prompt} with no replacement delay"
    if copies < 4:
        own, late, soon = clustered.within(), declustered.within(), prompt.within()
        worst = min(own, late if late == soon else "inconclusive", key=_WORST_FIRST.index)
        assumption = f"{_DELAY} The verdict must hold without it too. {_TOLERANCE}"
        return Claim(claim, "about 1", computed, worst, assumption=assumption)
    (fewest, first), *others = runs[copies, "declustered"].items()
    if not others:
        return Claim(
            claim, _ONLY_TREND, computed, "inconclusive", "Only one size could be simulated.", _DELAY
        )
    most, last = others[-1]
    fall = _quotient(*(_Ratio(run.p_dl, run.interval[1] / run.mttdl_hours) for run in (last, first)))
    expected = [assess(_system(copies, "declustered", drives)).p_dl for drives in (fewest, most)]
    note = (
        f"From {fewest} declustered drives to {most}, the simulated P_DL falls {1 / fall.value:.3g} times, "
        f"and the formula's {expected[0] / expected[1]:.3g} times."
    )
    apart = declustered.within(1 + _PAPERS_PRECISION, math.inf)
    worst = min(fall.within(0, 1), apart, key=_WORST_FIRST.index)
    return Claim(claim, _ONLY_TREND, computed, worst, note, _DELAY)


def _quotient(upper: _Ratio, lower: _Ratio) -> _Ratio:
    factor = math.exp(math.hypot(math.log(upper.factor), math.log(lower.factor)))
    return _Ratio(upper.value / lower.value, factor)


def _advantage(runs: _Runs, undelayed: dict[int, Simulation]) -> Claim:
    """Give a verdict only if it stands both with our replacement delay and with none."""
    clustered = _pooled(runs[4, "clustered"])
    ratios = [_quotient(_pooled(sizes), clustered) for sizes in (runs[4, "declustered"], undelayed)]
    late, prompt = (ratio.within() for ratio in ratios)
    return Claim(
        "4 copies: the simulated advantage of declustering, over the formula's",
        "short lifetimes keep the ratio between placements",
        f"{ratios[0]} with our replacement delay; {ratios[1]} with none",
        late if late == prompt else "inconclusive",
        f"The mean over {', '.join(map(str, undelayed))} drives. The authors report themselves that the "
        "formula is optimistic for four declustered copies.",
        f"{_DELAY} The verdict must hold without it too. {_TOLERANCE}",
    )


def _picture(path: Path, runs: _Runs, measure: str, name: str, caption: str) -> Picture:
    """Draw a measure that both the formula and a simulation have against the number of drives."""
    with figure(path, columns=3, size=(12, 4.2)) as panels:
        for axes, copies in zip(panels, _MTTF_HOURS, strict=True):
            for colour, placement in zip(COLOURS, _PLACEMENTS, strict=False):
                sizes = [
                    n for n in range(max(4, copies + 1), 101) if placement != "clustered" or n % copies == 0
                ]
                logs = [getattr(assess(_system(copies, placement, n)).log10, measure) for n in sizes]
                axes.plot(sizes, logs, color=colour, label=f"{placement}, formula")
                points, label = runs[copies, placement], f"{placement}, simulated"
                mark_simulations(
                    axes, list(points), list(points.values()), measure, color=colour, label=label
                )
            axes.set(title=f"{copies} copies, MTTF {_MTTF_HOURS[copies]:,} h", xlabel="Drives")
            label_powers(axes, name)
        panels[0].legend(fontsize="small")
    return Picture(path, caption)
