"""Read a timeline: a CSV file with the columns `hours`, `event` and `drive`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from analysis import quantities
from analysis.errors import AnalysisError, Refused

EVENTS = ("fail", "corrupt", "offline", "online", "rebuild", "scrub")
MAX_EVENTS = 100_000

_COLUMNS = ("hours", "event", "drive")
_NO_DRIVE = ("", "-", "*", "all", "na", "n/a", "none", "null")


class Event(NamedTuple):
    """One row. `drives` has its cell as the user wrote it, if any; `where` names the file and the line."""

    hours: float
    kind: str
    drives: tuple[str, ...]
    where: str = ""


@contextmanager
def at_line(where: str) -> Iterator[None]:
    """Say which row an error is about."""
    try:
        yield
    except AnalysisError as error:
        raise AnalysisError(f"{where}: {error}") from None


def read_timeline(path: Path) -> list[Event]:
    """Return the events in order of time. Those at one hour keep the order of their rows."""
    from analysis.field_data.files import find_tables  # They load Arrow, which is slow.
    from analysis.field_data.tables import read_rows

    source, *others = find_tables(path)
    if others:
        raise AnalysisError(f"{path} holds several tables; name the one that is the timeline")
    rows = []
    for line, cells in read_rows(source, _COLUMNS):
        rows.append((f"{source.name}, line {line}", cells))
        if len(rows) > MAX_EVENTS:
            raise Refused(f"a timeline has at most {MAX_EVENTS:,} events, and {path} has more")
    if not rows:
        raise AnalysisError(f"{path} has no events below its header")
    marks = {mark for _, (time, _, _) in rows if (mark := _decimal_mark(time))}
    events = []
    for where, (time, kind, drive) in rows:
        with at_line(where):
            events.append(Event(_hours(time, marks), *_action(kind, drive), where))
    return sorted(events, key=lambda event: event.hours)


def _action(kind: str, drive: str) -> tuple[str, tuple[str, ...]]:
    if kind.lower() not in EVENTS:
        raise AnalysisError(f"the event is one of {', '.join(EVENTS)}, not {kind!r}")
    kind, drives = kind.lower(), () if drive.lower() in _NO_DRIVE else (drive,)
    if not drives and kind not in ("rebuild", "scrub"):
        raise AnalysisError(f"{kind} needs the name of a drive")
    return kind, drives


def _decimal_mark(text: str) -> str | None:
    """Return the decimal mark that a number proves its file to use. `1,250` proves nothing."""
    number = re.match(r"[0-9.,]*", re.sub(r"[ ']", "", text))
    marks = re.findall("[.,]", digits := number[0] if number else "")
    if not marks or re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", digits):
        return None
    only_groups = len(marks) > 1 and len(set(marks)) == 1
    return str({".": ",", ",": "."}[marks[0]] if only_groups else marks[-1])


def _hours(text: str, marks: set[str]) -> float:
    """Read a time with the file's decimal mark, which is a point unless the file shows otherwise."""
    number = re.sub(r"(?<=[0-9])[ '](?=[0-9]{3}\b)", "", text)
    mark = _decimal_mark(number) or (next(iter(marks)) if len(marks) == 1 else None)
    if mark is None and ("," in number or (marks and "." in number)):
        raise AnalysisError(f"{text!r} may be in thousands or have decimals; write it as 1250 or as 1.25")
    group = "." if mark == "," else ","
    if group in number and not re.match(rf"[0-9]{{1,3}}([{group}][0-9]{{3}})+(?![0-9{group}])", number):
        raise AnalysisError(f"{text!r} is not a number of hours")
    return quantities.hours(number.replace(group, "").replace(",", "."))
