"""What `design` reports."""

from dataclasses import dataclass, field

from analysis.risk.measures import Cause
from codes.short_repr import ShortRepr


@dataclass(frozen=True)
class RatedCode:
    """A code that the search `found`, or one of a named family. If `bound`, it has at least these nines.

    `repair_reads` is the most blocks that any one drive, data or parity, takes to repair. `roles` has the
    role of each drive that the hardware names, and `causes` are as in `reliability`.
    """

    code: str
    tolerates: int
    nines: float
    repair_reads: int
    found: bool
    bound: bool
    roles: dict[str, str] = field(hash=False)
    warnings: tuple[str, ...]
    causes: tuple[Cause, ...]


@dataclass(frozen=True, repr=False)
class Designs(ShortRepr):
    """The `designs` within `max_reads`, best first, and the named codes that are `over_limit`.

    If `proven`, no XOR code within the limit is safer than the best one found. Otherwise `seed` repeats the
    search.
    """

    data: int
    parity: int
    max_reads: int | None
    afr: float
    mttr_hours: float | None
    """None where a repair's time follows its reads."""
    designs: tuple[RatedCode, ...]
    over_limit: tuple[RatedCode, ...]
    proven: bool
    seed: int | None
    assumptions: tuple[str, ...]
