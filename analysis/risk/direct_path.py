"""The risk to a `Pool`, from the losses in which failures pile up with no rebuild finishing between.

A group's *level* is the most blocks that any of its stripes is missing. The direct path goes from the level
where a rebuild starts straight up to a loss. Every product is kept as a logarithm.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from analysis.laws.distributions import Law
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.logspace import exp, log_struck, log_sum
from analysis.risk.lumped import Level, solve_levels
from analysis.risk.measures import DRIVES, SECTORS, SMALLEST_PROBABILITY, Risk, risk_from_losses
from analysis.risk.pool import Pool

WARNINGS = {
    "load": "the load is above 0.01, so expect errors of several percent to tens of percent; "
    "unless placement is clustered, they flatter the system",
    "invalid": "the load is above 0.1, so the formula can be wrong several times over; "
    "above 1, rebuilds fall behind the failures",
    "saturated": "more than one rebuild in ten loses data, so the paths to a loss overlap, "
    "and their sum can pass 1",
    "granularity": "less than one entity is exposed on the last level, so data cannot be treated as a fluid",
    "cap": "the network is slower than one drive, which is outside the model's published range",
}


@dataclass(frozen=True)
class Logarithms:
    """The base-10 logarithm of each result, which stays finite when the result overflows a float."""

    mttdl_hours: float
    eafdl: float
    eafel: float
    p_dl: float
    loss_bytes: float


@dataclass(frozen=True, kw_only=True)
class PoolRisk(Risk):
    """The risk to a pool, with the measures that the papers on large systems add."""

    eafel: float
    """The expected share of the entities lost in a year."""
    p_dl: float
    """The chance that a rebuild ends in a loss."""
    loss_bytes: float
    """The mean size of a loss, in user bytes."""
    log10: Logarithms
    load: float
    """About how many more drives of a group fail during a rebuild. The formula needs this to be small."""
    warnings: tuple[str, ...]
    """Keys of `WARNINGS`."""


class _Stage(NamedTuple):
    """One level of the direct path. All are logarithms."""

    reach: float
    """How often a rebuild gets here, if sector errors do not end it."""
    stripes: float
    """The stripes that are on this level if nothing has been rebuilt."""
    hazard: float
    """−ln of the chance that one of them can be decoded."""


class _Outcome(NamedTuple):
    """The logarithms of a rebuild's chance of loss, of the part due to drives alone, and of its hours."""

    p_dl: float
    by_drives: float
    hours: float


def direct_path_risk(pool: Pool) -> PoolRisk:
    """Evaluate the model."""
    stages = list(_climb(pool))
    outcome = _paper_outcome(stages) if pool.assume == "paper" else _store_outcome(pool, stages)
    log_cycle = log_sum([_log_waiting_hours(pool), outcome.hours + math.log(pool.spread / pool.drives)])
    log_mttdl, hours = log_cycle - outcome.p_dl, pool.years * HOURS_PER_YEAR
    load = (pool.lazy + 1) * exp(_log_pressure(pool, pool.lazy + 1))
    exact = pool.assume == "store" and pool.onto_replacements and not pool.lazy and load < 1
    losses = exp(math.log(hours) - log_mttdl)
    log_yearly = math.log(HOURS_PER_YEAR / pool.stripes) - log_cycle
    if exact and losses > SMALLEST_PROBABILITY:  # The chain knows that a mission starts with all drives up.
        solved = pool.drives // pool.spread * solve_levels(_levels(pool, stages), hours).losses
        losses, log_yearly = solved, log_yearly + math.log(max(solved, SMALLEST_PROBABILITY) / losses)
    log_lost = _log_lost(pool, stages, 0)
    log_entities = _log_lost(pool, stages, pool.entity_bytes) if pool.entity_bytes else log_lost
    by_drives = min(1.0, exp(outcome.by_drives - outcome.p_dl))
    model, by_cause = "exact" if exact else "direct-path", {DRIVES: by_drives, SECTORS: 1 - by_drives}
    risk = risk_from_losses(losses, 1.0, pool.years, model, exact=exact, by_cause=by_cause)
    most = math.inf if pool.assume == "paper" else math.log(risk.loss_probability / pool.years)
    logs = {
        "mttdl_hours": log_mttdl,
        "eafdl": min(log_lost + log_yearly, most),
        "eafel": min(log_entities + log_yearly, most),
        "p_dl": outcome.p_dl,
        "loss_bytes": log_lost + math.log(pool.stripe_bytes) - outcome.p_dl,
    }
    applies = {
        "load": load > 0.01 and not exact,
        "invalid": load > 0.1 and not exact,
        "saturated": outcome.p_dl > math.log(0.1) and pool.assume == "paper",
        "granularity": _log_exposed(pool, stages, len(stages) - 1) < math.log(pool.entity_stripes),
        "cap": (pool.network_bytes_per_second or math.inf) < pool.bandwidth_bytes_per_second and not exact,
    }
    figures: dict[str, Any] = vars(risk) | {name: exp(value) for name, value in logs.items()}
    return PoolRisk(
        **figures,
        log10=Logarithms(**{name: value / math.log(10) for name, value in logs.items()}),
        load=load,
        warnings=tuple(name for name in WARNINGS if applies[name]),
    )


