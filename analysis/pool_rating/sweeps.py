"""Vary one input: read `OPTION=FROM:TO:POINTS`, and make the system at each point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from analysis import quantities
from analysis.errors import AnalysisError, require_positive
from analysis.laws.distributions import parse_law
from analysis.pool_rating.simulation import Simulation
from analysis.risk.direct_path import PoolRisk
from analysis.risk.pool import MAX_DRIVES, MAX_RS_WIDTH, Pool, sector_error_from
from analysis.sweeps import spaced_values
from codes.short_repr import ShortRepr


@dataclass(frozen=True, kw_only=True)
class Point(PoolRisk):
    """The system with the swept input at `value`."""

    value: float
    simulation: Simulation | None


@dataclass(frozen=True, repr=False)
class Sweep(ShortRepr):
    """`unit` is that of each point's value, or empty for a pure number."""

    option: str
    unit: str
    logarithmic: bool
    points: tuple[Point, ...]


@dataclass(frozen=True)
class Axis:
    """The systems that a sweep visits, by the value of its option."""

    option: str
    unit: str
    logarithmic: bool
    pools: tuple[tuple[float, Pool], ...]


def _number(text: str) -> float:
    try:
        return quantities.fraction(text)
    except AnalysisError:
        raise AnalysisError(f"{text!r} is not a number of 0 or more") from None


def _count(text: str) -> float:
    value = _number(text)
    if value != int(value) or value > MAX_DRIVES:
        raise AnalysisError(f"{text!r} is not a whole number up to {MAX_DRIVES:,}")
    return value


def _afr(pool: Pool, afr: float) -> dict[str, Any]:
    require_positive(afr=afr)
    return {"mttf_hours": quantities.HOURS_PER_YEAR / afr}


def _shape(pool: Pool, shape: float) -> dict[str, Any]:
    if pool.repair_time.kind not in ("gamma", "weibull"):
        raise AnalysisError("this varies the law's shape, so give --repair-time gamma:SHAPE or weibull:SHAPE")
    return {"repair_time": parse_law(f"{pool.repair_time.kind}:{shape}")}


def _code(data_drives: int, parities: int) -> dict[str, Any]:
    if data_drives + parities > MAX_RS_WIDTH:
        raise AnalysisError(f"a Reed-Solomon code has at most {MAX_RS_WIDTH} drives")
    return {"data_drives": data_drives, "width": data_drives + parities}


_Change = Callable[[Pool, Any], dict[str, Any]]
_OPTIONS: dict[str, tuple[str, Callable[[str], float], str | _Change]] = {  # Unit, reader, field to change.
    "drives": ("", _count, "drives"),
    "capacity": ("bytes", quantities.size_bytes, "capacity_bytes"),
    "bandwidth": ("bytes/s", quantities.bytes_per_second, "bandwidth_bytes_per_second"),
    "network": ("bytes/s", quantities.bytes_per_second, "network_bytes_per_second"),
    "detect": ("hours", quantities.hours, "detect_hours"),
    "years": ("", quantities.years, "years"),
    "mttf": ("hours", quantities.hours, "mttf_hours"),
    "afr": ("", quantities.fraction, _afr),
    "spread": ("", _count, lambda pool, spread: {"placement": f"spread:{spread}"}),
    "repair-time": ("shape", _number, _shape),
    "lazy": ("", _count, "lazy"),
    "sector-error": ("", quantities.fraction, "sector_error"),
    "bit-error": ("", quantities.fraction, lambda pool, p: {"sector_error": sector_error_from(None, p)}),
    "burst": ("sectors", _number, "burst"),
    "entity-size": ("bytes", quantities.size_bytes, "entity_bytes"),
    "data-drives": ("", _count, lambda pool, count: _code(count, pool.parities)),
    "parity-drives": ("", _count, lambda pool, count: _code(pool.data_drives, count)),
}


def parse_sweep(text: str, pool: Pool) -> Axis:
    """Space the points evenly, or by equal ratios if the ends are a hundred times apart or more."""
    name, _, limits = text.partition("=")
    option = name.strip().lstrip("-").lower().replace("_", "-")
    if option not in _OPTIONS:
        raise AnalysisError(f"cannot sweep {name!r}; choose from {', '.join(_OPTIONS)}")
    unit, read, change = _OPTIONS[option]
    values, logarithmic = spaced_values(limits, read)
    if read is _count:
        values = _whole(option, values, pool)
    pools = []
    for value in values:
        try:
            changes = {change: value} if isinstance(change, str) else change(pool, value)
            pools.append((value, replace(pool, **changes)))
        except AnalysisError as error:
            raise AnalysisError(f"the sweep reaches {option}={value:g}, but {error}") from None
    return Axis(option, unit, logarithmic, tuple(pools))


def _whole(option: str, values: list[float], pool: Pool) -> list[float]:
    """Move each value to the nearest count that makes whole groups, and drop the repeats."""
    low, high = sorted((values[0], values[-1]))
    if option == "spread":
        small = [size for size in range(1, math.isqrt(pool.drives) + 1) if pool.drives % size == 0]
        sizes = [size for size in (*small, *(pool.drives // size for size in small)) if low <= size <= high]
        if not sizes:
            raise AnalysisError(f"no spread from {low:g} to {high:g} divides {pool.drives} drives")
        return list(dict.fromkeys(min(sizes, key=lambda size: abs(size - value)) for value in values))
    step = pool.spread if option == "drives" and pool.placement != "declustered" else 1
    fewest, most = math.ceil(low / step), math.floor(high / step)
    if fewest > most:
        raise AnalysisError(f"no number of drives from {low:g} to {high:g} makes whole groups of {step}")
    return list(dict.fromkeys(step * min(max(round(value / step), fewest), most) for value in values))
