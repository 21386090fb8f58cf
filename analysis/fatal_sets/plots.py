"""Draw a code's drives with a fatal set marked, and the share of sets that are fatal."""

from collections.abc import Collection, Mapping, Sequence
from math import comb
from pathlib import Path
from typing import Any

from analysis.fatal_sets.set_types import TYPES
from analysis.fatal_sets.sketches import GAP, drive_rows, examples
from analysis.fatal_sets.summary import Patterns
from analysis.report.figures import COLOURS, figure, short_label
from codes import Code


def plot_patterns(code: Code, result: Patterns, path: Path) -> None:
    """Draw a fatal set of each type, and below them the share of sets that are fatal."""
    shown = examples(result)[:5]
    with figure(path, len(shown) + 1, size=(8, 2.1 * len(shown) + 2.8)) as axes:
        axes[0].get_gridspec().set_height_ratios([1] * len(shown) + [1.3])
        for panel, found in zip(axes, shown, strict=False):
            _draw_drives(panel, code, found.drives)
            kind = (
                "a smallest fatal set" if found.type == "other" else f"type {found.type}, {TYPES[found.type]}"
            )
            panel.set_title(f"{short_label(code.spec)}: {kind}", loc="left", fontsize=11)
        title = f"{short_label(code.spec)} survives any {result.tolerates} of its {code.n} drives failing"
        draw_shares(
            axes[-1], title, code.n, result.fatal, {each.failures: each.interval for each in result.sampled}
        )


def _draw_drives(panel: Any, code: Code, failed: Collection[str]) -> None:
    rows = drive_rows(code, failed)
    columns = max(map(len, rows))
    places = {drive: (x, -y) for y, row in enumerate(rows) for x, drive in enumerate(row)}
    for y, row in enumerate(rows):
        for x, drive in enumerate(row):
            fill, ink = (COLOURS[1], "white") if drive in failed else ("#E8EEF3", "black")
            box = {"boxstyle": "round,pad=0.4", "fc": "white" if drive == GAP else fill, "ec": "none"}
            size = min(10, 130 / columns)
            panel.text(x, -y, drive, ha="center", va="center", color=ink, bbox=box, fontsize=size)
    if code.is_chain:
        links = [((x, 0), (x, -1), 0.0) for x, drive in enumerate(rows[0]) if drive != GAP]
        links += [((x - 1, -1), (x, -1), 0.0) for x in range(1 + code.is_closed, len(rows[1]))]
        if code.is_closed:
            links += [(places["D1"], places["P2"], 0.0), (places[f"P{code.k}"], places["P1"], -0.1)]
        for start, end, bend in links:
            arrow = {"arrowstyle": "->", "color": "#666666", "shrinkA": 13, "shrinkB": 14}
            panel.annotate(
                "", end, start, arrowprops=arrow | {"connectionstyle": f"arc3,rad={bend}"}, zorder=1
            )
    panel.set(xlim=(-0.5, max(columns, 6) - 0.5), ylim=(0.2 - len(rows), 0.4))
    panel.axis("off")


def draw_shares(
    panel: Any, title: str, drives: int, fatal: Sequence[int], ranges: Mapping[int, tuple[int, int]]
) -> None:
    """Draw the share of the sets of each size that are fatal, with a bar for each count that has a range."""
    shares = {size: count / comb(drives, size) for size, count in enumerate(fatal) if count}
    panel.plot(list(shares), list(shares.values()), marker="o", markersize=4)
    for size, share in shares.items() if len(shares) <= 12 else ():
        panel.annotate(f"{100 * share:.3g}%", (size, share), (5, -11), textcoords="offset points")
    for size, ends in ranges.items():
        panel.vlines(size, *(end / comb(drives, size) for end in ends))
    panel.set(xlabel="Failed drives", ylabel="Share of sets that are fatal", xlim=(-0.5, len(fatal) - 0.5))
    panel.set(yscale="log", ylim=(min(shares.values(), default=0.1) / 10, 1.5))
    panel.set_title(title, loc="left", fontsize=11)
    panel.locator_params(axis="x", integer=True)
