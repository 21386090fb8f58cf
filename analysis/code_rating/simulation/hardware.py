"""Simulate missions on any hardware: drives of any age and rate, domains and sector errors, all at once.

Each mission runs at the true rates. Losses are too rare to wait for, so whenever everything is up, a copy of
the mission (a *branch*) runs through the next failure until everything is up again. In it failures are made
likelier, and it is weighted by its true chance over the one used. The weights of the branches that lose data
add up to an unbiased estimate. All missions of a batch move together, one event at a time.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from analysis.errors import Refused
from analysis.fatal_sets.decision_diagram import Array
from analysis.fatal_sets.lost_data import undecodable_data
from analysis.laws.distributions import EXPONENTIAL_LAW, Law
from analysis.risk.measures import DRIVES, SECTORS, Risk, estimated_risk
from analysis.risk.system import System
from analysis.risk.unit_states.units import Units
from analysis.runs import Z_95, Progress, no_progress

_WIDEST = 0.5
"""A result whose interval is wider than this share of it is refused."""

_BATCH, _BUDGET = 50_000, 2 * 10**7
"""In units times missions, and in units times events."""

_FAILURE_SHARE = 0.65
_MAX_FAILURES = 200


@dataclass
class _Histories:
    """A row for each history, and in `born` and `due` a column for each unit."""

    mission: Array
    now: Array
    born: Array
    due: Array
    """When the unit's repair ends; infinite while it is up."""
    weight: Array
    """The likelihood ratio."""
    whole: Array
    """The chance that no bad block has cost a stripe so far."""
    stripe_loss: Array
    """The chance that they cost a given stripe now."""

    def where(self, kept: Array | np.bool_) -> Self:
        return type(self)(*(column[kept] for column in vars(self).values()))


