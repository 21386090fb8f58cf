"""Draw a code's drives with a fatal set marked, as text and as a figure."""

from collections.abc import Collection
from itertools import groupby
from math import comb
from pathlib import Path
from typing import Any

from analysis.fatal.chains import TYPES, is_chain, is_closed
from analysis.fatal.survey import MinimalSet, Patterns
from analysis.figures import COLOURS, figure
from codes import Code

_WIDTH = 10
_GAP = "..."


def examples(result: Patterns) -> list[MinimalSet]:
    """Return a smallest minimal set of each type, from the middle of the list, where it is most typical."""
    smallest: dict[str, list[MinimalSet]] = {}
    for found in result.minimal:
        alike = smallest.setdefault(found.type, [])
        if not alike or len(found.drives) == len(alike[0].drives):
            alike.append(found)
    return [alike[len(alike) // 2] for alike in smallest.values()]


def sketch(code: Code, failed: Collection[str]) -> str:
    """Return the drives as lines of text, with the failed ones in brackets."""
    rows = _rows(code, failed)
    width = max(map(len, code.drives)) + 2
    lines = []
    for number, row in enumerate(rows):
        cells = [(f"[{drive}]" if drive in failed else drive).center(width) for drive in row]
        if is_chain(code) and number == 1:
            lines.append("  ".join((" " if drive == _GAP else "|").center(width) for drive in row))
            line = "--".join(cells)
            lines.append(line.replace("--", "  ", 1) if is_closed(code) else line)
        else:
            lines.append("  ".join(cells))
    return "\n".join(line.rstrip() for line in lines)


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
            panel.set_title(f"{_short(code)}: {kind}", loc="left", fontsize=11)
        _draw_shares(axes[-1], code, result)


def _short(code: Code) -> str:
    return code.spec if len(code.spec) <= 30 else code.spec[:27] + _GAP


def _rows(code: Code, failed: Collection[str]) -> list[list[str]]:
    """Return the data drives, the parities and any extra ones, with long healthy runs cut out."""
    data, others = code.drives[: code.k], code.drives[code.k :]
    rows = [data, others[: code.k], others[code.k :]] if is_chain(code) else [data, others]
    marks = [{place for place, drive in enumerate(row) if drive in failed} for row in rows]
    if is_chain(code):
        marks[0] = marks[1] = marks[0] | marks[1]
    shortened = []
    for row, marked in zip(rows, marks, strict=True):
        near = {0, 1, len(row) - 1} | {place + step for place in marked for step in (-1, 0, 1)}
        runs = [
            (kept, [row[place] for place in run]) for kept, run in groupby(range(len(row)), near.__contains__)
        ]
        cut = len(row) > _WIDTH
        shortened.append([d for kept, run in runs for d in ([_GAP] if cut and not kept and run[1:] else run)])
    return [row for row in shortened if row]


def _draw_drives(panel: Any, code: Code, failed: Collection[str]) -> None:
    rows = _rows(code, failed)
    columns = max(map(len, rows))
    places = {drive: (x, -y) for y, row in enumerate(rows) for x, drive in enumerate(row)}
    for y, row in enumerate(rows):
        for x, drive in enumerate(row):
            fill, ink = (COLOURS[1], "white") if drive in failed else ("#E8EEF3", "black")
            box = {"boxstyle": "round,pad=0.4", "fc": "white" if drive == _GAP else fill, "ec": "none"}
            size = min(10, 130 / columns)
            panel.text(x, -y, drive, ha="center", va="center", color=ink, bbox=box, fontsize=size)
    if is_chain(code):
        links = [((x, 0), (x, -1), 0.0) for x, drive in enumerate(rows[0]) if drive != _GAP]
        links += [((x - 1, -1), (x, -1), 0.0) for x in range(1 + is_closed(code), len(rows[1]))]
        if is_closed(code):
            links += [(places["D1"], places["P2"], 0.0), (places[f"P{code.k}"], places["P1"], -0.1)]
        for start, end, bend in links:
            arrow = {"arrowstyle": "->", "color": "#666666", "shrinkA": 13, "shrinkB": 14}
            panel.annotate(
                "", end, start, arrowprops=arrow | {"connectionstyle": f"arc3,rad={bend}"}, zorder=1
            )
    panel.set(xlim=(-0.5, max(columns, 6) - 0.5), ylim=(0.2 - len(rows), 0.4))
    panel.axis("off")


def _draw_shares(panel: Any, code: Code, result: Patterns) -> None:
    from matplotlib.ticker import MaxNLocator

    shares = {size: count / comb(code.n, size) for size, count in enumerate(result.fatal) if count}
    panel.plot(list(shares), list(shares.values()), marker="o", markersize=4)
    for estimate in result.sampled:
        panel.vlines(estimate.failures, *(end / comb(code.n, estimate.failures) for end in estimate.interval))
    panel.set(
        xlabel="Failed drives", ylabel="Share of sets that are fatal", xlim=(-0.5, len(result.fatal) - 0.5)
    )
    panel.set(yscale="log", ylim=(min(shares.values(), default=0.1) / 10, 1.5))
    panel.set_title(
        f"{_short(code)} survives any {result.tolerates} of its {code.n} drives failing",
        loc="left",
        fontsize=11,
    )
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
