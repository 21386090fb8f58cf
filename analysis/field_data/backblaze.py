"""Annualized failure rates from Backblaze's Drive Stats: a row for each working drive on each day."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from analysis.errors import AnalysisError, Refused
from analysis.field_data.dates import day_comes_first, parse_moment
from analysis.field_data.drive_days import DriveDayCounter
from analysis.field_data.files import TableFile, find_tables
from analysis.field_data.skipped_rows import SkipLog, SkippedRows
from analysis.field_data.tables import MissingColumns, read_columns
from analysis.runs import Progress, no_progress
from codes.short_repr import ShortRepr

_COLUMNS = ("date", "serial_number", "model", "failure")
_FLAGS = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}
_BATCH_ROWS = 400_000
_DAYS_PER_YEAR = 365
_UNREADABLE = -1


@dataclass(frozen=True)
class ModelRate:
    """`afr` is failures per drive-year, and `interval` its exact Poisson 95% bounds."""

    model: str
    drive_days: int
    failures: int
    afr: float
    interval: tuple[float, float]


@dataclass(frozen=True, repr=False)
class FailureRates(ShortRepr):
    """The rate of all drives together, and of each model, the most observed first."""

    drives: int
    drive_days: int
    failures: int
    afr: float
    interval: tuple[float, float]
    models: tuple[ModelRate, ...]
    skipped: tuple[SkippedRows, ...]
    warnings: tuple[str, ...]


def _rate(failures: int, drive_days: int) -> tuple[float, tuple[float, float]]:
    from scipy.special import gammaincinv  # Loaded late, as the other readers need none of scipy.

    years = drive_days / _DAYS_PER_YEAR or math.nan
    low = float(gammaincinv(failures, 0.025)) if failures else 0.0
    return failures / years, (low / years, float(gammaincinv(failures + 1, 0.975)) / years)


def _numbered(column: Any, number: Callable[[str], int]) -> Any:
    """Apply `number` to a column, once for each distinct text."""
    encoded = pc.dictionary_encode(column.combine_chunks())
    return np.array([number(text) for text in encoded.dictionary.to_pylist()], int)[
        encoded.indices.to_numpy()
    ]


def _flag(text: str) -> int:
    return _FLAGS.get(re.sub(r"^'|([.,]0+)?(e\+0+)?$", "", text.lower()), _UNREADABLE)


def _batches(tables: Iterable[Any]) -> Iterator[Any]:
    """Join small tables, since each batch costs a pass over all the serial numbers so far."""
    waiting: list[Any] = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= _BATCH_ROWS:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)


class _Reader:
    """Feeds the usable rows of any number of files to one census."""

    def __init__(self) -> None:
        self.census, self.log = DriveDayCounter(), SkipLog()
        self.models: list[str] = []
        self._model_numbers: dict[str, int] = {}

    def read(self, source: TableFile) -> None:
        day_first = None
        for table in _batches(read_columns(source, _COLUMNS, self.log)):
            if day_first is None:
                day_first = day_comes_first(pc.unique(table["date"]).to_pylist())
            self._count(table, source.name, bool(day_first))

    def _model(self, text: str) -> int:
        name = " ".join(text.split()) or "(unnamed)"
        if name.lower() not in self._model_numbers:
            self._model_numbers[name.lower()] = len(self.models)
            self.models.append(name)
        return self._model_numbers[name.lower()]

    def _skip(self, reason: str, file: str, column: Any, rows: Any) -> None:
        if rows.any():
            self.log.add(reason, file, column[int(rows.argmax())].as_py(), int(rows.sum()))

    def _count(self, table: Any, file: str, day_first: bool) -> None:
        def day(text: str) -> int:
            moment = parse_moment(text, day_first)
            return _UNREADABLE if moment is None else moment.toordinal()

        days, flags = _numbered(table["date"], day), _numbered(table["failure"], _flag)
        usable = np.ones(len(table), bool)
        for reason, column, bad in (
            ("unreadable date", "date", days == _UNREADABLE),
            ("no serial number", "date", pc.equal(table["serial_number"], "").to_numpy()),
            ("failure is neither 0 nor 1", "failure", flags == _UNREADABLE),
        ):
            self._skip(reason, file, table[column], bad & usable)
            usable &= ~bad
        if usable.any():
            table = table.filter(usable)
            serials = pc.ascii_upper(table["serial_number"]).combine_chunks()
            models = _numbered(table["model"], self._model)
            repeats = self.census.add(days[usable], serials, models, flags[usable])
            self._skip("same date and serial number as an earlier row", file, serials, repeats)


def afr(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]], *, progress: Progress = no_progress
) -> FailureRates:
    """Return each drive model's annualized failure rate, from CSV files, ZIPs and folders of either."""
    listed = [paths] if isinstance(paths, str | PathLike) else list(paths)
    if not listed:
        raise AnalysisError("give at least one file or folder of drive statistics")
    sources = [source for path in listed for source in find_tables(Path(path))]
    reader, warnings = _Reader(), []
    done, total = 0, sum(source.size_bytes for source in sources)
    for source in sources:
        progress(done, total)
        try:
            reader.read(source)
        except MissingColumns as error:
            if source.named:
                raise
            warnings.append(f"skipped a file: {error}")
        done += source.size_bytes
    progress(done, total)

    days, failures, skipped = reader.census.drive_days, reader.census.failures, reader.log.summary()
    if not days:
        raise Refused("; ".join([f"no drive-days in {listed[0]}", *map(str, skipped), *warnings[:3]]))
    if repeated := reader.census.failed_repeatedly:
        subject = "1 drive is" if len(repeated) == 1 else f"{len(repeated):,} drives are"
        warnings.append(
            f"{subject} marked as failed on more than one day (such as {repeated[0][:60]!r}); "
            "a drive's failure counts once"
        )
    models = [
        ModelRate(name, days[number], failures[number], *_rate(failures[number], days[number]))
        for number, name in enumerate(reader.models)
        if days[number] or failures[number]
    ]
    models.sort(key=lambda rate: (-rate.drive_days, rate.model))
    totals = days.total(), failures.total()
    overall = _rate(failures.total(), days.total())
    return FailureRates(reader.census.drives, *totals, *overall, tuple(models), skipped, tuple(warnings))
