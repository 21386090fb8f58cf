"""What `experiment` reports."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from analysis.intervals import binomial_interval
from codes import Code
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


class Observation(NamedTuple):
    """What one trial did to the bytes, and whether it `is_fatal` by the code's matrix.

    Its `rebuilds` read `read_bytes` in all, and sent `crossing_bytes` between failure domains.
    """

    is_fatal: bool
    lost_bytes: int
    wrong_bytes: int
    failures: int = 0
    rebuilds: int = 0
    read_bytes: int = 0
    crossing_bytes: int = 0


def outcome_of(
    code: Code, data_bytes: int, seen: Sequence[Observation], is_sample: bool, drives_per_rebuild: int = 1
) -> Outcome:
    """Add up trials, which are all that there are unless they are a random sample. Nothing is predicted."""
    trials, lost = len(seen), sum(each.lost_bytes > 0 for each in seen)
    read_bytes = sum(each.read_bytes for each in seen) / max(1, sum(each.rebuilds for each in seen))
    return Outcome(
        code=code.spec,
        failures=sum(each.failures for each in seen),
        trials=trials,
        lost=lost,
        predicted_lost=sum(each.is_fatal for each in seen),
        mispredicted=sum(each.is_fatal != (each.lost_bytes > 0) for each in seen),
        lost_share=sum(each.lost_bytes for each in seen) / (trials * data_bytes),
        read_bytes=round(read_bytes),
        reads_per_block=read_bytes / max(1, drives_per_rebuild * data_bytes // code.k),
        wrong_bytes=sum(each.wrong_bytes for each in seen),
        data_bytes=data_bytes,
        interval=binomial_interval(lost, trials) if is_sample else (lost / trials, lost / trials),
        predicted_probability=None,
    )


def as_predicted(results: Iterable[Outcome]) -> bool:
    """Return whether every trial went as the code's matrix predicts, with no wrong byte."""
    return not any(result.mispredicted or result.wrong_bytes for result in results)
