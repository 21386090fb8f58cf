"""The risk to a `Pool`, from the losses in which failures pile up with no rebuild finishing between.

A group's *level* is the most blocks that any of its stripes is missing. The direct path goes from the level
where a rebuild starts straight up to a loss. Every product is kept as a logarithm.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from analysis.quantities import HOURS_PER_YEAR
from analysis.risk import code_levels
from analysis.risk.logspace import exp, log_add, log_hazard_of, log_struck, log_sum
from analysis.risk.lumped import Level, solve_levels
from analysis.risk.measures import DRIVES, SECTORS, SMALLEST_PROBABILITY, Risk, risk_from_losses
from analysis.risk.pool import Pool
from codes import Code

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
    harm: float
    """−ln of the chance that all of them can."""
    fatal: float
    """The chance that the failure which leads here completes a fatal set."""
    paths: Sequence[tuple[int, float]]
    """The parts of `reach`, each with the number of failures that raced a rebuild, and not only the delay."""


class _Outcome(NamedTuple):
    """The logarithms of a rebuild's chance of loss, of the part due to drives alone, and of its hours."""

    p_dl: float
    by_drives: float
    hours: float


def direct_path_risk(pool: Pool) -> PoolRisk:
    """Evaluate the model."""
    stages = _climb(pool)
    outcome = _paper_outcome(stages) if pool.assume == "paper" else _store_outcome(pool, stages)
    # The papers' sums are given as they are. Ours stay within what can happen, however high the load.
    ceiling = math.inf if pool.assume == "paper" else 0.0
    log_p_dl = min(outcome.p_dl, ceiling)
    log_cycle = log_add(_log_waiting_hours(pool), outcome.hours + math.log(pool.spread / pool.drives))
    log_mttdl, hours = log_cycle - log_p_dl, pool.years * HOURS_PER_YEAR
    load = _load(pool)
    chain = pool.assume == "store" and pool.onto_replacements and not pool.lazy and load < 1
    exact = chain and not pool.roles_matter
    losses = exp(math.log(hours) - log_mttdl)
    log_yearly = math.log(HOURS_PER_YEAR / pool.stripes) - log_cycle
    if exact and losses > SMALLEST_PROBABILITY:  # The chain knows that a mission starts with all drives up.
        solved = pool.drives // pool.spread * solve_levels(_levels(pool, stages), hours).losses
        losses, log_yearly = solved, log_yearly + math.log(max(solved, SMALLEST_PROBABILITY) / losses)
    log_lost = _log_lost(pool, stages, 0)
    log_entities = _log_lost(pool, stages, pool.entity_bytes) if pool.entity_bytes else log_lost
    by_drives = min(1.0, exp(outcome.by_drives - outcome.p_dl))
    model, by_cause = "exact" if exact else "direct-path", {DRIVES: by_drives, SECTORS: 1 - by_drives}
    bound = pool.code is not None and code_levels.fatal_shares(pool.code)[1]
    risk = risk_from_losses(losses, 1.0, pool.years, model, exact=exact, bound=bound, by_cause=by_cause)
    most = ceiling + math.log(risk.loss_probability / pool.years)
    largest_loss = ceiling + math.log(pool.user_bytes)
    logs = {
        "mttdl_hours": log_mttdl,
        "eafdl": min(log_lost + log_yearly, most),
        "eafel": min(log_entities + log_yearly, most),
        "p_dl": log_p_dl,
        "loss_bytes": min(log_lost + math.log(pool.stripe_bytes) - log_p_dl, largest_loss),
    }
    applies = {
        "load": load > 0.01 and not exact,
        "invalid": load > 0.1 and not exact,
        "saturated": outcome.p_dl > math.log(0.1) and pool.assume == "paper",
        "granularity": _log_stripes_lost(pool, stages[-1]) < math.log(pool.entity_stripes),
        "cap": pool.network_drives < 1 and not exact,
    }
    return _pool_risk(risk, logs, load, tuple(name for name in WARNINGS if applies[name]))


