"""What the package's public functions have in common."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def plain_integer(value: Any) -> Any:
    """Return a NumPy integer as an `int`, and anything else unchanged."""
    return int(value) if isinstance(value, numbers.Integral) and not isinstance(value, int) else value


def takes_numpy_integers(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Pass NumPy integers to the function as `int`, which cannot overflow and which JSON can hold."""

    @functools.wraps(function)
    def converting(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        named = {name: plain_integer(value) for name, value in kwargs.items()}
        return function(*map(plain_integer, args), **named)

    return converting
