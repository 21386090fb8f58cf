"""`status --html`: an array's state and risk on one page."""

import time
from collections.abc import Sequence
from pathlib import Path

from analysis.markov.loss import Mission
from analysis.quantities import show_size
from analysis.report.page import Html, table, tag, write_page
from entangle.health.health import DriveHealth
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_risk.risk import ArrayRisk
from entangle.lab.array_status import sentences
from entangle.lab.array_status.page.drive_map import drive_map
from entangle.lab.array_status.page.repair_chart import repair_chart
from entangle.lab.array_status.page.risk_sections import domain_section, risk_section
from entangle.lab.array_status.result import Status
from entangle.text import UNNAMED, plain, utc_time

_TONES = {"healthy": "good", "ok": "good", "lost": "bad", "missing": "bad", "foreign": "bad"}
_SETS_SHOWN = 18
_FILES_SHOWN = 200
_DRIVES_SHOWN = 16


def write_status(
    path: Path,
    name: str,
    status: Status,
    width: int,
    risk: ArrayRisk | None,
    mission: Mission,
    model: ArrayModel,
) -> None:
    """Write the page. `width` is the number of drives in a stripe."""
    when = utc_time(time.time())
    tones = {drive.name: _tone(drive.state) for drive in status.drives}
    write_page(
        path,
        sentences.headline(name, status),
        tag(
            "header",
            tag("h1", plain(name), " ", _badge(status.state)),
            tag("p", f"{sentences.layout(status)}. As of {when}.", class_="muted"),
        ),
        _key_figures(status),
        *([] if status.state == "lost" else [risk_section(status)]),
        _next_step(status),
        _drives(status, width),
        *([domain_section(status, tones)] if status.domains else []),
        tag(
            "section",
            tag("h2", "Nines against repair time"),
            tag("p", "The dashed lines are healthy arrays of the same data on these drives.", class_="muted"),
            repair_chart(status, width, risk, mission, model),
        ),
        tag("section", tag("h2", "Space"), _space(status)),
        tag("section", tag("h2", "Assumptions"), _list(status.assumptions)),
    )


def _tone(state: str) -> str:
    return _TONES.get(state, "warn")


def _badge(state: str) -> Html:
    return tag("span", state, class_=f"badge {_tone(state)}")


def _list(items: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", plain(item)) for item in items))


def _key_figures(status: Status) -> Html:
    at_least = "≥ " if status.nines_bound else ""
    ok = sum(drive.state == "ok" for drive in status.drives)
    risk = [
        (str(status.tolerates), f"more {'drive' if status.tolerates == 1 else 'drives'} may fail"),
        (f"{at_least}{sentences.nines(status)}", "nines over five years"),
    ]
    facts = [
        (f"{ok} of {len(status.drives)}", "drives are ok"),
        *(
            [(sentences.what_is_lost(status), "cannot be read from these drives")]
            if status.state == "lost"
            else risk
        ),
        (show_size(status.data_bytes), "of data"),
    ]
    cards = (tag("div", tag("b", value), tag("small", label), class_="fact") for value, label in facts)
    return tag("div", *cards, class_="facts")


def _next_step(status: Status) -> Html:
    parts = [tag("pre", plain(status.next)) if status.next else tag("p", "Nothing to do.")]
    if lost := (*map(str, status.lost_names), *(name for name in status.lost_files if name != UNNAMED)):
        rest = [f"and {len(lost) - _FILES_SHOWN:,} more"] if len(lost) > _FILES_SHOWN else []
        listing = tag("summary", "The files that are lost"), _list([*lost[:_FILES_SHOWN], *rest])
        parts.append(_collapsible(len(lost) <= 10, *listing))
    return tag("section", tag("h2", "Next step"), tag("p", sentences.advice(status)), *parts)


def _collapsible(opened: bool, *parts: Html) -> Html:
    return tag("details", *parts, **({"open": ""} if opened else {}))


def _drives(status: Status, width: int) -> Html:
    """Draw the drives and the fatal sets. Choosing a set highlights its drives, by CSS and with no script."""
    sets = status.fatal_sets[:_SETS_SHOWN]
    styles = {
        drive.name: " ".join(
            [_tone(drive.state), *(f"in{n}" for n, drives in enumerate(sets) if drive.name in drives)]
        )
        for drive in status.drives
    }
    tones = {_tone(drive.state) for drive in status.drives} | ({"other"} if sets else set())
    meanings = {"bad": "failed", "warn": "needs repair", "other": "in the fatal set chosen below"}
    key = (tag("li", meaning, class_=tone) for tone, meaning in meanings.items() if tone in tones)
    parts = [tag("h2", "Drives"), drive_map(status, width, styles), tag("ul", *key, class_="key inline")]
    if status.state != "lost":
        parts.append(tag("p", sentences.tolerance(status)))
        shown = ", starting with" if 0 < len(sets) < status.fatal_set_count else ""
        parts.append(tag("p", f"{sentences.fatal_sets(status)}{shown}{':' if sets else '.'}"))
    if sets:
        chosen = ", ".join(f"main:has(#set{n}:checked) .in{n} rect" for n in range(len(sets)))
        parts.append(tag("style", Html(f"{chosen} {{ stroke: var(--other); stroke-width: 4; }}")))
        parts.append(
            tag("div", *(_fatal_set_button(n, drives) for n, drives in enumerate(sets)), class_="chips")
        )
    return tag("section", *parts)


def _fatal_set_button(number: int, drives: Sequence[str]) -> Html:
    button = tag("input", type="radio", name="set", id=f"set{number}", **({} if number else {"checked": ""}))
    return tag("label", button, " ".join(drives))


def _space(status: Status) -> Html:
    share = (
        0 if status.free_bytes is None else status.data_bytes / max(1, status.data_bytes + status.free_bytes)
    )
    bar = tag("div", tag("div", style=f"width: {100 * share:.2f}%"), class_="bar")
    listing = table(["Drive", "State", "Stored", "Path"], map(_drive_row, status.drives), "stacked drives")
    each = _collapsible(len(status.drives) <= _DRIVES_SHOWN, tag("summary", "Drive by drive"), listing)
    return tag("div", tag("p", sentences.space(status)), bar, each)


def _drive_row(drive: DriveHealth) -> list[str]:
    place = tag("span", plain(drive.path), tag("small", plain(drive.note)))
    return [drive.name, _badge(drive.state), sentences.stored_size(drive), place]
