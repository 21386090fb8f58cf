"""Draw the published comparisons."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from analysis.datacenter.estimate import Simulation
from analysis.datacenter.published_runs import (
    DESIGNS,
    DRC,
    HIERARCHICAL,
    SPEEDS,
    TRACED,
    Case,
    Results,
    Scheme,
)
from analysis.report.figures import COLOURS, figure

_MODES = ((True, "SimEDC's quirks kept"), (False, "corrected model"))
_PDL = "Probability of data loss in ten years"


def _mark_pdl(axes: Any, place: float, result: Simulation, colour: str, upright: bool = False) -> None:
    """Draw an estimate with its interval, or an arrowhead at the bound where no loss was seen."""
    (low, high), pdl = result.pdl_interval, result.pdl
    point = (place, pdl or high) if upright else (pdl or high, place)
    if pdl is None:
        axes.plot(*point, "v" if upright else "<", color=colour, markerfacecolor="white")
    else:
        bars = {"yerr" if upright else "xerr": [[pdl - low], [high - pdl]]}
        axes.errorbar(*point, fmt="o", markersize=4, color=colour, **bars)


def _by_design(
    axes: Any, designs: Sequence[Scheme], label: str, mark: Callable[[float, Scheme, bool, str], Any]
) -> None:
    for (compat, _), colour, shift in zip(_MODES, COLOURS, (-0.18, 0.18), strict=False):
        for row, design in enumerate(designs):
            mark(row + shift, design, compat, colour)
    first = axes.get_subplotspec().is_first_col()
    axes.set_yticks(range(len(designs)), [str(design) if first else "" for design in designs])
    axes.set(xlabel=label, ylim=(len(designs) - 0.5, -0.5))


def _pdl_panel(axes: Any, results: Results, designs: Sequence[Scheme], **condition: Any) -> None:
    def mark(row: float, design: Scheme, compat: bool, colour: str) -> None:
        _mark_pdl(axes, row, results[Case(design, compat, **condition)], colour)

    _by_design(axes, designs, _PDL, mark)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 2, high * 2)
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def _bar_panel(axes: Any, results: Results, metric: str, label: str, **condition: Any) -> None:
    def mark(row: float, design: Scheme, compat: bool, colour: str) -> None:
        axes.barh(row, getattr(results[Case(design, compat, **condition)], metric) or 0, 0.36, color=colour)

    _by_design(axes, DESIGNS, label, mark)
    axes.ticklabel_format(axis="x", scilimits=(-2, 3), useMathText=True)


def _mode_legend(axes: Any) -> None:
    keys = [axes.plot([], [], "s", color=colour)[0] for colour in COLOURS[:2]]
    axes.figure.legend(keys, [name for _, name in _MODES], loc="outside upper center", ncols=2)


def draw_traffic(path: Path, results: Results) -> None:
    """Draw each design's repair traffic, and its blocked ratio."""
    with figure(path, 1, 2, (10, 4.5)) as (left, right):
        _bar_panel(left, results, "repair_traffic", "Chunks across racks to repair one")
        _bar_panel(right, results, "blocked_ratio", "Blocked ratio")
        _mode_legend(left)


def draw_losses(path: Path, results: Results, outages: bool) -> None:
    """Draw each design's PDL and NOMDL."""
    with figure(path, 1, 2, (10, 4.5)) as (left, right):
        _pdl_panel(left, results, DESIGNS, outages=outages)
        _bar_panel(right, results, "nomdl", "Share of chunks lost (NOMDL)", outages=outages)
        _mode_legend(left)


def draw_bandwidth(path: Path, results: Results) -> None:
    """Draw PDL against the cross-rack bandwidth."""
    colours = dict(zip(dict.fromkeys(design.name for design in DESIGNS), COLOURS, strict=False))
    with figure(path, 1, 2, (11, 5)) as panels:
        panels[1].sharey(panels[0])
        for axes, (compat, mode) in zip(panels, _MODES, strict=True):
            for design in DESIGNS:
                row, colour = [results[Case(design, compat, speed)] for speed in SPEEDS], colours[design.name]
                style = "--" if design in (*HIERARCHICAL.values(), DRC) else "-"
                line = [result.pdl or float("nan") for result in row]
                axes.plot(SPEEDS, line, style, color=colour, label=str(design) if compat else None)
                for speed, result in zip(SPEEDS, row, strict=True):
                    _mark_pdl(axes, speed, result, colour, upright=True)
            axes.set(title=mode, xlabel="Cross-rack bandwidth, Mb/s", xscale="log", yscale="log")
            axes.set_xticks(SPEEDS, [f"{speed:,}" for speed in SPEEDS])
            axes.set_xticks([], minor=True)
        panels[0].set_ylabel(_PDL)
        panels[0].figure.legend(loc="outside right center")


def draw_traces(path: Path, results: Results, systems: Sequence[int]) -> None:
    """Draw PDL under each system's trace."""
    with figure(path, len(systems), 1, (8, 0.8 + 1.7 * len(systems))) as panels:
        for axes, system in zip(panels, systems, strict=True):
            _pdl_panel(axes, results, TRACED, system=system)
            axes.set(title=f"LANL system {system}", xlabel=_PDL if axes is panels[-1] else "")
        limits = [limit for axes in panels for limit in axes.get_xlim()]
        for axes in panels:
            axes.set_xlim(min(limits), max(limits))
        _mode_legend(panels[0])
