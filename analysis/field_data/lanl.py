"""Read one system's node failures from Los Alamos National Laboratory's records (LA-UR-05-7318)."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from analysis.errors import AnalysisError, Refused
from analysis.field_data.dates import day_comes_first, parse_moment, parse_month
from analysis.field_data.files import find_tables
from analysis.field_data.skipped_rows import SkipLog, SkippedRows
from analysis.field_data.tables import read_columns

_CAUSES = ("Hardware", "Software", "Facilities", "Human Error", "Network", "Undetermined")
_COLUMNS = ("System", "nodes", "nodenumz", "node prod", "node decom", "Prob Started", "Prob Fixed", *_CAUSES)
_NAMED_MONTHS = {"current": datetime(2005, 11, 1), "before tracking": datetime(1995, 1, 1)}
_NO_CAUSE = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}(?:[,.'’\s][0-9]{3})+)(?:[.,]00?)?")
_HOUR = timedelta(hours=1)

Row = dict[str, str]


@dataclass(frozen=True)
class NodeFailure:
    """Times count from the trace's start. `cause` is the column that holds `detail`, in lower case."""

    node: int
    start_hours: float
    end_hours: float
    cause: str | None
    detail: str


@dataclass(frozen=True)
class Trace:
    """One system's distinct failures, over the period for which it was both in production and recorded."""

    system: int
    nodes: int
    start: datetime
    period_hours: float
    failures: tuple[NodeFailure, ...]
    skipped: tuple[SkippedRows, ...]
    warnings: tuple[str, ...]


def _whole(text: str) -> int | None:
    grouped = _GROUPED.fullmatch(text)
    try:
        number = float(re.sub(r"\D", "", grouped[1]) if grouped else text.lstrip("'").replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and 0 <= number < 2**31 else None


def _rows_by_system(path: Path, log: SkipLog) -> dict[int, list[Row]]:
    systems: dict[int, list[Row]] = {}
    for source in find_tables(path):
        for table in read_columns(source, _COLUMNS, log):
            for row in table.to_pylist():
                if (system := _whole(row["System"])) is None:
                    log.add("no system number", source.name, row["System"])
                else:
                    systems.setdefault(system, []).append(row)
    if not systems:
        raise Refused("; ".join([f"{path} holds no failure records", *map(str, log.summary())]))
    return systems


def row_counts(path: Path) -> dict[int, int]:
    """Return how many rows the file has for each system."""
    return {system: len(rows) for system, rows in sorted(_rows_by_system(path, SkipLog()).items())}


def _months(rows: list[Row], column: str, day_first: bool) -> list[datetime]:
    texts = {" ".join(row[column].lower().split()) for row in rows}
    return [month for text in texts if (month := _NAMED_MONTHS.get(text) or parse_month(text, day_first))]


def _extent(rows: list[Row], day_first: bool, name: str) -> tuple[int, datetime, datetime]:
    """Return a system's number of nodes, and when it entered and left production."""
    sizes = Counter(filter(None, (_whole(row["nodes"]) for row in rows)))
    starts, ends = _months(rows, "node prod", day_first), _months(rows, "node decom", day_first)
    for column, values in (("nodes", sizes), ("node prod", starts), ("node decom", ends)):
        if not values:
            raise Refused(
                f"{name} cannot be replayed: none of its {len(rows):,} rows has a usable {column!r}"
            )
    if min(starts) >= max(ends):
        raise Refused(
            f"{name} enters production in {min(starts):%B %Y} and leaves it in {max(ends):%B %Y}. "
            "A spreadsheet may have taken a month such as 3-Sep (September 2003) for a day."
        )
    return sizes.most_common(1)[0][0], min(starts), max(ends)


def _outage(row: Row, day_first: bool) -> tuple[datetime | None, datetime | None]:
    return parse_moment(row["Prob Started"], day_first), parse_moment(row["Prob Fixed"], day_first)


def _end_of_records(systems: dict[int, list[Row]], day_first: bool) -> datetime:
    """Return when the file's last outage ends. Any system's record shows that recording still went on."""
    outages = (_outage(row, day_first) for rows in systems.values() for row in rows)
    return max(ended for began, ended in outages if began and ended and began <= ended)


def read_trace(path: Path, system: int | None = None) -> Trace:
    """Return a system's trace. Its number may be left out if the file holds no other.

    Time in production that the records do not cover is left out, since it would pass for time without
    failures: the trace starts no earlier than the month of its first failure, and ends with the file.
    """
    log, warnings = SkipLog(), []
    systems = _rows_by_system(path, log)
    if system is None and len(systems) == 1:
        (system,) = systems
    if system is None or system not in systems:
        problem = "holds several systems" if system is None else f"has no system {system}"
        raise AnalysisError(f"{path} {problem}; give --system, one of {', '.join(map(str, sorted(systems)))}")
    times = (row[end] for rows in systems.values() for row in rows for end in ("Prob Started", "Prob Fixed"))
    if (order := day_comes_first(times)) is None:
        warnings.append(f"the dates in {path} could be read either way, and are taken as month/day/year")
    rows, day_first = systems[system], bool(order)
    nodes, entered, left = _extent(rows, day_first, f"system {system} in {path}")

    failures: dict[tuple[int, datetime, datetime], tuple[str | None, str]] = {}
    for row in rows:
        node = _whole(row["nodenumz"])
        began, ended = _outage(row, day_first)
        span = f"{row['Prob Started']} to {row['Prob Fixed']}"
        if node is None:
            log.add("no node number", str(path), row["nodenumz"])
        elif began is None or ended is None:
            log.add("unreadable time", str(path), span)
        elif ended < began:
            log.add("fixed before it started", str(path), span)
        elif not entered <= began < left:
            log.add("outside the system's months in production", str(path), span)
        elif (node, began, ended) in failures:
            log.add("same node, start and end as an earlier row", str(path), span)
        else:
            filled = ((cause.lower(), row[cause]) for cause in _CAUSES if row[cause].lower() not in _NO_CAUSE)
            failures[node, began, ended] = next(filled, (None, ""))
    if not failures:
        raise Refused("; ".join([f"system {system} in {path} has no usable rows", *map(str, log.summary())]))
    if folded := sum(node >= nodes for node, _, _ in failures):
        warnings.append(f"{folded:,} node numbers are past the system's {nodes:,} nodes, and are folded in")
    first = min(began for _, began, _ in failures)
    start, end = datetime(first.year, first.month, 1), min(left, _end_of_records(systems, day_first))
    if start == end:
        raise Refused(f"system {system} in {path} cannot be replayed: its records cover no time")
    timed = (
        NodeFailure(node % nodes, (began - start) / _HOUR, (ended - start) / _HOUR, *cause)
        for (node, began, ended), cause in failures.items()
    )
    ordered = tuple(sorted(timed, key=lambda one: (one.start_hours, one.node, one.end_hours)))
    return Trace(system, nodes, start, (end - start) / _HOUR, ordered, log.summary(), tuple(warnings))
