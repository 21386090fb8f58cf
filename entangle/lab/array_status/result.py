"""What `status` returns."""

from msgspec import Struct

from analysis.risk.measures import Cause
from entangle.health.health import ArraySummary
from entangle.lab.array_risk.domains import DomainStatus


class Improvement(Struct, frozen=True):
    """A `change`, the `nines` after it and those before it, and the `command` that makes it, if any."""

    change: str
    nines: float
    command: str | None


class Status(ArraySummary, frozen=True, kw_only=True):
    """An array's state, and the risk to the bytes that it holds.

    Any `tolerates` more drives may fail. Of the sets of one drive more than that, `fatal_set_count` destroy
    data, and `fatal_sets` names up to 1,000. `nines` are for five years on the array's hardware, and
    `ideal_nines` on equal, independent drives that read perfectly. `eafdl` is the expected share of the data
    that is lost in a year. `causes` are largest first.

    Where `fatal_set_count_bound` or `nines_bound` is true, that figure errs on the safe side, and
    `assumptions` say why. An array that has lost files tolerates nothing, lists no sets and has 0 nines.
    """

    tolerates: int = 0
    fatal_sets: tuple[tuple[str, ...], ...] = ()
    fatal_set_count: int = 0
    fatal_set_count_bound: bool = False
    nines: float = 0.0
    nines_range: tuple[float, float] = (0.0, 0.0)
    """The nines at 2.6 times, and at 0.12 times, every failure rate."""
    nines_bound: bool = False
    assumptions: tuple[str, ...]
    ideal_nines: float = 0.0
    eafdl: float | None = None
    causes: tuple[Cause, ...] = ()
    domains: tuple[DomainStatus, ...]
    fatal_domains: tuple[str, ...] = ()
    improvements: tuple[Improvement, ...] = ()
    last_scrub: str | None
    """Every block has been checked since this time, in ISO 8601; None if no such time is known."""
    last_write: str | None
    """When files or snapshots last changed."""
