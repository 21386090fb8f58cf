"""Lay out a code's drives with a fatal set marked, and show them as text."""

from collections.abc import Collection
from itertools import groupby

from analysis.fatal_sets.summary import MinimalSet, Patterns
from codes import Code

_WIDTH = 10
GAP = "..."


def examples(result: Patterns) -> list[MinimalSet]:
    """Return a smallest minimal set of each type. It is taken from mid-list, away from a chain's ends."""
    smallest: dict[str, list[MinimalSet]] = {}
    for found in result.minimal:
        alike = smallest.setdefault(found.type, [])
        if not alike or len(found.drives) == len(alike[0].drives):
            alike.append(found)
    return [alike[len(alike) // 2] for alike in smallest.values()]


def sketch(code: Code, failed: Collection[str]) -> str:
    """Return the drives as lines of text, with the failed ones in brackets."""
    rows = drive_rows(code, failed)
    width = max(map(len, code.drives)) + 2
    lines = []
    for number, row in enumerate(rows):
        cells = [(f"[{drive}]" if drive in failed else drive).center(width) for drive in row]
        if code.is_chain and number == 1:
            lines.append("  ".join((" " if drive == GAP else "|").center(width) for drive in row))
            line = "--".join(cells)
            lines.append(line.replace("--", "  ", 1) if code.is_closed else line)
        else:
            lines.append("  ".join(cells))
    return "\n".join(line.rstrip() for line in lines)


def drive_rows(code: Code, failed: Collection[str]) -> list[list[str]]:
    """Return the data drives, the parities and any extra ones, with long healthy runs cut out."""
    data, others = code.drives[: code.k], code.drives[code.k :]
    width = max(code.k, _WIDTH)
    wrapped = [others[first : first + width] for first in range(0, len(others), width)]
    rows = [data, others[: code.k], others[code.k :]] if code.is_chain else [data, *wrapped]
    marks = [{place for place, drive in enumerate(row) if drive in failed} for row in rows]
    if code.is_chain:
        marks[0] = marks[1] = marks[0] | marks[1]
    shortened = []
    for row, marked in zip(rows, marks, strict=True):
        near = {0, 1, len(row) - 1} | {place + step for place in marked for step in (-1, 0, 1)}
        runs = [
            (kept, [row[place] for place in run]) for kept, run in groupby(range(len(row)), near.__contains__)
        ]
        cut = len(row) > _WIDTH
        shortened.append([d for kept, run in runs for d in ([GAP] if cut and not kept and run[1:] else run)])
    return [row for row in shortened if row]
