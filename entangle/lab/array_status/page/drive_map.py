"""Draw an array's drives in SVG: as their chain, or in the groups that their code or pool gives them."""

from collections.abc import Iterator, Mapping, Sequence

import codes
from analysis.report.page import Html, tag
from codes import Code, CodeError
from codes.structure import structure
from entangle.lab.array_status.result import Status

_BOX_WIDTH, _BOX_HEIGHT = 48, 32
_COLUMN, _ROW = 70, 66
_MOST_COLUMNS = 8

_Styles = Mapping[str, str]
"""The CSS classes of each drive."""


def drive_map(status: Status, width: int, styles: _Styles) -> Html:
    """Return the drawing. `width` is the number of drives in a stripe."""
    names = [drive.name for drive in status.drives]
    code = _named_code(status.code)
    parts = []
    if code is not None and structure(code.family).is_paired and status.placement is None:
        paired = {f"{letter}{pair}" for letter in "DP" for pair in range(1, code.k + 1)}
        if paired.issubset(names):
            rows = -(-code.k // _MOST_COLUMNS)
            columns = -(-code.k // rows)
            parts += [_row_of_pairs(code, first, columns, styles) for first in range(1, code.k + 1, columns)]
            names = [name for name in names if name not in paired]
    groups = _groups(status, code, names, width)
    frames = [frame(title, group, styles) for title, group in groups if group]
    return tag("div", *parts, tag("div", *frames, class_="frames"))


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


def _box(name: str, x: float, y: float, styles: _Styles) -> Html:
    left, top = x - _BOX_WIDTH / 2, y - _BOX_HEIGHT / 2
    box = tag("rect", x=left, y=top, width=_BOX_WIDTH, height=_BOX_HEIGHT, rx=7)
    return tag("g", box, tag("text", name, x=x, y=y), class_=f"drive {styles[name]}")


def _svg(label: str, width: float, height: float, *shapes: Html) -> Html:
    return tag("svg", *shapes, viewBox=f"0 0 {width} {height}", width=width, role="img", aria_label=label)


def frame(title: str, names: Sequence[str], styles: _Styles, style: str = "") -> Html:
    """Draw a titled group of drives. Each is an image of its own, so that they wrap to fit the screen."""
    width, height = _BOX_WIDTH + 6, _BOX_HEIGHT + 6
    boxes = (_svg(name, width, height, _box(name, width / 2, height / 2, styles)) for name in names)
    return tag("div", tag("small", title), tag("div", *boxes, class_="tiles"), class_=style)


def _arrow(*points: tuple[float, float]) -> Html:
    (x0, y0), (x, y) = points[-2:]
    length = ((x - x0) ** 2 + (y - y0) ** 2) ** 0.5 / 4
    dx, dy = (x - x0) / length, (y - y0) / length
    head = (x - 1.5 * dx - dy, y - 1.5 * dy + dx), (x, y), (x - 1.5 * dx + dy, y - 1.5 * dy - dx)
    strokes = ("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in stroke) for stroke in (points, head))
    return tag("path", d=" ".join(strokes), class_="link")


def _row_of_pairs(code: Code, first: int, columns: int, styles: _Styles) -> Html:
    """Draw `columns` pairs Di, Pi from pair `first` on, with an arrow to each parity from its inputs."""
    side, edge = _BOX_WIDTH / 2 + 2, _BOX_HEIGHT / 2 + 2
    links, chained, closed = code.k, code.is_chain, code.is_closed
    whole = columns == links
    margin = side + (4 if whole or not chained else 56)
    data_y, parity_y = edge + 2, edge + 2 + _ROW
    last = min(links, first + columns - 1)
    shapes = []
    for link in range(first, last + 1):
        x = margin + (link - first) * _COLUMN
        shapes += [_box(f"D{link}", x, data_y, styles), _box(f"P{link}", x, parity_y, styles)]
        shapes.append(_arrow((x, data_y + edge), (x, parity_y - edge)))
        if closed and link == 2:  # In a closed chain P2 is made from D1, as P1 is made from the last parity.
            shapes.append(_arrow((x - _COLUMN + side - 6, data_y + edge), (x - side + 6, parity_y - edge)))
        elif chained and link > first:
            shapes.append(_arrow((x - _COLUMN + side, parity_y), (x - side, parity_y)))
    end = margin + (last - first) * _COLUMN
    if closed and whole:
        below = parity_y + edge + 18
        shapes.append(
            _arrow((end, parity_y + edge), (end, below), (margin, below), (margin, parity_y + edge))
        )
    elif chained:
        if first > 1 or closed:
            shapes.append(_arrow((margin - side - 18, parity_y), (margin - side, parity_y)))
            shapes.append(tag("text", f"P{first - 1 or links}", x=18, y=parity_y, class_="aside"))
        if last < links or closed:
            shapes.append(_arrow((end + side, parity_y), (end + side + 18, parity_y)))
            shapes.append(tag("text", f"P{last % links + 1}", x=end + side + 38, y=parity_y, class_="aside"))
    height = parity_y + edge + (22 if closed and whole else 4)
    return _svg(f"Drives {first} to {last}", 2 * margin + (columns - 1) * _COLUMN, height, *shapes)
