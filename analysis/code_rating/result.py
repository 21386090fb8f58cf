"""What `reliability` reports."""

from dataclasses import dataclass, field

from analysis.risk.measures import Risk


@dataclass(frozen=True, kw_only=True)
class Reliability(Risk):
    """How safe one code is. `roles` has the role of each drive that the hardware names.

    `mttr_hours` is the time that was given, or the one that stands for the repairs that the speeds allow.
    `overhead` is the bytes stored for each byte of data. `nines_range` has the nines at 2.6 times and at 0.12
    times all failure rates. A simulation has a `seed`, and an `interval`: the loss probability's 95% bounds.
    """

    code: str
    afr: float
    mttf_hours: float
    mttr_hours: float
    capacity_bytes: int | None
    bit_error: float | None
    bandwidth_bytes_per_second: float | None
    network_bytes_per_second: float | None
    detect_hours: float | None
    lifetime: str
    repair_time: str
    overhead: float
    nines_range: tuple[float, float]
    interval: tuple[float, float] | None
    seed: int | None
    assumptions: tuple[str, ...]
    roles: dict[str, str] = field(hash=False)
    warnings: tuple[str, ...]
