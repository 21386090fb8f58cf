"""The reliability of open and closed chains against mirroring, as published and as computed."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import codes
from analysis.code_rating.patterns import patterns
from analysis.code_rating.plots import draw_nines
from analysis.code_rating.reliability import reliability
from analysis.code_rating.result import Reliability
from analysis.fatal_sets.formulas import published_counts
from analysis.report.figures import COLOURS, figure
from analysis.studies.study import AppendCost, Claim, Picture, Request, Study, verdict

_FAMILIES = ("mirror", "open", "closed")

_DRIVES = (20, 50)
_MTTF_HOURS = (200_000, 35_000)
_MTTR_HOURS = (12, 16, 20, *range(24, 169, 12))

_Point = tuple[int, int, int]
"""Drives, MTTF and MTTR."""

_GRID: tuple[_Point, ...] = tuple(product(_DRIVES, _MTTF_HOURS, _MTTR_HOURS))
_Curves = dict[tuple[str, str], dict[_Point, Reliability]]
"""By model and family, the result at each point of the grid."""

_FLOORS = {"open": 90, "closed": 98}
"""The abstract's percentages, each of them an "at least"."""

_REDUCTIONS = (  # Family, point, the published percentage, and whether the point is our reading.
    ("open", (20, 200_000, 48), 90, True),
    ("open", (50, 200_000, 48), 98, True),
    ("closed", (20, 200_000, 168), 99.87, False),
    ("closed", (20, 35_000, 168), 99.21, False),
    ("closed", (20, 35_000, 48), 99.79, False),
    ("closed", (50, 200_000, 48), 99.98, True),
    ("closed", (50, 200_000, 168), 99.93, False),
    ("closed", (50, 35_000, 168), 98.68, False),
)

_TOLERANCE = 0.1
"""How far the remaining share of the loss may be off."""


def run(request: Request) -> Study:
    """Draw the paper's four panels, and check its reductions, its counts and its extra parities."""
    curves: _Curves = {}
    keys = list(product(("published", "lumped"), _FAMILIES))
    for done, (model, family) in enumerate(keys, 1):
        curves[model, family] = {point: _solve(model, family, point) for point in _GRID}
        request.progress(done, len(keys))
    path = request.out / "entanglement-nines.png"
    _draw(path, curves)
    caption = (
        "Five-year nines against repair time, both computed here: the paper's chain with the paper's counts "
        "(solid), and the lumped chain with the true counts (dashed)."
    )
    return Study(
        name="entanglement",
        title="Entanglement chains against mirroring",
        source="Estrada-Galiñanes, Pâris and Felber, Simple Data Entanglement Layouts with High Reliability",
        claims=(
            *(_floor(curves, family, percent) for family, percent in _FLOORS.items()),
            *(_reduction(curves, *row) for row in _REDUCTIONS),
            _mirrored_end(),
            *map(_counts, _FAMILIES),
            _triples(),
            _append(request.measure_appends() if request.measure_appends else ()),
        ),
        figures=(Picture(path, caption),),
        remarks=(
            "Reductions use the paper's own chain and its own counts of fatal sets. Its grid is "
            f"{_DRIVES[0]} and {_DRIVES[1]} drives, MTTFs of {_MTTF_HOURS[0]:,} and {_MTTF_HOURS[1]:,} h, "
            f"and MTTRs from {_MTTR_HOURS[0]} to {_MTTR_HOURS[-1]} h. A figure agrees if the loss that it "
            f"leaves is within {_TOLERANCE:.0%} of ours, a tolerance that we chose.",
            _cut_off(curves),
        ),
    )


def _solve(model: str, family: str, point: _Point) -> Reliability:
    drives, mttf_hours, mttr_hours = point
    return reliability(f"{family}:{drives // 2}", mttf_hours=mttf_hours, mttr_hours=mttr_hours, model=model)


def _name(point: _Point) -> str:
    return "{} drives, MTTF {:,} h, MTTR {} h".format(*point)


def _percent_saved(curves: _Curves, model: str, family: str) -> dict[_Point, float]:
    """Return by how much a family lowers the loss probability of mirroring, at each point."""
    chain, mirror = curves[model, family], curves[model, "mirror"]
    return {at: 100 * (1 - chain[at].loss_probability / mirror[at].loss_probability) for at in _GRID}


def _floor(curves: _Curves, family: str, published: float) -> Claim:
    saved = _percent_saved(curves, "published", family)
    worst = min(_GRID, key=saved.__getitem__)
    below = sum(percent < published for percent in saved.values())
    short = sum(round(percent) < published for percent in saved.values())
    lumped = min(_percent_saved(curves, "lumped", family).values())
    outcome = "the claim is true" if round(lumped) >= published else "it falls short too"
    return Claim(
        f"{family}, over the paper's whole grid: less loss than mirroring by",
        f"at least {published:g}%",
        f"{saved[worst]:.2f}% to {max(saved.values()):.2f}%",
        verdict(not short),
        f"The least is at {_name(worst)}. Of {len(_GRID)} points, those that fall short number {below}, or "
        f"{short} after rounding. With the true counts and no cut-off at five failures, {outcome}: the least "
        f"is then {lumped:.2f}%.",
        "A figure that rounds to the published one meets it.",
    )


