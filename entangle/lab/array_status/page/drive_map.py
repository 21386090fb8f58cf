"""Lay out an array's drives for the page: as their chain, or in the groups of their code or pool."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import codes
from codes import Code, CodeError
from codes.structure import structure
from entangle.lab.array_status.result import Status

_BOX_WIDTH, _BOX_HEIGHT = 48, 32
_COLUMN, _ROW = 70, 66
_MOST_COLUMNS = 8

_Point = tuple[float, float]


class PairRow(NamedTuple):
    """A row of a chain's pairs: the centre of each drive's box, SVG paths, and the names in the margins."""

    width: float
    height: float
    boxes: dict[str, _Point]
    arrows: list[str]
    asides: list[tuple[str, _Point]]


class DriveMap(NamedTuple):
    """The rows of a chain, and then the other drives, in groups by title."""

    rows: list[PairRow]
    groups: list[tuple[str, list[str]]]
    box: _Point = (_BOX_WIDTH, _BOX_HEIGHT)


def drive_map(status: Status, width: int) -> DriveMap:
    """Return where each drive is drawn. `width` is the number of drives in a stripe."""
    names = [drive.name for drive in status.drives]
    code = _named_code(status.code)
    rows = []
    if code is not None and structure(code.family).is_paired and status.placement is None:
        paired = {f"{letter}{pair}" for letter in "DP" for pair in range(1, code.k + 1)}
        if paired.issubset(names):
            columns = math.ceil(code.k / math.ceil(code.k / _MOST_COLUMNS))
            rows = [_row_of_pairs(code, first, columns) for first in range(1, code.k + 1, columns)]
            names = [name for name in names if name not in paired]
    return DriveMap(rows, [(title, group) for title, group in _groups(status, code, names, width) if group])


def _named_code(spec: str) -> Code | None:
    """Return the code, or None for a user's own matrix, which its spec does not describe."""
    try:
        return codes.parse(spec)
    except CodeError:
        return None


def _groups(
    status: Status, code: Code | None, names: list[str], width: int
) -> Iterator[tuple[str, list[str]]]:
    """Yield the title and the drives of each frame. Some may be empty."""
    if status.placement == "declustered":
        yield f"Each segment lies on {width} of these drives", names
    elif status.placement == "clustered":
        for number, first in enumerate(range(0, len(names), width), 1):
            group = names[first : first + width]
            yield f"Group {number}" if len(group) == width else "Not yet in a group", group
    else:
        for number, local in enumerate(code.local_groups if code else (), 1):
            yield f"Local group {number}", [name for name in names if name in local]
            names = [name for name in names if name not in local]
        titles = {"D": "Data", "L": "Local parity", "P": "Parity", "G": "Global parity", "Q": "Extra parity"}
        for letter, title in titles.items():
            yield title, [name for name in names if name[0] == letter]
        yield "Other drives", [name for name in names if name[0] not in titles]


def _arrow(*points: _Point) -> str:
    (x0, y0), (x, y) = points[-2:]
    length = ((x - x0) ** 2 + (y - y0) ** 2) ** 0.5 / 4
    dx, dy = (x - x0) / length, (y - y0) / length
    head = (x - 1.5 * dx - dy, y - 1.5 * dy + dx), (x, y), (x - 1.5 * dx + dy, y - 1.5 * dy - dx)
    strokes = ("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in stroke) for stroke in (points, head))
    return " ".join(strokes)


def _row_of_pairs(code: Code, first: int, columns: int) -> PairRow:
    """Draw `columns` pairs Di, Pi from pair `first` on, with an arrow to each parity from its inputs."""
    side, edge = _BOX_WIDTH / 2 + 2, _BOX_HEIGHT / 2 + 2
    links, chained, closed = code.k, code.is_chain, code.is_closed
    whole = columns == links
    margin = side + (4 if whole or not chained else 56)
    data_y, parity_y = edge + 2, edge + 2 + _ROW
    last = min(links, first + columns - 1)
    boxes: dict[str, _Point] = {}
    asides: list[tuple[str, _Point]] = []
    arrows = []
    for link in range(first, last + 1):
        x = margin + (link - first) * _COLUMN
        boxes[f"D{link}"], boxes[f"P{link}"] = (x, data_y), (x, parity_y)
        arrows.append(_arrow((x, data_y + edge), (x, parity_y - edge)))
        if closed and link == 2:  # In a closed chain P2 is made from D1, as P1 is made from the last parity.
            arrows.append(_arrow((x - _COLUMN + side - 6, data_y + edge), (x - side + 6, parity_y - edge)))
        elif chained and link > first:
            arrows.append(_arrow((x - _COLUMN + side, parity_y), (x - side, parity_y)))
    end = margin + (last - first) * _COLUMN
    if closed and whole:
        below = parity_y + edge + 18
        arrows.append(
            _arrow((end, parity_y + edge), (end, below), (margin, below), (margin, parity_y + edge))
        )
    elif chained:
        if first > 1 or closed:
            arrows.append(_arrow((margin - side - 18, parity_y), (margin - side, parity_y)))
            asides.append((f"P{first - 1 or links}", (18, parity_y)))
        if last < links or closed:
            arrows.append(_arrow((end + side, parity_y), (end + side + 18, parity_y)))
            asides.append((f"P{last % links + 1}", (end + side + 38, parity_y)))
    height = parity_y + edge + (22 if closed and whole else 4)
    return PairRow(2 * margin + (columns - 1) * _COLUMN, height, boxes, arrows, asides)
