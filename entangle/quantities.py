"""Check the sizes, counts, rates and shares that callers give. Each has a stated range."""

from numbers import Integral, Real

from entangle.errors import BadArgument

MOST = 1 << 60
"""The upper limit where no tighter one holds. As a size, it is 1 EiB."""
_LEAST_BYTES_PER_SECOND = 1000
"""Less is a slip of the unit, and would hold the array's lock for years."""


def whole_number(what: str, value: object, least: int = 0, most: int = MOST) -> int:
    """Return an integer as an `int`, or raise. A NumPy integer could overflow, and cannot be stored."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise BadArgument(f"{what} must be a whole number from {least:,} to {most:,}, not {_shown(value)}")
    return int(value)


def real_number(what: str, value: object, least: float, most: float) -> float:
    """Return a number as a `float`, or raise."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < least or not value <= most:
        raise BadArgument(f"{what} must be a number from {least:g} to {most:g}, not {_shown(value)}")
    return float(value)


def checked_rate(bytes_per_second: object) -> float | None:
    """Return a cap on traffic, if there is one, or raise."""
    if bytes_per_second is None:
        return None
    return real_number("the rate in bytes a second", bytes_per_second, _LEAST_BYTES_PER_SECOND, 1e18)


def _shown(value: object) -> str:
    if isinstance(value, int) and abs(value) >> 128:  # Python refuses to write out the longest.
        return "a number of over 38 digits"
    return f"{value:,}" if type(value) is int else f"{value!r:.60}"
