"""What `experiment` reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from codes.short_repr import ShortRepr

Fault = Literal["fail", "corrupt"]
Repair = Literal["conventional", "drc"]
Kind = Literal["sets", "timeline", "lifetimes"]


@dataclass(frozen=True)
class Period:
    """A drive is `ok`, `failed`, `corrupt` or `offline` from this hour until its next period."""

    drive: str
    state: str
    from_hours: float


@dataclass(frozen=True)
class Outcome:
    """The trials of one code with `failures` drives at fault; over time, `failures` counts all that occur.

    `lost`, `predicted_lost` and `mispredicted` count trials. `lost_share` is the share of the data lost, on
    average over all trials, and `wrong_bytes` is a total. A rebuild after a survived trial reads
    `read_bytes` on average, which is `reads_per_block` for each block that it makes.

    `interval` holds `lost / trials` with 95% confidence. `predicted_probability` is exact, over all the sets
    or histories that could have been drawn, and None where that is out of reach.
    """

    code: str
    failures: int
    trials: int
    lost: int
    predicted_lost: int
    mispredicted: int
    lost_share: float
    read_bytes: int
    reads_per_block: float
    wrong_bytes: int
    data_bytes: int
    interval: tuple[float, float]
    predicted_probability: float | None
    lost_share_margin: float = 0.0
    reads_per_block_margin: float = 0.0
    """For a sample of sets, 1.96 standard errors of each of these two means."""
    name: str | None = None
    """The named set or domain, whose roles are `drives`."""
    drives: tuple[str, ...] = ()
    lost_at_hours: float | None = None
    predicted_lost_at_hours: float | None = None
    unavailable_hours: float | None = None
    """How long a timeline's data could not be read, though it was not lost."""
    periods: tuple[Period, ...] = ()
    cross_domain_reads_per_block: float | None = None
    """The blocks sent between failure domains for each block rebuilt, if there are domains and a rebuild."""


@dataclass(frozen=True, repr=False)
class Experiment(ShortRepr):
    """`agree` says that each trial went as predicted, and that no byte came back wrong.

    For lifetimes, the share lost must also lie within four standard errors of the exact chain. `hours` is
    the time that a timeline or each history spans.
    """

    results: tuple[Outcome, ...]
    agree: bool
    fault: Fault
    exhaustive: bool
    seed: int
    kind: Kind = "sets"
    bad_blocks: int = 0
    during_rebuild: bool = False
    hours: float | None = None
    notes: tuple[str, ...] = ()
    repair: Repair = "conventional"


def as_predicted(results: Iterable[Outcome]) -> bool:
    """Return whether every trial went as the code's matrix predicts, with no wrong byte."""
    return not any(result.mispredicted or result.wrong_bytes for result in results)


def binomial_interval(lost: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return the Clopper-Pearson interval, which keeps its confidence when few or no losses are seen."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = float(betaincinv(lost, trials - lost + 1, tail)) if lost else 0.0
    high = float(betaincinv(lost + 1, trials - lost, 1 - tail)) if lost < trials else 1.0
    return low, high