def risk_from_group(pool: Pool, group: Risk) -> PoolRisk:
    """Return the risk to a pool of independent groups, from that to one of them."""
    groups, first_losses = pool.drives // pool.spread, group.loss_probability
    losses = -math.log1p(-first_losses) if first_losses < 1 else math.inf
    whole = risk_from_losses(groups * losses, 1.0, pool.years, group.model)
    risk = replace(group, loss_probability=whole.loss_probability, nines=whole.nines)
    log_mttdl = math.log(min(max(group.mttdl_hours, 1e-300), 1e300))
    log_eafdl = math.log(max(group.eafdl, 1e-300))
    log_eafel = log_eafdl
    if pool.entity_bytes:
        stages = _climb(pool)
        log_eafel += _log_lost(pool, stages, pool.entity_bytes) - _log_lost(pool, stages, 0)
    # A rebuild starts each time that the group leaves the state in which all its drives are up.
    odds_down = pool.replacement_hours / pool.mttf_hours
    log_cycle = math.log(pool.mttf_hours / pool.width) + pool.width * math.log1p(odds_down)
    # The EAFDL is that of this mission, whose healthy start makes losses rarer than the MTTDL says.
    log_years_a_loss = (
        math.log(pool.years / losses) if first_losses < 1 else log_mttdl - math.log(HOURS_PER_YEAR)
    )
    logs = {
        "mttdl_hours": log_mttdl - math.log(groups),
        "eafdl": log_eafdl,
        "eafel": min(log_eafel, max(log_eafdl, math.log(first_losses / pool.years))),
        "p_dl": min(0.0, log_cycle - log_mttdl),
        "loss_bytes": math.log(pool.user_bytes / groups) + min(0.0, log_eafdl + log_years_a_loss),
    }
    return _pool_risk(risk, logs, _load(pool), ())


def _pool_risk(risk: Risk, logs: Mapping[str, float], load: float, warnings: tuple[str, ...]) -> PoolRisk:
    figures: dict[str, Any] = vars(risk) | {name: exp(value) for name, value in logs.items()}
    log10 = Logarithms(**{name: value / math.log(10) for name, value in logs.items()})
    return PoolRisk(**figures, log10=log10, load=load, warnings=warnings)


def _climb(pool: Pool) -> list[_Stage]:
    """Return each level from a rebuild's start up to the loss.

    A shared rebuild that learns of each failure late runs as it would with no delay, only later. So the first
    failures race the rebuild, and the others fall within the delay after it would have made the data safe.
    """
    width, spread, shared, top = pool.width, pool.spread, not pool.onto_replacements, pool.fatal_level
    delay = pool.detect_hours if shared else 0.0  # A replacement's time includes it.
    log_stripes, log_mttf = math.log(pool.capacity_bytes / pool.block_bytes), math.log(pool.mttf_hours)
    log_share = sum(math.log((width - level) / (spread - level)) for level in range(1, pool.lazy + 1))
    log_failures = log_hours = 0.0
    stages, races = [], []
    for steps, level in enumerate(range(pool.lazy + 1, top + 1)):
        # Where each repair takes a time of its own, only their mean counts.
        race = log_hours + pool.repair_time.log_moment(steps) if pool.assume == "paper" else log_hours
        races.append(race - math.lgamma(steps + 1))
        reach = log_failures + races[-1]
        paths = [(steps, reach)]
        if delay:
            paths += [
                (steps - late, log_failures + race + late * math.log(delay) - math.lgamma(late + 1))
                for late, race in enumerate(reversed(races[:-1]), 1)
            ]
            reach = log_sum([path for _, path in paths])
        stripes, hazard = log_stripes + log_share, pool.log_hazards[level]
        harm, fatal = hazard + stripes, 0.0
        if level < top:
            fatal = -math.inf
            if pool.code and pool.roles_matter:
                harm, fatal = _harm_by_roles(pool, pool.code, level, stripes, harm)
            log_failures += math.log(spread - level) - log_mttf
            log_hours += math.log(_drive_hours(pool, level))
            if shared:  # It serves the most exposed stripes first.
                log_hours += log_share + (math.log(pool.critical_share) if level == top - 1 else 0.0)
            log_share += math.log((width - level) / (spread - level))
        stages.append(_Stage(reach, stripes, hazard, harm, fatal, paths))
    return stages


def _harm_by_roles(pool: Pool, code: Code, level: int, stripes: float, harm: float) -> tuple[float, float]:
    """Return a stage's `harm` and `fatal`, where all stripes miss the same roles.

    Bad blocks then harm mostly the few sets that are one block short of fatal, and each only once.
    """
    short = (pool.width - level) * code_levels.fatal_step(code, level + 1)
    bad_on_a_drive = exp(stripes) * pool.bad_block
    by_several = max(0.0, exp(harm) - short * bad_on_a_drive)
    if chance := short * -math.expm1(-bad_on_a_drive) + by_several:
        harm = min(harm, log_hazard_of(math.log(chance)))
    fatal = math.log(step) if (step := code_levels.fatal_step(code, level)) else -math.inf
    return log_add(harm, log_hazard_of(fatal)), fatal


