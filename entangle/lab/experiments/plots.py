"""Draw an experiment: observations with their error bars beside the exact prediction, or a timeline."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from analysis.quantities import HOURS_PER_YEAR
from analysis.report.figures import COLOURS, figure, short_label
from entangle.lab.experiments.result import Experiment, Outcome
from entangle.text import count, plain

_MARKERS = "osD^vP<>"
_STATES: dict[str, dict[str, Any]] = {
    "ok": {"facecolor": "#DCE6EE"},
    "failed": {"facecolor": COLOURS[1]},
    "corrupt": {"facecolor": COLOURS[4], "hatch": "xxx"},
    "offline": {"facecolor": COLOURS[0], "hatch": "///"},
}
"""Markers and hatching repeat what colour says, for print in grey."""


def plot_experiment(result: Experiment, path: Path, rates: str = "") -> None:
    """Draw the figure that suits the kind of experiment."""
    if result.kind == "timeline":
        _plot_timelines(result, path)
    elif result.kind == "lifetimes" or any(row.name for row in result.results):
        _plot_rows(result, path, rates)
    else:
        _plot_by_failures(result, path)


def _error_bars(rows: Sequence[Outcome]) -> tuple[list[float], list[list[float]]]:
    shares = [row.lost / row.trials for row in rows]
    pairs = list(zip(shares, rows, strict=True))
    return shares, [[abs(row.interval[end] - share) for share, row in pairs] for end in (0, 1)]


def _caption(result: Experiment) -> str:
    trials = {row.trials for row in result.results}
    parts = []
    if result.kind == "lifetimes":
        parts.append(
            f"{(result.hours or 0) / HOURS_PER_YEAR:g}-year histories, {min(trials):,} for each code"
        )
    elif result.exhaustive:
        parts.append("every set of drives")
    elif len(trials) == 1:
        parts.append(f"{count(min(trials), 'trial')} for each point")
    if result.bad_blocks:
        parts.append(f"{count(result.bad_blocks, 'bad block')} on the survivors")
    if result.during_rebuild:
        parts.append("one more failure in mid-rebuild")
    return "On real bytes: " + "; ".join([*parts, f"seed {result.seed}"])


def _observed_label(result: Experiment) -> str:
    sampled = any(row.interval[0] < row.interval[1] for row in result.results)
    return "observed, with 95% interval" if sampled else "observed"


def _plot_by_failures(result: Experiment, path: Path) -> None:
    """Draw, against the number of drives at fault: trials lost, data lost, and the reads of a rebuild."""
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    specs = list(dict.fromkeys(row.code for row in result.results))
    with figure(path, 1, 3, size=(11, 4.2)) as (trials, data, traffic):
        keys = []
        for number, (spec, colour, marker) in enumerate(zip(specs, cycle(COLOURS), cycle(_MARKERS))):
            rows = [row for row in result.results if row.code == spec]
            shift = (number - (len(specs) - 1) / 2) * min(0.06, 0.4 / len(specs))  # Equal points stay apart.
            sizes = [row.failures + shift for row in rows]
            style = {"color": colour, "marker": marker, "markersize": 5, "linewidth": 1.2, "capsize": 2.5}
            exact = [row.predicted_probability for row in rows]
            trials.plot(sizes, exact, "_-", color=colour, linewidth=1.2, markersize=13)
            trials.errorbar(sizes, *_error_bars(rows), linestyle="none", **style)
            shares, margins = zip(*((row.lost_share, row.lost_share_margin) for row in rows), strict=True)
            keys.append(data.errorbar(sizes, shares, margins, label=short_label(spec), **style))
            reads = [row.reads_per_block or math.nan for row in rows]
            traffic.errorbar(sizes, reads, [row.reads_per_block_margin for row in rows], **style)
        grey: dict[str, Any] = {"color": "#444444", "linewidth": 1.2}
        observed = Line2D(
            [], [], marker="o", markersize=5, linestyle="none", label=_observed_label(result), **grey
        )
        trials.legend(handles=[observed, Line2D([], [], label="exact prediction", **grey)], fontsize=9)
        trials.set_ylabel("Trials that lost data")
        data.set_ylabel("Mean share of the data lost")
        traffic.set(
            ylabel="Blocks read for each block rebuilt", ylim=(0, 1.05 * max(1, traffic.get_ylim()[1]))
        )
        failures = [row.failures for row in result.results]
        for panel in trials, data:
            top = (
                max(panel.get_ylim()[1], 0.01)
                if any(row.lost or row.interval[1] for row in result.results)
                else 1
            )
            panel.set_ylim(-0.03 * min(top, 1), min(top, 1.03))
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        for panel in trials, data, traffic:
            panel.set_xlabel("Drives failed" if result.fault == "fail" else "Drives corrupted")
            panel.set_xlim(min(failures) - 0.4, max(failures) + 0.4)
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        trials.figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 6))
        trials.figure.suptitle(_caption(result), fontsize=11)


def _row_label(row: Outcome, result: Experiment) -> str:
    code = short_label(row.code)
    if result.kind == "lifetimes":
        return code
    drives = short_label(plain(row.name)) if row.name else f"any {row.failures}"
    return f"{code}, {drives}".replace("$", r"\$")


def _plot_rows(result: Experiment, path: Path, rates: str) -> None:
    """Draw a line of the figure for each named set, or for each code's lifetimes."""
    from matplotlib.ticker import PercentFormatter

    rows, places = result.results, range(len(result.results))
    with figure(path, size=(7.5, min(40, 1.9 + 0.38 * len(rows)))) as (panel,):
        shares, errors = _error_bars(rows)
        panel.errorbar(shares, places, xerr=errors, fmt="o", capsize=3, label=_observed_label(result))
        exact = "exact Markov chain" if result.kind == "lifetimes" else "exact prediction"
        predicted = [row.predicted_probability for row in rows]
        panel.plot(predicted, places, "|", markersize=18, markeredgewidth=2, label=exact)
        panel.set_yticks(places, [_row_label(row, result) for row in rows])
        most = max(max(row.interval[1], row.predicted_probability or 0) for row in rows) or 1
        panel.set(xlim=(-0.03 * most, 1.05 * most), ylim=(len(rows) - 0.5, -0.5))
        panel.set_xlabel(f"{'Histories' if result.kind == 'lifetimes' else 'Trials'} that lost data")
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.figure.legend(loc="outside lower center", ncols=2)
        panel.figure.suptitle(f"{_caption(result)}\n{rates}".strip(), fontsize=11, wrap=True)