def _climb(pool: Pool) -> Iterator[_Stage]:
    """Yield each level from a rebuild's start up to the loss."""
    log_share = log_path = 0.0
    log_stripes = math.log(pool.capacity_bytes / pool.block_bytes)
    for level in range(1, pool.parities + 2):
        steps = level - pool.lazy - 1
        if steps >= 0:
            # Where each repair takes a time of its own, only their mean counts.
            log_moment = _log_moment(pool.repair_time, steps) if pool.assume == "paper" else 0.0
            yield _Stage(
                log_path + log_moment - math.lgamma(steps + 1),
                log_stripes + log_share,
                pool.log_hazard(level),
            )
        if level <= pool.parities:
            if steps >= 0:  # A shared rebuild serves the most exposed stripes first.
                log_path += _log_pressure(pool, level) + (0.0 if pool.onto_replacements else log_share)
            log_share += math.log((pool.width - level) / (pool.spread - level))


def _paper_outcome(stages: Sequence[_Stage]) -> _Outcome:
    """Add up the paths as the papers do: sector errors strike only the stripes not yet rebuilt."""
    losses = [
        stage.reach + log_struck(stage.hazard + stage.stripes, steps)
        for steps, stage in enumerate(stages)
        if stage.hazard > -math.inf
    ]
    return _Outcome(log_sum(losses), losses[-1], -math.inf)


def _store_outcome(pool: Pool, stages: Sequence[_Stage]) -> _Outcome:
    """Fold each level into the one below. Sector errors strike all of a level's stripes on arrival.

    With repairs that run side by side the levels are a Markov chain, and this solves it exactly.
    """
    p_dl, by_drives, hours = 0.0, 0.0, -math.inf
    for steps in reversed(range(len(stages) - 1)):
        harm, climbs = (
            stages[steps].hazard + stages[steps].stripes,
            stages[steps + 1].reach - stages[steps].reach,
        )
        spared = -exp(harm)
        if pool.onto_replacements:
            spared -= log_sum([0.0, climbs + p_dl])  # A loss ends the stay on this level.
            hours = spared + log_sum([math.log(pool.replacement_hours / (steps + 1)), climbs + hours])
        p_dl = spared + climbs + p_dl
        p_dl = log_sum([log_struck(harm), p_dl]) if harm > -math.inf else p_dl
        by_drives += spared + climbs
    return _Outcome(p_dl, by_drives, hours)


def _levels(pool: Pool, stages: Sequence[_Stage]) -> list[Level]:
    """Return the chain of one group whose failed drives are replaced side by side."""
    levels = []
    for failed, next_stage in enumerate(stages):
        failing, harm = (pool.spread - failed) / pool.mttf_hours, exp(next_stage.hazard + next_stage.stripes)
        levels.append(
            Level(failed / pool.replacement_hours, failing * math.exp(-harm), failing * -math.expm1(-harm))
        )
    return levels


def _log_lost(pool: Pool, stages: Sequence[_Stage], entity_bytes: float) -> float:
    """Return the stripes' worth of entities of this size that a rebuild is expected to lose."""
    log_stripes_each = math.log(max(1.0, entity_bytes / pool.stripe_bytes))
    lost = [
        stage.reach + _log_exposed(pool, stages, steps) + log_struck(stage.hazard + log_stripes_each)
        for steps, stage in enumerate(stages)
        if stage.hazard > -math.inf
    ]
    lost[-1] += math.log(pool.share_of_fatal_stripe(entity_bytes))
    return log_sum(lost)


def _log_exposed(pool: Pool, stages: Sequence[_Stage], steps: int) -> float:
    """Return the mean number of stripes on a level. The papers leave out those that are rebuilt by then."""
    return stages[steps].stripes - (math.log(steps + 1) if pool.assume == "paper" else 0.0)


def _log_pressure(pool: Pool, level: int) -> float:
    """The failures expected in a group while it rebuilds one drive's worth of blocks at this level."""
    alive = pool.spread - level
    if pool.onto_replacements:
        hours = pool.replacement_hours
    else:  # All survivors share the reads and the one write that a block takes.
        rate = min(pool.bandwidth_bytes_per_second * alive, pool.network_bytes_per_second or math.inf)
        hours = pool.capacity_bytes / rate * (pool.data_drives + 1) / 3600
    return math.log(alive) + math.log(hours) - math.log(pool.mttf_hours)


def _log_moment(law: Law, order: int) -> float:
    """The moment E(X^order) of a law with mean 1."""
    if law.kind == "fixed":
        return 0.0
    if law.kind == "weibull":
        return math.lgamma(1 + order / law.shape) - order * math.lgamma(1 + 1 / law.shape)
    return math.lgamma(law.shape + order) - math.lgamma(law.shape) - order * math.log(law.shape)


def _log_waiting_hours(pool: Pool) -> float:
    """The mean time that the system waits for the failures that start a rebuild."""
    waiting = sum(1 / (pool.spread - level) for level in range(1, pool.lazy + 1))
    if pool.cycle == "groups":  # All groups gather failures at once; the paper lets one wait at a time.
        waiting *= pool.spread / pool.drives
    return math.log(pool.mttf_hours) + math.log(1 / pool.drives + waiting)
