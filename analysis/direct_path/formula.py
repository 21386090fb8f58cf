"""The direct-path formula: it counts only losses in which failures pile up with no rebuild finishing between.

A group's *level* is the most blocks that any of its stripes is missing. The direct path goes from the level
where a rebuild starts straight up to a loss. Every product is kept as a logarithm.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from analysis.direct_path.logspace import exp, log_struck, log_sum, log_tail_hazard
from analysis.direct_path.system import SECTOR_BYTES, System
from analysis.laws.distributions import Law
from analysis.quantities import HOURS_PER_YEAR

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


@dataclass(frozen=True)
class Estimate:
    """What the formula says of a system."""

    mttdl_hours: float
    """The mean time to the first loss anywhere."""
    eafdl: float
    """The expected share of the data lost in a year."""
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


def estimate(system: System) -> Estimate:
    """Evaluate the model."""
    log_sectors = math.log(system.capacity_bytes) - math.log(SECTOR_BYTES)
    log_entity = math.log(system.entity_codewords)
    losses, codewords, entities = [], [], []
    for level, log_reach, log_share in _climb(system):
        steps = level - system.lazy - 1
        log_exposed = log_sectors + log_share - math.log(steps + 1)
        if level > system.parities:
            log_hazard = math.inf
        elif system.sector_error:
            spare = system.parities - level
            log_hazard = log_tail_hazard(system.width - level, spare + 1, system.sector_error)
            log_hazard -= math.log(system.burst)
        else:
            continue
        losses.append(log_reach + log_struck(log_hazard + log_sectors + log_share, steps))
        codewords.append(log_reach + log_exposed + log_struck(log_hazard))
        entities.append(log_reach + log_exposed + log_struck(log_hazard + log_entity))

    log_p_dl, log_codewords, log_cycle = log_sum(losses), log_sum(codewords), _log_cycle_hours(system)
    log_stored = log_sectors + math.log(system.drives / system.width)
    log_yearly_share = math.log(HOURS_PER_YEAR) - log_cycle - log_stored
    logs = (
        log_cycle - log_p_dl,
        log_codewords + log_yearly_share,
        log_sum(entities) + log_yearly_share,
        log_p_dl,
        log_codewords + math.log(system.data_drives * SECTOR_BYTES) - log_p_dl,
    )
    mttdl_hours, eafdl, eafel, p_dl, loss_bytes = map(exp, logs)
    load = (system.lazy + 1) * exp(_log_pressure(system, system.lazy + 1))
    applies = {
        "load": load > 0.01,
        "invalid": load > 0.1,
        "saturated": p_dl > 0.1,
        "granularity": log_exposed < log_entity,
        "cap": (system.network_bytes_per_second or math.inf) < system.bandwidth_bytes_per_second,
    }
    log10 = Logarithms(*(value / math.log(10) for value in logs))
    warnings = tuple(name for name in WARNINGS if applies[name])
    return Estimate(mttdl_hours, eafdl, eafel, p_dl, loss_bytes, log10, load, warnings)


def _climb(system: System) -> Iterator[tuple[int, float, float]]:
    """Yield each level from a rebuild's start up to the loss, with two logarithms.

    They are of the chance of reaching the level, and of the share of a drive's stripes that can be on it.
    """
    log_share = log_path = 0.0
    for level in range(1, system.parities + 2):
        steps = level - system.lazy - 1
        if steps >= 0:
            yield level, log_path + _log_moment(system.repair_time, steps) - math.lgamma(steps + 1), log_share
        if level <= system.parities:
            if steps >= 0:
                log_path += _log_pressure(system, level) + log_share
            log_share += math.log((system.width - level) / (system.spread - level))


def _log_pressure(system: System, level: int) -> float:
    """The failures expected in a group while it rebuilds one drive's worth of blocks at this level."""
    alive = system.spread - level
    log_drive = math.log(system.bandwidth_bytes_per_second)
    log_network = math.log(system.network_bytes_per_second or math.inf)
    if system.clustered:  # The blocks read feed one spare drive.
        log_rate = min(log_drive, log_network - math.log(system.data_drives))
    else:  # All survivors share the reads and the one write that a block takes.
        log_rate = min(log_drive + math.log(alive), log_network) - math.log(system.data_drives + 1)
    log_hours = math.log(system.capacity_bytes) - log_rate - math.log(3600)
    return math.log(alive) + log_hours - math.log(system.mttf_hours)


def _log_moment(law: Law, order: int) -> float:
    """The moment E(X^order) of a law with mean 1."""
    if law.kind == "fixed":
        return 0.0
    if law.kind == "weibull":
        return math.lgamma(1 + order / law.shape) - order * math.lgamma(1 + 1 / law.shape)
    return math.lgamma(law.shape + order) - math.lgamma(law.shape) - order * math.log(law.shape)


def _log_cycle_hours(system: System) -> float:
    """The mean time from one rebuild's start to the next, anywhere in the system."""
    waiting = sum(1 / (system.spread - level) for level in range(1, system.lazy + 1))
    if system.cycle == "groups":  # All groups gather failures at once; the paper lets one wait at a time.
        waiting *= system.spread / system.drives
    return math.log(system.mttf_hours) + math.log(1 / system.drives + waiting)
