"""Draw nines against repair time."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from analysis.code_rating.result import Reliability
from analysis.errors import AnalysisError
from analysis.quantities import nines
from analysis.report.figures import figure, short_label
from analysis.risk.measures import SMALLEST_PROBABILITY
from analysis.sweeps import mark_bounds


def plot_reliability(results: Sequence[Reliability], path: str | os.PathLike[str]) -> None:
    """Draw a line for each code, or a bar if each has only one repair time."""
    if not results:
        raise AnalysisError("give at least one result to draw")
    first = results[0]
    if any((result.mttf_hours, result.years) != (first.mttf_hours, first.years) for result in results):
        raise AnalysisError("the results in one figure must have the same MTTF and the same years")
    with figure(Path(path)) as (panel,):
        title = f"{first.model.capitalize()} model, MTTF {first.mttf_hours:,.0f} h"
        times = sorted({result.mttr_hours for result in results})
        if len(results) > len({result.code for result in results}) and len(times) > 1:
            draw_nines(panel, results, marker="o")
            # Nines are nearly linear in log(repair time), so straight lines between points are accurate.
            panel.set_xscale("log")
            if len(times) <= 8:
                panel.set_xticks(times, [f"{hours:g}" for hours in times])
                panel.minorticks_off()
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
        else:
            bars = panel.barh(
                range(len(results)), [r.nines for r in results], tick_label=list(map(_label, results))
            )
            panel.bar_label(bars, fmt="%.2f", padding=3)
            panel.set(xlabel=f"Nines over {first.years:g} years")
            panel.invert_yaxis()
            title += f", MTTR {first.mttr_hours:.4g} h" if len(times) == 1 else ""
        panel.set_title(title)


def draw_nines(panel: Any, results: Sequence[Reliability], **style: Any) -> None:
    """Add a line of nines against repair time for each code, with a band for a simulation's intervals."""
    for code in dict.fromkeys(result.code for result in results):
        own = sorted((r for r in results if r.code == code), key=lambda r: r.mttr_hours)
        hours = [r.mttr_hours for r in own]
        (line,) = panel.plot(hours, [r.nines for r in own], **({"label": _label(*own)} | style))
        mark_bounds(panel, hours, line.get_ydata(), [r.bound for r in own])
        if bands := [
            [nines(max(end, SMALLEST_PROBABILITY)) for end in r.interval] for r in own if r.interval
        ]:
            panel.fill_between(hours, *zip(*bands, strict=True), color=line.get_color(), alpha=0.2)
    panel.set(xlabel="Mean time to repair (hours)", ylabel=f"Nines over {results[0].years:g} years")


def _label(*results: Reliability) -> str:
    return short_label(results[0].code) + (" (at least)" if all(each.bound for each in results) else "")
