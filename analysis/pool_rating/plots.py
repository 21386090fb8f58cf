"""Draw durability against one input. Axes hold logarithms, since the figures can pass a float's range."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from analysis.pool_rating.codeword_length import BestLength
from analysis.pool_rating.simulation import Simulation
from analysis.pool_rating.sweeps import Sweep
from analysis.report.figures import COLOURS, figure
from analysis.risk.direct_path import PoolRisk
from analysis.sweeps import mark_bounds


def label_powers(axes: Any, label: str) -> None:
    """Label a y axis that holds base-10 logarithms with the powers that they stand for."""
    from matplotlib.ticker import MaxNLocator

    low, high = axes.get_ylim()
    if high - low < 2:
        axes.set_ylim(math.floor(low), math.ceil(high))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:.0f}}}$")
    axes.set_ylabel(label)


def mark_simulations(
    axes: Any, xs: Sequence[float], runs: Sequence[Simulation], measure: str = "mttdl_hours", **style: Any
) -> None:
    """Draw simulated MTTDLs, or P_DLs, with their intervals, on an axis of logarithms."""
    means = [math.log10(getattr(run, measure)) for run in runs]
    spans = [math.log10(run.interval[1] / run.mttdl_hours) for run in runs]
    axes.errorbar(xs, means, spans, fmt="o", markersize=4, capsize=2, **style)


def _curves(panels: Any, xs: Sequence[float], rows: Sequence[PoolRisk]) -> None:
    time, share = panels
    marker = "." if len(rows) <= 40 else ""
    time.plot(xs, [row.log10.mttdl_hours for row in rows], marker=marker, label="formula")
    share.plot(xs, [row.log10.eafdl for row in rows], marker=marker, label="of the data (EAFDL)")
    if any(row.log10.eafel != row.log10.eafdl for row in rows):
        share.plot(xs, [row.log10.eafel for row in rows], marker=marker, label="of the entities (EAFEL)")
    for axes in panels:
        mark_bounds(axes, xs, axes.lines[0].get_ydata(), [row.bound for row in rows])
    invalid = ["invalid" in row.warnings for row in rows]
    for axes in panels if any(invalid) else ():
        style = {"color": COLOURS[-1], "alpha": 0.2, "linewidth": 0, "label": "load above 0.1: unreliable"}
        axes.fill_between(xs, 0, 1, where=invalid, transform=axes.get_xaxis_transform(), **style)


def _finish(panels: Any, title: str, x_label: str, logarithmic: bool) -> None:
    panels[0].figure.suptitle(title)
    for axes, y_label in zip(panels, ("MTTDL (hours)", "Expected share lost in a year"), strict=True):
        axes.set(xlabel=x_label, xscale="log" if logarithmic else "linear")
        label_powers(axes, y_label)
        axes.legend(fontsize="small")


def plot_sweep(path: Path, title: str, sweep: Sweep) -> None:
    """Draw MTTDL and the yearly loss against the swept input."""
    with figure(path, columns=2, size=(10, 4.2)) as panels:
        _curves(panels, [point.value for point in sweep.points], sweep.points)
        simulated = {point.value: point.simulation for point in sweep.points if point.simulation}
        if simulated:
            label = "simulation, 95% interval"
            mark_simulations(panels[0], list(simulated), list(simulated.values()), label=label)
        name = sweep.option.upper() if sweep.option in ("mttf", "afr") else sweep.option.capitalize()
        _finish(panels, title, f"{name} ({sweep.unit})".removesuffix(" ()"), sweep.logarithmic)


def plot_lengths(path: Path, title: str, best: BestLength) -> None:
    """Draw MTTDL and the yearly loss against the codeword's length, and mark the best."""
    with figure(path, columns=2, size=(10, 4.2)) as panels:
        _curves(panels, [row.length for row in best.lengths], best.lengths)
        for axes, length in zip(panels, (best.mttdl, best.eafdl), strict=True):
            axes.axvline(length, color=COLOURS[2], linestyle="--", label=f"best: {length}")
        _finish(panels, title, "Codeword length, at the same efficiency", logarithmic=False)
