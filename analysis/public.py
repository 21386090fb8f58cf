"""What the package's public functions have in common: they take quantities as the command line does."""

import functools
import inspect
import numbers
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from analysis import quantities
from analysis.errors import AnalysisError, require_positive
from analysis.report.figures import check_figure_path

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_READERS: dict[tuple[str, ...], Callable[[str], float]] = {
    ("_hours",): quantities.hours,
    ("_bytes",): quantities.size_bytes,
    ("_bytes_per_second",): quantities.bytes_per_second,
    ("afr", "_error", "rot"): quantities.fraction,
    ("years",): quantities.years,
}
"""By the ending of an argument's name, which is its unit."""

_SINGLE_VALUES = {"None", "bool", "int", "float", "str", "Path", "PathLike", "Code", "Hardware"}


def plain_integer(value: Any) -> Any:
    """Return a NumPy integer as an `int`, which cannot overflow, and anything else unchanged."""
    return int(value) if isinstance(value, numbers.Integral) and not isinstance(value, int) else value


def reader_for(name: str) -> Callable[[str], float] | None:
    """Return the function that reads an argument of this name from text, if it is a quantity."""
    return next((read for endings, read in _READERS.items() if name.endswith(endings)), None)


def plain_argument(name: str, value: Any) -> Any:
    """Return a quantity that is given as text, such as `mttr_hours="2d"`, as a number in its name's unit."""
    if isinstance(value, str) and (read := reader_for(name)):
        try:
            return read(value)
        except AnalysisError as error:
            raise AnalysisError(f"{name}: {error}") from None
    return plain_integer(value)


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a function take NumPy integers, and quantities as text.

    Before any work, refuse a list where one value belongs, and a `plot` that could not be written.
    """
    parameters = inspect.signature(function).parameters
    single = {name for name, each in parameters.items() if _takes_one_value(each.annotation)}

    @functools.wraps(function)
    def converting(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        for name, value in (*zip(parameters, args, strict=False), *kwargs.items()):
            several = isinstance(value, list | tuple | set | range) or getattr(value, "ndim", 0) > 0
            if several and name in single:
                raise AnalysisError(f"{name} takes one value; to try several, give a list to analysis.sweep")
        if (plot := kwargs.get("plot")) is not None:
            check_figure_path(Path(plot))  # type: ignore[arg-type]
        named = {name: plain_argument(name, value) for name, value in kwargs.items()}
        return function(*map(plain_integer, args), **named)

    return converting


def _takes_one_value(annotation: Any) -> bool:
    kinds = inspect.formatannotation(annotation).strip("'").split(" | ")
    return {kind.partition("[")[0].rpartition(".")[2] for kind in kinds} <= _SINGLE_VALUES


def optional_mttf(mttf_hours: float | None, afr: float | None) -> float | None:
    """Return the MTTF from whichever of the two was given, if any was."""
    if afr is None:
        return mttf_hours
    if mttf_hours is not None:
        raise AnalysisError("give mttf_hours or afr, not both")
    require_positive(afr=afr)
    return quantities.HOURS_PER_YEAR / afr


def mttf_from(mttf_hours: float | None, afr: float | None) -> float:
    """Return the MTTF from whichever of the two was given."""
    if (hours := optional_mttf(mttf_hours, afr)) is None:
        raise AnalysisError('give the drives\' mttf_hours, or their afr, such as "2%"')
    return hours
