"""`Hardware`: the rates at which drives and groups of drives fail. It imports nothing heavy."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from analysis.errors import AnalysisError
from analysis.hardware import file
from analysis.public import plain_argument
from analysis.quantities import HOURS_PER_YEAR

DEFAULT_AFR = 0.02
DEFAULT_MTTR_HOURS = 48.0
BLOCK_BYTES = 256 * 1024
MAX_BIT_ERROR = 1e-6
"""At this rate nearly every block is unreadable."""
MAX_DOMAINS = 256
MAX_DRIVES = 4096

_Described = TypeVar("_Described", bound="Hardware")
_LIMITS = {
    "afr": (0, 1e10),
    "mttr_hours": (1e-6, 1e15),
    "capacity_bytes": (1, 1e21),
    "bit_error": (0, MAX_BIT_ERROR),
    "rot": (0, 1e6),
    "scrub_hours": (0, math.inf),
    "bandwidth_bytes_per_second": (1, 1e15),
    "network_bytes_per_second": (1, 1e18),
    "detect_hours": (0, 1e9),
}


def _check_limits(record: Any) -> None:
    for name, (low, high) in _LIMITS.items():
        if (value := getattr(record, name, None)) is None:
            continue
        value = plain_argument(name, value)
        if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            raise AnalysisError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
        object.__setattr__(record, name, (int if name == "capacity_bytes" else float)(float(value)))


@dataclass(frozen=True, kw_only=True)
class DriveRates:
    """What is known of a drive. Whatever is None is taken from the defaults.

    `bit_error` is the unreadable bits for each bit read. `rot` is the blocks that go bad unseen, for each
    TB and year, until a scrub finds them; scrubs are `scrub_hours` apart.

    In place of `mttr_hours` may stand the drive's bandwidth, the rate of the network that all repairs share,
    and the time to `detect` a failure. A repair then takes as long as the code's reads make it.
    """

    afr: float | None = None
    mttr_hours: float | None = None
    capacity_bytes: int | None = None
    bit_error: float | None = None
    rot: float | None = None
    scrub_hours: float | None = None
    bandwidth_bytes_per_second: float | None = None
    network_bytes_per_second: float | None = None
    detect_hours: float | None = None

    def __post_init__(self) -> None:
        _check_limits(self)


@dataclass(frozen=True)
class Domain:
    """Whatever takes several drives at once. With no `afr` it adds no risk, but can be named as fatal."""

    drives: tuple[str, ...]
    afr: float | None = None
    mttr_hours: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.drives, str) or not self.drives:
            raise AnalysisError(f"a domain's drives must be a list of one or more names, not {self.drives!r}")
        object.__setattr__(self, "drives", tuple(dict.fromkeys(map(str, self.drives))))
        _check_limits(self)


@dataclass(frozen=True, kw_only=True)
class Hardware(DriveRates):
    """Defaults for every drive, the `drives` that differ from them, and `domains`, which may nest or overlap.

    Use `Hardware.read("hardware.toml")`, or build one:

        Hardware(drives={"D2": {"afr": 0.25}}, domains={"home": {"drives": ["D1", "D2"], "afr": 0.001}})

    A drive is named by its role, or by any other alias. By default the AFR is 2%, and the MTTR 48 hours.
    """

    drives: Mapping[str, DriveRates] = field(default_factory=dict, hash=False)
    domains: Mapping[str, Domain] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for section, kind in (("drives", DriveRates), ("domains", Domain)):
            records = {str(name): _record(kind, name, each) for name, each in getattr(self, section).items()}
            object.__setattr__(self, section, records)
        if any(each.mttr_hours and each.bandwidth_bytes_per_second for each in (self, *self.drives.values())):
            raise AnalysisError("give the time that a repair takes, or the bandwidth, not both")

    @cached_property
    def usual(self) -> DriveRates:
        """The figures of a drive that has none of its own."""
        return _merged(self)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML file."""
        try:
            return _within_limits(cls(**file.to_arguments(file.load(Path(path)))))
        except AnalysisError as error:
            raise AnalysisError(f"{os.fspath(path)}: {error}") from None


def _within_limits(hardware: _Described) -> _Described:
    """Refuse a description that is too large to rate. One that an array already holds is not checked."""
    sizes = {"domains": len(hardware.domains), "drives": len(aliases_of(hardware))}
    for what, most in (("domains", MAX_DOMAINS), ("drives", MAX_DRIVES)):
        if sizes[what] > most:
            raise AnalysisError(f"the hardware names {sizes[what]:,} {what}, and the limit is {most:,}")
    return hardware


