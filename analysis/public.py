"""What the package's public functions have in common: they take quantities as the command line does."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from analysis import quantities
from analysis.errors import AnalysisError, require_positive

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


def plain_integer(value: Any) -> Any:
    """Return a NumPy integer as an `int`, which cannot overflow, and anything else unchanged."""
    return int(value) if isinstance(value, numbers.Integral) and not isinstance(value, int) else value


def plain_argument(name: str, value: Any) -> Any:
    """Return a quantity that is given as text, such as `mttr_hours="2d"`, as a number in its name's unit."""
    for endings, read in _READERS.items() if isinstance(value, str) else ():
        if name.endswith(endings):
            try:
                return read(value)
            except AnalysisError as error:
                raise AnalysisError(f"{name}: {error}") from None
    return plain_integer(value)


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a function take NumPy integers, and quantities as text."""

    @functools.wraps(function)
    def converting(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        named = {name: plain_argument(name, value) for name, value in kwargs.items()}
        return function(*map(plain_integer, args), **named)

    return converting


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