def _paper_outcome(stages: Sequence[_Stage]) -> _Outcome:
    """Add up the paths as the papers do: sector errors strike only the stripes not yet rebuilt."""
    losses = [
        path + log_struck(stage.harm, raced)
        for stage in stages
        if stage.harm > -math.inf
        for raced, path in stage.paths
    ]
    return _Outcome(log_sum(losses), stages[-1].reach, -math.inf)


def _store_outcome(pool: Pool, stages: Sequence[_Stage]) -> _Outcome:
    """Fold each level into the one below. Sector errors strike all of a level's stripes on arrival.

    With repairs that run side by side the levels are a Markov chain, and this solves it exactly.
    """
    p_dl, by_drives, hours = 0.0, 0.0, -math.inf
    for steps in reversed(range(len(stages) - 1)):
        stage = stages[steps]
        climbs, spared = stages[steps + 1].reach - stage.reach, -exp(stage.harm)
        if pool.onto_replacements:
            spared -= log_add(0.0, climbs + p_dl)  # A loss ends the stay on this level.
            hours = spared + log_add(math.log(pool.replacement_hours / (steps + 1)), climbs + hours)
        p_dl = log_add(log_struck(stage.harm), spared + climbs + p_dl)
        by_drives = log_add(stage.fatal, spared + climbs + by_drives)
    return _Outcome(p_dl, by_drives, hours)


def _levels(pool: Pool, stages: Sequence[_Stage]) -> list[Level]:
    """Return the chain of one group whose failed drives are replaced side by side."""
    levels = []
    for failed, next_stage in enumerate(stages):
        failing, harm = (pool.spread - failed) / pool.mttf_hours, exp(next_stage.harm)
        levels.append(
            Level(failed / pool.replacement_hours, failing * math.exp(-harm), failing * -math.expm1(-harm))
        )
    return levels


def _log_lost(pool: Pool, stages: Sequence[_Stage], entity_bytes: float) -> float:
    """Return the stripes' worth of entities of this size that a rebuild is expected to lose."""
    log_stripes_each = math.log(max(1.0, entity_bytes / pool.stripe_bytes))
    log_share = math.log(pool.share_of_fatal_stripe(entity_bytes))
    lost = []
    for stage in stages:
        if stage.fatal > -math.inf:
            lost.append(_log_exposed(pool, stage) + stage.fatal + log_share)
        if stage.fatal < 0 and stage.hazard > -math.inf:
            lost.append(_log_exposed(pool, stage) + log_struck(stage.hazard + log_stripes_each))
    return log_sum(lost)


def _log_exposed(pool: Pool, stage: _Stage) -> float:
    """Return the stripes that a rebuild is expected to have on a level. The papers omit those rebuilt."""
    if pool.assume == "store":
        return stage.reach + stage.stripes
    return stage.stripes + log_sum([path - math.log(raced + 1) for raced, path in stage.paths])


def _log_stripes_lost(pool: Pool, last: _Stage) -> float:
    """Return the stripes that cannot be decoded when a rebuild reaches its last level."""
    share = code_levels.fatal_step(pool.code, pool.fatal_level) if pool.code else 1.0
    return _log_exposed(pool, last) - last.reach + math.log(share)


def _drive_hours(pool: Pool, level: int) -> float:
    """Return the time to rebuild one drive's worth of blocks at this level."""
    if pool.onto_replacements:
        return pool.replacement_hours
    # All survivors share the reads and the one write that a block takes.
    return pool.read_hours / min(pool.spread - level, pool.network_drives) * (pool.reads(level) + 1)


def _load(pool: Pool) -> float:
    """Return the failures expected in a group during one whole rebuild."""
    level = pool.lazy + 1
    hours = level * _drive_hours(pool, level) + (0.0 if pool.onto_replacements else pool.detect_hours)
    return (pool.spread - level) * hours / pool.mttf_hours


def _log_waiting_hours(pool: Pool) -> float:
    """The mean time that the system waits for the failures that start a rebuild."""
    waiting = sum(1 / (pool.spread - level) for level in range(1, pool.lazy + 1))
    if pool.cycle == "groups":  # All groups gather failures at once; the paper lets one wait at a time.
        waiting *= pool.spread / pool.drives
    return math.log(pool.mttf_hours) + math.log(1 / pool.drives + waiting)
