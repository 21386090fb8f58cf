"""Self-contained HTML pages. Every string is escaped, unless `tag` made it."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

_VOID = ("img", "input", "meta")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup, as opposed to text."""


def tag(element: str, /, *children: str, **attributes: str | float) -> Html:
    """Return an HTML or SVG element. In an attribute's name, `class_` is `class` and `a_b` is `a-b`."""
    values = {name: v if isinstance(v, str) else f"{round(v, 2):g}" for name, v in attributes.items()}
    opening = "".join(f' {name.rstrip("_").replace("_", "-")}="{escape(v)}"' for name, v in values.items())
    inner = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{element}{opening}>" + ("" if element in _VOID else f"{inner}</{element}>"))


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], style: str) -> Html:
    """Return a table. With the style `stacked`, each row becomes a block on a narrow screen."""
    head = tag("tr", *(tag("th", header, scope="col") for header in headers))
    body = (
        tag("tr", *(tag("td", cell, data_label=header) for header, cell in zip(headers, row, strict=True)))
        for row in rows
    )
    return tag("table", tag("thead", head), tag("tbody", *body), class_=style)


def write_page(path: Path, title: str, *parts: Html) -> None:
    """Write a page that has no script and loads nothing."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Html(Path(__file__).with_suffix(".css").read_text(encoding="utf-8"))),
    )
    page = tag("html", head, tag("body", tag("main", *parts)), lang="en")
    path.write_text(f"<!doctype html>\n{page}\n", encoding="utf-8", errors="backslashreplace")
