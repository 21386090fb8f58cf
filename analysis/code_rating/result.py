"""What `reliability` reports."""

from dataclasses import dataclass, field

from analysis.risk.measures import Risk


@dataclass(frozen=True, kw_only=True)
class Reliability(Risk):
    """How safe one code is. `roles` has the role of each drive that the hardware names.

    A simulation has a `seed`, and an `interval`: the loss probability's 95% bounds.
    """

    code: str
    mttf_hours: float
    mttr_hours: float
    interval: tuple[float, float] | None
    seed: int | None
    assumptions: tuple[str, ...]
    roles: dict[str, str] = field(hash=False)
    warnings: tuple[str, ...]
