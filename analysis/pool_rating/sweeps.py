"""Vary one input: read `OPTION=FROM:TO:POINTS`, and rate the pool at each point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from analysis.errors import AnalysisError
from analysis.laws.distributions import parse_law
from analysis.pool_rating.simulation import Simulation
from analysis.public import mttf_from
from analysis.risk.assess import assess
from analysis.risk.direct_path import PoolRisk
from analysis.risk.pool import MAX_DRIVES, MAX_RS_WIDTH, Pool, sector_error_from
from analysis.sweeps import DRIVE_OPTIONS, read_axis
from codes.short_repr import ShortRepr


@dataclass(frozen=True, kw_only=True)
class Point(PoolRisk):
    """The system with the swept input at `value`."""

    value: float
    simulation: Simulation | None = None


@dataclass(frozen=True, repr=False)
class Sweep(ShortRepr):
    """`unit` is that of each point's value, or empty for a pure number."""

    option: str
    unit: str
    logarithmic: bool
    points: tuple[Point, ...]

    def with_simulations(self, runs: Mapping[float, Simulation | None]) -> Self:
        """Return the sweep with the simulations that were run at some values."""
        return replace(self, points=tuple(replace(at, simulation=runs.get(at.value)) for at in self.points))


_COUNTS = ("drives", "spread", "lazy", "data-drives", "parity-drives")
_OPTIONS = {
    **DRIVE_OPTIONS,
    **{option: option for option in (*_COUNTS, "repair-time", "burst")},
    "sector-error": "sector_error",
    "entity-size": "entity_bytes",
}
_UNITS = {"bytes": "bytes", "second": "bytes/s", "hours": "hours", "repair-time": "shape", "burst": "sectors"}
"""By the last word of an argument's name."""


def sweep_of(text: str, pool: Pool) -> tuple[Sweep, list[Pool]]:
    """Return the sweep that `OPTION=FROM:TO:POINTS` asks for, and the pool at each of its points."""
    option, values, logarithmic = read_axis(text, _OPTIONS)
    return sweep_over(
        pool, option, _whole(option, values, pool) if option in _COUNTS else values, logarithmic
    )


def sweep_over(pool: Pool, option: str, values: list[float], logarithmic: bool) -> tuple[Sweep, list[Pool]]:
    """Return the sweep over these values of an option, and the pool at each."""
    pools = []
    for value in values:
        try:
            pools.append(_changed(pool, _OPTIONS[option], value))
        except AnalysisError as error:
            raise AnalysisError(f"the sweep reaches {option}={value:g}, but {error}") from None
    points = (Point(**vars(assess(at)), value=value) for value, at in zip(values, pools, strict=True))
    unit = _UNITS.get(_OPTIONS[option].rpartition("_")[2], "")
    return Sweep(option, unit, logarithmic, tuple(points)), pools


def _changed(pool: Pool, argument: str, value: Any) -> Pool:
    match argument:
        case "afr":
            return replace(pool, mttf_hours=mttf_from(None, value))
        case "bit_error":
            return replace(pool, sector_error=sector_error_from(None, value))
        case "spread":
            return replace(pool, placement=f"spread:{value}")
        case "repair-time" if pool.repair_time.kind in ("gamma", "weibull"):
            return replace(pool, repair_time=parse_law(f"{pool.repair_time.kind}:{value}"))
        case "repair-time":
            raise AnalysisError(
                "this varies the law's shape, so give --repair-time gamma:SHAPE or weibull:SHAPE"
            )
        case "data-drives" | "parity-drives":
            data, parities = (
                (value, pool.parities) if argument == "data-drives" else (pool.data_drives, value)
            )
            if data + parities > MAX_RS_WIDTH:
                raise AnalysisError(f"a Reed-Solomon code has at most {MAX_RS_WIDTH} drives")
            return replace(pool, data_drives=data, width=data + parities)
    return replace(pool, **{argument: value})


def _whole(option: str, values: list[float], pool: Pool) -> list[float]:
    """Move each value to the nearest count that makes whole groups, and drop the repeats."""
    for end in (values[0], values[-1]):
        if end != int(end) or end > MAX_DRIVES:
            raise AnalysisError(f"{end:g} is not a whole number up to {MAX_DRIVES:,}")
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