def _plot_timelines(result: Experiment, path: Path) -> None:
    """Draw a strip for each drive of each code, and the moment of loss across them."""
    from matplotlib.patches import Patch

    rows, end_hours = result.results, 1.08 * (result.hours or 1)
    heights = [2 + len({period.drive for period in row.periods}) for row in rows]
    with figure(path, len(rows), size=(9, min(60, 1 + 0.27 * sum(heights)))) as panels:
        panels[0].get_gridspec().set_height_ratios(heights)
        for panel, row in zip(panels, rows, strict=True):
            _draw_strips(panel, row, end_hours)
        panels[-1].set_xlabel("Hours")
        keys = [Patch(label=state, edgecolor="white", **style) for state, style in _STATES.items()]
        lines = {line.get_label(): line for panel in panels for line in panel.lines}
        panels[0].figure.legend(handles=[*keys, *lines.values()], loc="outside lower center", ncols=6)


def _draw_strips(panel: Any, row: Outcome, end_hours: float) -> None:
    drives = list(dict.fromkeys(period.drive for period in row.periods))
    for place, drive in enumerate(drives):
        periods = [period for period in row.periods if period.drive == drive]
        ends = [*(period.from_hours for period in periods[1:]), end_hours]
        panel.broken_barh([(0, end_hours)], (place - 0.38, 0.76), **_STATES["ok"])
        for state, style in list(_STATES.items())[1:]:
            # A repair of hours must still show among years.
            spans = [
                (period.from_hours, max(end - period.from_hours, end_hours / 400))
                for period, end in zip(periods, ends, strict=True)
                if period.state == state
            ]
            panel.broken_barh(spans, (place - 0.38, 0.76), edgecolor="white", linewidth=0, **style)
    if row.lost_at_hours is not None:
        panel.axvline(row.lost_at_hours, color="black", linewidth=1.5, label="data lost")
    if row.predicted_lost_at_hours is not None:
        marker = {"color": "black", "clip_on": False, "label": "loss predicted"}
        panel.plot([row.predicted_lost_at_hours], [-0.7], "v", **marker)
    verdict = "no data lost" if row.lost_at_hours is None else f"data lost at {row.lost_at_hours:,.10g} h"
    panel.set_title(f"{short_label(row.code)}: {verdict}", loc="left", fontsize=11)
    panel.set_yticks(range(len(drives)), drives)
    panel.set(xlim=(0, end_hours), ylim=(len(drives) - 0.4, -0.7))
    panel.grid(axis="y", visible=False)
