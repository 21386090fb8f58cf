"""What is simulated. `Scenario` checks each value, and `model` checks that they fit together."""

import math
from dataclasses import InitVar, dataclass, fields
from numbers import Integral, Real
from os import PathLike
from pathlib import Path

import codes
from analysis.datacenter.scenario_file import read_settings
from analysis.errors import AnalysisError
from analysis.public import plain_argument
from analysis.quantities import HOURS_PER_YEAR

_WHOLE = (1, 10**12)
_HOURS = (1e-6, 1e15)
_HOURS_OR_NEVER = (1e-6, math.inf)
_RANGES: dict[str, tuple[float, float]] = {
    "disk_size_bytes": (1, 2**63),
    "chunk_size_bytes": (1, 2**63),
    "network_bytes_per_second": (1, 1e18),
    "fill": (1e-12, 1),
    "disk_life_hours": _HOURS_OR_NEVER,
    "disk_shape": (0.1, 100),
    "node_mttf_hours": _HOURS_OR_NEVER,
    "node_transient_interval_hours": _HOURS_OR_NEVER,
    "rack_transient_interval_hours": _HOURS_OR_NEVER,
    "rack_transient_delay_hours": (0, _HOURS[1]),
    "outage_kill": (0, 1),
    "system": (0, _WHOLE[1]),
}
_CHOICES = {"repair": ("conventional", "drc"), "compat": ("simedc",)}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A data center, its code and its failures. The defaults are the published scenario."""

    code: str | codes.Code = "rs:6+3"
    racks_per_stripe: int | None = None
    """None is flat placement: a rack for each chunk."""
    repair: str = "conventional"

    racks: int = 32
    nodes_per_rack: int = 32
    disks_per_node: int = 1
    disk_size_bytes: int = 2**40
    chunk_size_bytes: int = 2**28
    fill: float = 0.5
    """User data as a share of raw capacity. It sets the number of stripes, unless `stripes` does."""
    stripes: int | None = None
    network_bytes_per_second: float = 125 * 2**20
    mission_hours: float = 87_600

    disk_life_hours: float = 87_600
    """The scale of a disk's Weibull lifetime."""
    disk_shape: float = 1.12
    afr: InitVar[float | None] = None
    """In place of `disk_life_hours`: the mean life is 1/`afr` years. The default shape is then 1."""
    node_mttf_hours: float = 91_250

    transient: bool = False
    node_transient_interval_hours: float = 2_920
    node_transient_duration_hours: float = 0.25
    rack_transient_interval_hours: float = 87_600
    rack_transient_duration_hours: float = 24
    rack_transient_delay_hours: float = 10

    outages: bool = False
    outage_interval_hours: float = 8_760
    outage_duration_hours: float = 15
    outage_kill: float = 0.01

    trace: str | Path | None = None
    system: int | None = None
    compat: str | None = None

    def __post_init__(self, afr: float | None) -> None:
        codes.parse(self.code)
        for field in fields(self):
            value = plain_argument(field.name, getattr(self, field.name))
            if value is None and field.default is None:
                continue
            if field.name in _CHOICES:
                object.__setattr__(self, field.name, _choice(field.name, value))
            elif field.type is bool and not isinstance(value, bool):
                raise AnalysisError(f"{field.name} must be true or false, not {value!r}")
            elif field.type in (int, int | None):
                _check_number(field.name, value, Integral, _RANGES.get(field.name, _WHOLE))
                object.__setattr__(self, field.name, int(value))
            elif field.type is float:
                _check_number(field.name, value, Real, _RANGES.get(field.name, _HOURS))
                object.__setattr__(self, field.name, value)
        if afr is not None:
            _check_number("afr", afr := plain_argument("afr", afr), Real, (1e-10, 1e6))
            # Only the default itself is this object: a shape that was set to the same value stays.
            shape = 1.0 if self.disk_shape is Scenario.disk_shape else self.disk_shape
            object.__setattr__(self, "disk_shape", shape)
            object.__setattr__(self, "disk_life_hours", HOURS_PER_YEAR / afr / math.gamma(1 + 1 / shape))

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Scenario":
        """Return the default scenario, overridden by a TOML file."""
        try:
            return cls(**read_settings(Path(path)))
        except (AnalysisError, codes.CodeError) as error:
            raise AnalysisError(f"{path}: {error}") from None


def _choice(name: str, value: object) -> str:
    word = str(value).strip().lower()
    if word not in _CHOICES[name]:
        raise AnalysisError(f"{name} must be {' or '.join(_CHOICES[name])}, not {value!r}")
    return word


def _check_number(name: str, value: float, kind: type, bounds: tuple[float, float]) -> None:
    if isinstance(value, bool) or not isinstance(value, kind) or not bounds[0] <= value <= bounds[1]:
        what = "a whole number" if kind is Integral else "a number"
        raise AnalysisError(f"{name} must be {what} from {bounds[0]:g} to {bounds[1]:g}, not {value!r}")
