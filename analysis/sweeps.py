"""`sweep`: call one of the analysis's functions for every combination of some inputs, and keep a table."""

import dataclasses
import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from analysis import quantities
from analysis.errors import AnalysisError
from analysis.public import plain_argument, reader_for
from analysis.report.figures import figure, short_label
from analysis.runs import Progress, no_progress

MAX_POINTS = 100_000

DRIVE_OPTIONS = {
    "afr": "afr",
    "mttf": "mttf_hours",
    "years": "years",
    "capacity": "capacity_bytes",
    "bit-error": "bit_error",
    "bandwidth": "bandwidth_bytes_per_second",
    "network": "network_bytes_per_second",
    "detect": "detect_hours",
}
"""The options that every `--sweep` can vary, with their arguments' names."""

_MEASURES = ("nines", "loss_probability", "mttdl_hours", "eafdl", "eafel", "p_dl")


class Row(dict[str, Any]):
    """One result beside its inputs, as plain values. `row.nines` is `row["nines"]`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the row has no {name!r}; it has {', '.join(self)}") from None


class Sweep(list[Row]):
    """A row for each combination of the inputs in `axes`, which `pandas.DataFrame` takes as it is.

    `results` has what the function returned, in the same order.
    """

    def __init__(self, rows: Sequence[Row], axes: Sequence[str], results: Sequence[Any]) -> None:
        super().__init__(rows)
        self.axes, self.results = tuple(axes), tuple(results)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self):,} rows over {', '.join(self.axes) or 'nothing'}>"

    def plot(self, path: str | os.PathLike[str], *, x: str, y: str = "nines") -> None:
        """Draw column `y` against column `x`, with a line for each value of the other swept inputs."""
        for name in (x, y):
            if name not in self[0]:
                raise AnalysisError(f"there is no column {name!r}; choose from {', '.join(self[0])}")
        if not all(isinstance(row[y], int | float | None) for row in self):
            raise AnalysisError(f"the column {y!r} does not hold numbers")
        # An input that `x` follows from, as the overhead does from the code, does not start another line.
        source = x if x in self.axes else next((a for a in self.axes if _determines(self, a, x)), None)
        lines: dict[str, list[Row]] = {}
        for row in self:
            label = ", ".join(_label(name, row[name]) for name in self.axes if name != source)
            lines.setdefault(label, []).append(row)
        with figure(Path(path)) as (panel,):
            for label, rows in lines.items():
                rows = rows if isinstance(rows[0][x], str) else sorted(rows, key=lambda row: row[x] or 0)
                marker = "o" if len(rows) <= 40 else ""
                xs, ys = [row[x] for row in rows], [row[y] for row in rows]
                panel.plot(xs, ys, marker=marker, label=label)
                mark_bounds(panel, xs, ys, [_is_bound(row, y) for row in rows])
            panel.set(xlabel=x, ylabel=y)
            for name, set_scale in ((x, panel.set_xscale), (y, panel.set_yscale)):
                if is_logarithmic([row[name] for row in self]):
                    set_scale("log")
            if len(panel.lines) > 1:
                panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def sweep(function: Callable[..., Any], /, *, progress: Progress = no_progress, **inputs: Any) -> Sweep:
    """Call the function for each combination of the inputs. A list is an axis; all else is passed as it is.

    A NumPy array or a range is an axis too. A record inside a result gives columns such as `choice_nines`.
    """
    try:
        inspect.signature(function).bind(**inputs)
    except TypeError as error:
        raise AnalysisError(f"cannot sweep {getattr(function, '__name__', function)}: {error}") from None
    listed = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in inputs.items()}
    axes = {name: value for name, value in listed.items() if isinstance(value, list | range)}
    fixed = {name: plain_argument(name, value) for name, value in inputs.items() if name not in axes}
    if not 1 <= (count := math.prod(map(len, axes.values()))) <= MAX_POINTS:
        raise AnalysisError(f"a sweep has from 1 to {MAX_POINTS:,} combinations, not {count:,}")
    rows, results, constant = [], [], _inputs_shown(fixed)
    for values in itertools.product(*axes.values()):
        point = {name: plain_argument(name, value) for name, value in zip(axes, values, strict=True)}
        results.append(result := function(**fixed, **point))
        swept = _inputs_shown(point)
        rows.append(Row(swept | constant | dict(_columns(result)) | swept))
        progress(len(rows), count)
    return Sweep(rows, list(axes), results)


def read_axis(text: str, options: Mapping[str, str]) -> tuple[str, list[float], bool]:
    """Return the option of `OPTION=FROM:TO:POINTS`, its values, and whether they are at equal ratios.

    They are if the ends are a hundred times apart or more. `options` has each choice's argument name.
    """
    name, _, limits = text.partition("=")
    if (option := name.strip().lstrip("-").lower().replace("_", "-")) not in options:
        raise AnalysisError(f"cannot sweep {name!r}; choose from {', '.join(options)}")
    if len(parts := limits.split(":")) != 3:
        raise AnalysisError(f"a sweep is OPTION=FROM:TO:POINTS, such as afr=1%:5%:9, and {limits!r} is not")
    read = reader_for(options[option]) or _number
    start, stop, points = read(parts[0]), read(parts[1]), parts[2].strip()
    if not (points.isdecimal() and len(points) < 9 and 2 <= (count := int(points)) <= MAX_POINTS):
        raise AnalysisError(f"a sweep has from 2 to {MAX_POINTS:,} points, not {points}")
    logarithmic = is_logarithmic([start, stop])
    low, high = (math.log(start), math.log(stop)) if logarithmic else (start, stop)
    inner = (low + (high - low) * (index / (count - 1)) for index in range(1, count - 1))
    # Round off floating-point error, so that 1e-12 does not print as 1.0000000000000002e-12.
    rounded = (float(f"{math.exp(x) if logarithmic else x:.13g}") for x in inner)
    return option, [start, *rounded, stop], logarithmic


def _number(text: str) -> float:
    try:
        return quantities.fraction(text)
    except AnalysisError:
        raise AnalysisError(f"{text!r} is not a number of 0 or more") from None


def mark_bounds(axes: Any, xs: Sequence[Any], ys: Sequence[Any], bounds: Sequence[bool]) -> None:
    """Ring the points whose figures are only bounds. The legend gets one entry for them all."""
    if any(bounds):
        label = "" if any(line.get_gid() == "bounds" for line in axes.lines) else "a bound, on the safe side"
        ringed = (list(itertools.compress(each, bounds)) for each in (xs, ys))
        axes.plot(*ringed, "kD", fillstyle="none", markersize=8, gid="bounds", label=label)


def _is_bound(row: Row, column: str) -> bool:
    """Whether a cell is a bound, by its own flag, or by that of the record which it is a measure of."""
    record = next((column.removesuffix(name) for name in _MEASURES if column.endswith(name)), None)
    if record is None:
        return bool(row.get(f"{column}_bound"))
    record = record.removesuffix("log10_")
    flags = row.get(f"{record}bound"), row.get(f"{record}nines_bound")
    return any(flags) or "bound" in row.get(f"{record}warnings", ())


def is_logarithmic(values: Sequence[Any]) -> bool:
    """Whether these are numbers above 0, of which the largest is a hundred times the smallest or more."""
    numbers = all(isinstance(value, int | float) for value in values)
    return numbers and bool(0 < min(values) <= max(values) / 100 * (1 + 1e-12))


def _determines(rows: Sequence[Row], axis: str, column: str) -> bool:
    return len({(str(row[axis]), str(row[column])) for row in rows}) == len({str(row[axis]) for row in rows})


def _label(name: str, value: Any) -> str:
    return (
        short_label(value) if isinstance(value, str) else f"{name} {value if value is None else f'{value:g}'}"
    )


def _inputs_shown(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the inputs as cells. An object, such as a code or some hardware, becomes its text."""
    return {
        name: value if isinstance(value, int | float | str | None) else str(value)
        for name, value in inputs.items()
    }


def _columns(record: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in _fields(record).items():
        if _fields(value):
            yield from _columns(value, f"{prefix}{name}_")
        else:
            yield prefix + name, _cell(value)


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, float | int | str | tuple | None):
        return {}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {name: getattr(value, name) for name in getattr(value, "__struct_fields__", ())}


def _cell(value: Any) -> Any:
    """Return a value in a form that a column of Parquet can hold, whatever the other rows have there."""
    if isinstance(value, float | str | None):
        return value
    if isinstance(value, int):
        return value if abs(value) < 2**53 else float(value)
    if isinstance(value, tuple | list):
        return list(map(_cell, value))
    if isinstance(value, Mapping):
        return [{"key": key, "value": _cell(each)} for key, each in value.items()]
    return {name: _cell(each) for name, each in _fields(value).items()} or str(value)