def _reduction(curves: _Curves, family: str, point: _Point, published: float, our_point: bool) -> Claim:
    saved, lumped = (_percent_saved(curves, model, family) for model in ("published", "lumped"))
    ratio = (100 - saved[point]) / (100 - published)
    agrees = abs(ratio - 1) <= _TOLERANCE
    note = "" if agrees else f"The paper's own chain leaves {ratio:.1f} times the loss claimed. "
    others = [saved[at] for at in _GRID if at[2] == point[2]]
    assumption = (
        "The claim is read as one about this point. At this MTTR, the whole grid gives "
        f"{min(others):.2f}% to {max(others):.2f}%."
    )
    return Claim(
        f"{family}, {_name(point)}: less loss than mirroring by",
        f"{published:g}%",
        f"{saved[point]:.2f}%",
        verdict(agrees),
        f"{note}The lumped model gives {lumped[point]:.2f}%.",
        assumption if our_point else "",
    )


def _mirrored_end() -> Claim:
    ratios = [
        _solve("five-state", "open-mirrored", point).loss_probability
        / _solve("five-state", "closed", point).loss_probability
        for point in _GRID
    ]
    return Claim(
        "open-mirrored against closed, over the paper's whole grid",
        "equally reliable",
        f"{min(ratios):.3f} to {max(ratios):.3f} times the loss probability",
        verdict(all(abs(ratio - 1) <= _TOLERANCE for ratio in ratios)),
        "It takes one drive more, which brings the cut-off at five failures a little closer.",
        "Both codes are solved with the paper's chain and the true counts.",
    )


def _cut_off(curves: _Curves) -> str:
    cut, whole = curves["published", "closed"], curves["lumped", "closed"]
    factor, point = max((whole[at].mttdl_hours / cut[at].mttdl_hours, at) for at in _GRID)
    return (
        "The authors state that they take every fifth failure as fatal, so that is no error. It is cautious: "
        f"their chain's MTTDL for closed is up to {factor:.2f} times shorter than the lumped one, at "
        f"{_name(point)}."
    )


def _counts(family: str) -> Claim:
    code = codes.parse(f"{family}:10")
    published, computed = tuple(published_counts(code).values()), patterns(code, 4).fatal[2:]
    return Claim(
        f"{code}: fatal sets of 2, 3 and 4 drives",
        ", ".join(map(str, published)),
        ", ".join(map(str, computed)),
        verdict(published == computed),
    )


def _triples() -> Claim:
    sizes = range(3, 15)
    results = {n: patterns(f"closed-paired:{n}", 3) for n in sizes}
    safe = [n for n in sizes if not results[n].minimal]
    witnesses = [
        f"{r.code} is lost with {', '.join(r.minimal[0].drives)}." for r in results.values() if r.minimal
    ]
    return Claim(
        f"closed-paired:N survives every triple failure, for N from {sizes[0]} to {sizes[-1]}",
        "every N",
        f"N = {', '.join(map(str, safe))}",
        verdict(not witnesses),
        "".join(witnesses[:1]),
    )


def _append(costs: Sequence[AppendCost]) -> Claim:
    claim, published = "An append of one block to a chain, with no parity cached", "1 read, 2 writes"
    if not costs:
        note = "It takes the store: run `entangle reproduce`, or pass `entangle.lab.measure_appends`."
        return Claim(claim, published, "not counted", "inconclusive", note)

    def seen(first_pair: bool) -> str:
        counts = sorted({(cost.reads, cost.writes) for cost in costs if (cost.pair == 1) == first_pair})
        return " or ".join(f"{reads:g} read, {writes:g} writes" for reads, writes in counts)

    return Claim(
        claim,
        published,
        seen(first_pair=False),
        verdict(all((cost.reads, cost.writes) == (1, 2) for cost in costs if cost.pair > 1)),
        f"Counted over {len(costs)} appends to folder drives, in the partition layout. The first pair has no "
        f"earlier parity: {seen(first_pair=True)}.",
        "Only data and parity blocks count. The store also commits its catalog.",
    )


def _draw(path: Path, curves: _Curves) -> None:
    styles = {"published": ("-", "paper's chain, recomputed"), "lumped": ("--", "lumped chain")}
    with figure(path, 2, 2, size=(10, 8)) as axes:
        for panel, (drives, mttf_hours) in zip(axes, product(_DRIVES, _MTTF_HOURS), strict=True):
            for family, colour in zip(_FAMILIES, COLOURS, strict=False):
                for model, (dashes, name) in styles.items():
                    results = [curves[model, family][drives, mttf_hours, hours] for hours in _MTTR_HOURS]
                    draw_nines(panel, results, color=colour, linestyle=dashes, label=f"{family}: {name}")
            panel.set(title=f"{drives} drives, MTTF {mttf_hours:,} h", ylim=(0, 8), xticks=range(24, 169, 24))
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