def _record(kind: type, name: str, given: Any) -> Any:
    try:
        return given if isinstance(given, kind) else kind(**given)
    except (AnalysisError, TypeError) as error:
        raise AnalysisError(f"{name!r}: {error}") from None


def as_hardware(given: Hardware | str | os.PathLike[str] | None) -> Hardware:
    """Return the hardware that a `hardware=` argument stands for: itself, a file's, or the defaults."""
    if given is None or isinstance(given, Hardware):
        return _within_limits(given or Hardware())
    if not isinstance(given, str | os.PathLike):
        raise AnalysisError(f"hardware must be a Hardware or the path of its file, not {given!r}")
    return Hardware.read(given)


def aliases_of(hardware: Hardware) -> tuple[str, ...]:
    """Return each drive that is named anywhere, once."""
    in_domains = (drive for domain in hardware.domains.values() for drive in domain.drives)
    return tuple(dict.fromkeys([*in_domains, *hardware.drives]))


def rates_of(hardware: Hardware, alias: str | None = None) -> DriveRates:
    """Return a drive's own figures over the defaults. Its `afr` and `mttr_hours` are never None.

    With a bandwidth, `mttr_hours` is that of a repair from one read.
    """
    own = hardware.drives.get(alias or "")
    return hardware.usual if own is None else _merged(hardware, own)


def _merged(*sources: DriveRates) -> DriveRates:
    known: dict[str, Any] = {"afr": DEFAULT_AFR, "mttr_hours": DEFAULT_MTTR_HOURS}
    for source in sources:
        own = {name: value for name in _LIMITS if (value := getattr(source, name)) is not None}
        known |= _displaced_by(own) | own
    if known["mttr_hours"] is None:
        known["mttr_hours"] = DEFAULT_MTTR_HOURS
        if known.get("capacity_bytes"):
            known["mttr_hours"] = repair_hours(DriveRates(**known), 1)
    return DriveRates(**known)


def repair_hours(rates: DriveRates, reads: int) -> float:
    """Return the time to repair a drive, if each of its blocks takes so many reads."""
    if not (rates.bandwidth_bytes_per_second and rates.capacity_bytes):
        return rates.mttr_hours or DEFAULT_MTTR_HOURS
    rate = min(rates.bandwidth_bytes_per_second, (rates.network_bytes_per_second or math.inf) / reads)
    return max((rates.detect_hours or 0) + rates.capacity_bytes / rate / 3600, _LIMITS["mttr_hours"][0])


def with_defaults(hardware: Hardware, **defaults: Any) -> Hardware:
    """Return a copy with other defaults. Those that are None stay as they are."""
    given = {name: value for name, value in defaults.items() if value is not None}
    return replace(hardware, **_displaced_by(given) | given)


def _displaced_by(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return what these figures unset. A repair has either a time, or speeds from which one follows."""
    if "bandwidth_bytes_per_second" in figures:
        return {"mttr_hours": None}
    speeds = ("bandwidth_bytes_per_second", "network_bytes_per_second", "detect_hours")
    return dict.fromkeys(speeds) if "mttr_hours" in figures else {}


def with_names(hardware: Hardware, names: Mapping[str, str]) -> Hardware:
    """Return a copy in which the drives in `names` have new aliases."""
    drives = {names.get(alias, alias): rates for alias, rates in hardware.drives.items()}
    if len(drives) < len(hardware.drives):
        renamed = [names.get(alias, alias) for alias in hardware.drives]
        twice = [alias for alias, new in zip(hardware.drives, renamed, strict=True) if renamed.count(new) > 1]
        raise AnalysisError(f"one drive is described twice, among {', '.join(map(repr, twice))}")
    domains = {
        name: replace(domain, drives=tuple(names.get(alias, alias) for alias in domain.drives))
        for name, domain in hardware.domains.items()
    }
    return replace(hardware, drives=drives, domains=domains)


def bad_block_probability(rates: DriveRates, block_bytes: int, mission_hours: float) -> float:
    """Return the chance that a block cannot be read. With no scrubs, rot gathers all the mission long."""
    unreadable = -math.expm1(8 * block_bytes * math.log1p(-(rates.bit_error or 0.0)))
    interval = mission_hours if rates.scrub_hours in (None, math.inf) else rates.scrub_hours or 0.0
    rotten = (rates.rot or 0.0) * block_bytes / 1e12 * interval / 2 / HOURS_PER_YEAR
    return min(unreadable + rotten, 1.0)