def simulate_hardware(
    system: System,
    seed: int,
    lifetime: Law = EXPONENTIAL_LAW,
    repair: Law = EXPONENTIAL_LAW,
    progress: Progress = no_progress,
    aim: float = 0.05,
) -> tuple[Risk, tuple[float, float]]:
    """Return the risk to one healthy codeword, and the 95% interval of its loss probability.

    The `lifetime` is the drives'. Domains do not age. The run ends once the interval is within the share
    `aim` of the estimate, or at its budget.
    """
    units = Units(system)
    run = _Run(units, lifetime, repair, np.random.default_rng(seed))
    lost, error = np.zeros(0), math.inf
    while error > aim and run.work < _BUDGET:
        lost = np.concatenate([lost, run.missions(_BATCH // len(run.scales))])
        if lost.any():
            error = Z_95 * float((lost / lost.mean()).std()) / math.sqrt(len(lost))
        progress(min(100, int(100 * max(run.work / _BUDGET, (aim / max(error, aim)) ** 2))), 100)
    if error > _WIDEST:
        raise Refused(f"the simulation met too few losses in {len(lost):,} missions for an estimate")
    lost_share = run.lost_share / len(lost)
    risk, interval = estimated_risk(float(lost.mean()), error, lost_share, system.years, run.by_cause)
    return replace(risk, bound=risk.bound or not units.exact), interval


class _Run:
    """The hardware's figures as arrays, and the tallies of all batches."""

    def __init__(self, units: Units, lifetime: Law, repair: Law, random: np.random.Generator) -> None:
        (self._codewords,) = units.batches
        if not self._codewords.diagram.exact:
            raise Refused("the code has too many kinds of fatal sets for a simulation of hardware")
        if not 0 < units.failure_rates.sum() * units.hours < _MAX_FAILURES:
            raise Refused(f"a simulated mission on hardware has some failures, and under {_MAX_FAILURES}")
        self._units, self._repair, self._random = units, repair, random
        self._erases = self._codewords.bits(self._codewords.masks[:, 0]).astype(float)
        self._data_lost: Callable[[int], int] = cache(partial(undecodable_data, self._codewords.code))
        self._shapes = np.where(units.of_kind("drive"), lifetime.shape, 1.0)
        self.scales = 1 / units.failure_rates / np.array([math.gamma(1 + 1 / each) for each in self._shapes])
        self.by_cause: dict[str, float] = defaultdict(float)
        self.lost_share, self.work = 0.0, 0

    def missions(self, count: int) -> Array:
        """Return each of `count` missions' estimate of the loss probability."""
        lost, born = np.zeros(count), np.zeros((count, len(self.scales)))
        now, stripe_loss = np.zeros((2, count))
        weight, whole = np.ones((2, count))
        true = _Histories(np.arange(count), now, born, born + np.inf, weight, whole, stripe_loss)
        while len(true.mission):
            branches = true.where(np.isinf(true.due).all(axis=1))
            while len(branches.mission):
                branches = self._step(branches, lost)
                branches = branches.where(np.isfinite(branches.due).any(axis=1))
            true = self._step(true, None)
        return lost

    def _step(self, at: _Histories, lost: Array | None) -> _Histories:
        """Move each history to its next event, and return those that go on. Branches add to `lost`."""
        self.work += at.due.size + 2000
        rows = np.arange(len(at.now))
        until = np.minimum(at.due.min(axis=1), self._units.hours)
        unit, time = self._true_failure(at) if lost is None else self._likely_failure(at, until)
        fails = time < until
        at.now, unit = np.where(fails, time, until), np.where(fails, unit, at.due.argmin(axis=1))
        at.born[rows, unit] = at.now
        repair_hours = self._repair.draw(self._random, len(unit)) / self._units.repair_rates[unit]
        at.due[rows, unit] = np.where(fails, at.now + repair_hours, np.inf)
        at = at.where(at.now < self._units.hours)
        erased = np.minimum(self._erases @ np.isfinite(at.due).T, 1)
        before, at.stripe_loss = at.stripe_loss, self._stripe_loss(erased)
        fatal = self._codewords.diagram.is_fatal(erased)
        growth = np.maximum(at.stripe_loss - before, 0) * ~fatal
        struck = -np.expm1(
            self._codewords.stripes[0] * np.log1p(-np.minimum(growth / (1 - before), 1 - 1e-16))
        )
        if lost is not None:
            np.add.at(lost, at.mission, at.weight * at.whole * np.where(fatal, 1, struck))
            self.by_cause[SECTORS] += float(at.weight * at.whole @ struck)
            self.lost_share += float(at.weight @ growth)
            self._tally_fatal(at.where(fatal), erased[:, fatal])
        at.whole *= 1 - struck
        return at.where(~fatal & (at.weight > 0))

    def _true_failure(self, at: _Histories) -> tuple[Array, Array]:
        """Return the unit that fails next if no repair ends first, and when."""
        times = self._time_at_wear(at, self._random.standard_exponential(at.due.shape))
        return times.argmin(axis=1), times.min(axis=1)

    def _likely_failure(self, at: _Histories, until: Array) -> tuple[Array, Array]:
        """Draw the next failure with a bias, and correct the weights. Its time is infinite if there is none.

        Half of the failures are drawn by the units' true chances, and half equally, so that rare units count.
        """
        rows, wear = np.arange(len(until)), self._wear(at, until)
        chances, total = -np.expm1(-wear), wear.sum(axis=1)
        possible = chances > 0
        mixed = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        mixed = (mixed + possible / np.maximum(possible.sum(axis=1, keepdims=True), 1)) / 2
        least = np.where(np.isinf(at.due).all(axis=1), 1.0, _FAILURE_SHARE)
        share = np.maximum(-np.expm1(-total), least) * (total > 0)
        fails = self._random.random(len(rows)) < share
        unit = (mixed.cumsum(axis=1) > self._random.random((len(rows), 1))).argmax(axis=1)
        worn = -np.log1p(-self._random.random(wear.shape) * chances)
        time = np.minimum(self._time_at_wear(at, worn)[rows, unit], np.nextafter(until, 0))
        others = self._wear(at, time)
        others[rows, unit] = 0
        true = np.where(fails, chances[rows, unit] * np.exp(-others.sum(axis=1)), np.exp(-total))
        at.weight *= true / np.maximum(np.where(fails, share * mixed[rows, unit], 1 - share), 1e-300)
        return unit, np.where(fails, time, np.inf)

    def _wear(self, at: _Histories, until: Array) -> Array:
        """Return each unit's cumulative hazard from now `until` then; none, if it is down."""
        now, then = ((time[:, None] - at.born) / self.scales for time in (at.now, until))
        return np.where(np.isinf(at.due), then**self._shapes - now**self._shapes, 0.0)

    def _time_at_wear(self, at: _Histories, wear: Array) -> Array:
        """Return when each unit that is up has gathered so much more hazard."""
        so_far = ((at.now[:, None] - at.born) / self.scales) ** self._shapes
        times = np.maximum(at.born + self.scales * (so_far + wear) ** (1 / self._shapes), at.now[:, None])
        return np.where(np.isinf(at.due), times, np.inf)

    def _stripe_loss(self, erased: Array) -> Array:
        """Return the chance that bad blocks cost a given stripe, for each column of erased roles."""
        if not (self._codewords.bad.any() and erased.size):
            return np.zeros(erased.shape[1])
        masks = np.ascontiguousarray(np.packbits(erased.T.astype(bool), axis=1))
        _, first, which = np.unique(masks.view(f"V{masks.shape[1]}").ravel(), True, True)
        return np.asarray(np.minimum(self._codewords.stripe_loss(erased[:, first]), 1 - 1e-16)[which])

    def _tally_fatal(self, at: _Histories, erased: Array) -> None:
        """Add up the data that fatal sets take, and blame the domains that are down, or else the drives."""
        masks = map(bytes, np.packbits(erased.T.astype(bool), axis=1, bitorder="little"))
        blocks = [self._data_lost(int.from_bytes(mask, "little")) for mask in masks]
        self.lost_share += float(at.weight @ blocks) / self._codewords.code.k
        domains = np.isfinite(at.due) & self._units.of_kind("domain")
        losses, count = at.weight * at.whole, domains.sum(axis=1)
        self.by_cause[DRIVES] += float(losses[count == 0].sum())
        for unit, blame in zip(self._units.units, losses / np.maximum(count, 1) @ domains, strict=True):
            self.by_cause[unit.name] += float(blame)
