"""`Risk`: the measures that every method gives, each defined once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from analysis.quantities import HOURS_PER_YEAR, nines

SMALLEST_PROBABILITY = 1e-250
"""Below this the solvers' terms underflow, so it stands as a bound for anything rarer."""

DRIVES, SECTORS = "drive failures", "unreadable sectors"
"""The causes of loss apart from the domains, which go by their names."""


@dataclass(frozen=True)
class Cause:
    """A `share` of the risk, and its `cause`: `drive failures`, `unreadable sectors` or a domain's name."""

    cause: str
    share: float


@dataclass(frozen=True, kw_only=True)
class Risk:
    """How likely a system is to lose data, and how much. All the figures come from one `model`."""

    years: float
    loss_probability: float
    """The chance of any loss within `years`."""
    nines: float
    """The same, as −log10."""
    mttdl_hours: float
    """The mean time to the first loss."""
    eafdl: float
    """The expected share of the data that is lost in a year."""
    causes: tuple[Cause, ...]
    """Largest first."""
    model: str
    exact: bool
    """Whether the figures are those of the stated assumptions, and no approximation, estimate or bound."""
    bound: bool
    """Whether the figures err on the safe side, perhaps by far."""


def risk_from_losses(
    losses: float,
    share_per_loss: float,
    years: float,
    model: str,
    *,
    exact: bool = False,
    bound: bool = False,
    mttdl_hours: float | None = None,
    by_cause: Mapping[str, float] | None = None,
) -> Risk:
    """Return the measures of a system whose rate of first loss adds up to `losses` over the `years`.

    A loss takes `share_per_loss` of the data on average. Without `mttdl_hours`, the rate is constant.
    """
    probability = max(-math.expm1(-losses), SMALLEST_PROBABILITY)
    bound = bound or losses < SMALLEST_PROBABILITY
    losses = max(losses, SMALLEST_PROBABILITY)
    by_cause = {DRIVES: 1.0} if by_cause is None else by_cause
    total = sum(by_cause.values())
    causes = (Cause(cause, count / total) for cause, count in by_cause.items() if count > 0)
    return Risk(
        years=years,
        loss_probability=probability,
        nines=nines(probability),
        mttdl_hours=years * HOURS_PER_YEAR / losses if mttdl_hours is None else mttdl_hours,
        # Data is lost only once, so the expected share cannot pass the chance of losing any.
        eafdl=min(losses * share_per_loss, probability) / years,
        causes=tuple(sorted(causes, key=lambda each: -round(each.share, 9))),  # Equal ones keep their order.
        model=model,
        exact=exact and not bound,
        bound=bound,
    )


def estimated_risk(
    probability: float,
    error: float,
    lost_share: float,
    years: float,
    by_cause: Mapping[str, float] | None = None,
) -> tuple[Risk, tuple[float, float]]:
    """Return a simulation's measures, and its interval: the loss probability, give or take `error` of it.

    `lost_share` is the share of the data that a mission is expected to lose.
    """
    probability = min(probability, 1.0)
    interval = probability * (1 - error), min(probability * (1 + error), 1.0)
    if interval[1] < 1:
        losses = -math.log1p(-probability)
        share = lost_share / losses if losses else 0.0
        return risk_from_losses(losses, share, years, "simulation", by_cause=by_cause), interval
    certain = risk_from_losses(math.inf, 1, years, "simulation", mttdl_hours=math.nan, by_cause=by_cause)
    eafdl = min(lost_share, probability) / years
    return replace(certain, loss_probability=probability, nines=nines(probability), eafdl=eafdl), interval
