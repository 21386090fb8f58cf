"""Plot nines against cost for each family."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from analysis.report.figures import COLOURS, figure
from analysis.risk.pool import FullDrives
from analysis.search.systems.rating import BOUND, Option, Rating
from analysis.sweeps import mark_bounds

_MARKERS = "osD^v"


def plot_fronts(
    path: Path, fronts: Mapping[str, Iterable[Rating]], target: float, choice: Option, given: FullDrives
) -> None:
    """Plot each family's Pareto front of nines against cost, up to a little past the chosen design."""
    highest = 1.5 * choice.nines + 3
    with figure(path, size=(9, 5)) as (axes,):
        for index, (name, front) in enumerate(fronts.items()):
            shown = []
            for rating in front:
                shown.append(rating)
                if rating.nines > highest:
                    break
            if shown:
                highest = max(highest, shown[0].nines + 1)  # Each family shows at least its cheapest design.
                costs, nines = zip(*((rating.design.drives, rating.nines) for rating in shown), strict=True)
                mark_bounds(axes, costs, nines, [BOUND in rating.warnings for rating in shown])
                axes.step(
                    costs,
                    nines,
                    where="post",
                    color=COLOURS[index % len(COLOURS)],
                    marker=_MARKERS[index % len(_MARKERS)],
                    markersize=4,
                    linestyle="-" if shown[0].design.mds else ":",
                    label=f"{name} ({shown[0].model})",
                )
        axes.axhline(target, color="black", linewidth=1, linestyle="--", label=f"target: {target:g} nines")
        ring = {"markersize": 14, "color": "black", "fillstyle": "none"}
        axes.plot(choice.drives, choice.nines, "o", label=f"choice: {choice.code}", **ring)
        axes.set(xlabel="Drives", ylabel=f"Nines over {given.years:g} years, whole system", ylim=(0, highest))
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        low, high = axes.get_xlim()
        steps = (1, 1.5, 2, 3, 4, 6) if high < 30 * low else (1, 3)
        ticks = {round(step * 10**power) for power in range(10) for step in steps}
        axes.set_xticks(sorted(tick for tick in ticks if low <= tick <= high))
        axes.minorticks_off()
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
