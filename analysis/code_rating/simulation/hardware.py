"""Simulate the units of some hardware, to check the solvers by a route that lists no states.

A cycle runs from everything up, until everything is up again or data is lost. The long-run rate of loss is a
cycle's chance of loss over its mean length. Losses are too rare to wait for, so failures are made likelier,
and each history is weighted by its true chance over the one used (balanced failure biasing).
"""

import math
from dataclasses import replace

import numpy as np

from analysis.errors import Refused
from analysis.fatal_sets.decision_diagram import Array
from analysis.risk.assess import NO_CHAIN, assess
from analysis.risk.measures import Risk, risk_from_losses
from analysis.risk.system import System
from analysis.risk.unit_states.units import Units
from analysis.runs import Z_95

_UNIT_CYCLES = 500_000
"""Cycles times units: about a second's work."""

_FAILURE_SHARE = 0.65
_MAX_EVENTS = 2000


def simulate_hardware(system: System, seed: int) -> tuple[Risk, tuple[float, float]]:
    """Return the risk to one codeword at the long-run rate, and the 95% interval of its loss probability.

    What a loss takes, and what causes it, are calculated.
    """
    units, random, calculated = Units(system), np.random.default_rng(seed), assess(system, NO_CHAIN)
    if not units.exact:
        raise Refused(
            "the code has too many kinds of fatal sets for a simulation of hardware; leave out the model"
        )
    if not units.units:
        raise Refused("nothing ever fails on this hardware; leave out the model")
    cycles = _UNIT_CYCLES // max(10, len(units.units))
    lost, _ = _run(units, cycles, random, biased=True)
    _, hours = _run(units, cycles, random, biased=False)
    if not lost.any():
        raise Refused(f"the simulation saw no loss in {cycles:,} cycles; leave out the model")
    error = Z_95 * math.hypot(lost.std() / lost.mean(), hours.std() / hours.mean()) / math.sqrt(cycles)
    losses = units.hours * float(lost.mean() / hours.mean())
    low, high = (-math.expm1(-losses * max(0.0, 1 + side * error)) for side in (-1, 1))
    share = calculated.eafdl * system.years * calculated.mttdl_hours / system.hours
    return replace(risk_from_losses(losses, share, system.years, "simulation"), causes=calculated.causes), (
        low,
        high,
    )


def _run(units: Units, cycles: int, random: np.random.Generator, biased: bool) -> tuple[Array, Array]:
    """Return each cycle's weight if it ends in loss, and its hours, which only unbiased runs give."""
    (batch,) = units.batches
    erases = batch.bits(batch.masks[:, 0]).astype(float)
    lost, hours = np.zeros(cycles), np.zeros(cycles)
    running, down = np.arange(cycles), np.zeros((cycles, len(units.units)), bool)
    weights = np.ones(cycles)
    logs = np.repeat(_log_survival(units, np.zeros((batch.code.n, 1))), cycles)
    for _ in range(_MAX_EVENTS):
        rates = np.where(down, units.repair_rates, units.failure_rates)
        total = rates.sum(axis=1, keepdims=True)
        hours[running] += 1 / total[:, 0]
        true = rates / total
        used = _biased(true, down) if biased else true
        rows, limits = np.arange(len(running)), used.cumsum(axis=1)
        unit = (limits > random.random((len(running), 1)) * limits[:, -1:]).argmax(axis=1)
        weights *= true[rows, unit] / used[rows, unit]
        down[rows, unit] ^= True
        before, logs = logs, _log_survival(units, np.minimum(erases @ down.T, 1))
        # A history is not ended by chance, but goes on with the part of its weight that survives.
        change = np.minimum(logs - before, 0)
        lost[running] -= weights * np.expm1(change)
        if biased:
            weights *= np.exp(change)
            goes_on = weights > 0
        else:
            goes_on = random.random(len(running)) < np.exp(change)
        goes_on &= down.any(axis=1)
        running, down, weights, logs = running[goes_on], down[goes_on], weights[goes_on], logs[goes_on]
        if not len(running):
            return lost, hours
    raise Refused("units are down too often for the simulation; leave out the model")


def _biased(true: Array, down: Array) -> Array:
    """Give failures at least `_FAILURE_SHARE` of the chance: half by their rates, and half equally."""
    failures, repairs = true * ~down, true * down
    failing, repairing = failures.sum(axis=1, keepdims=True), repairs.sum(axis=1, keepdims=True)
    share = np.maximum(failing, _FAILURE_SHARE)
    mixed = failures / np.maximum(failing, 1e-300) + ~down / np.maximum((~down).sum(axis=1, keepdims=True), 1)
    used = share * mixed / 2 + np.maximum(1 - share, 0) * repairs / np.maximum(repairing, 1e-300)
    return np.asarray(used / used.sum(axis=1, keepdims=True))


def _log_survival(units: Units, erased: Array) -> Array:
    """Return the logarithm of the chance that all stripes survive, for each column of erased roles."""
    (batch,) = units.batches
    logs = (
        batch.stripes[0] * np.log1p(-np.minimum(batch.stripe_loss(erased), 1 - 1e-16))
        if batch.bad.any()
        else 0
    )
    return np.where(batch.diagram.is_fatal(erased), -np.inf, logs)
