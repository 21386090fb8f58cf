"""Solve a Markov chain for its chance of loss and its MTTDL, by uniformization.

Time goes in steps that come at random. After some repair times the chance of loss in a step no longer
changes, and the rest follows in closed form. Nothing cancels, so tiny results keep their accuracy.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.fatal_sets.decision_diagram import Array

_DENSE_STATES, _DENSE_BLOCK, _SPARSE_BLOCK = 128, 128, 8
"""A chain this small is stepped by powers of its matrix. The blocks are the steps made at a time."""

_SCIPY_TRANSITIONS = 100_000
"""From here on, scipy's quicker product is worth the time that it takes to load."""

_COST_OF_A_CALL = 2000
"""In transitions, for numpy's overhead."""

_USUAL_REPAIR_TIMES = 16
_SETTLED, _SETTLED_ENOUGH = 1e-11, 1e-6
"""The change over a repair time at which the steps end; and that which will do once the work is spent."""


class Chain(NamedTuple):
    """State `sources[i]` leads to `targets[i]` at `rates[i]`, and each state to loss at its rate in `dying`.

    Rates are per hour. No state is more than `depth` moves from the `start`.
    """

    sources: Array
    targets: Array
    rates: Array
    dying: Array
    start: int
    slowest_repair: float
    depth: int


class Solution(NamedTuple):
    """`losses` is minus the logarithm of the chance of no loss within the time asked for."""

    losses: float
    mttdl_hours: float


def solve(chain: Chain, hours: float, work: float = math.inf) -> Solution | None:
    """Return the chain's solution, or None if that takes more `work` (steps times transitions)."""
    size = len(chain.dying)
    leaving = np.bincount(chain.sources, chain.rates, size) + chain.dying
    steps_per_hour = 1.1 * float(leaving.max())  # A self-loop keeps the chain aperiodic.
    period = math.ceil(steps_per_hour / chain.slowest_repair) + chain.depth
    dense = size <= _DENSE_STATES
    affordable = work / (size**2 / 50 + _COST_OF_A_CALL / 10 if dense else len(chain.rates) + _COST_OF_A_CALL)
    if _USUAL_REPAIR_TIMES * period > affordable:
        return None
    states, first = np.arange(size), np.zeros(size)
    first[chain.start] = 1
    step = _Step(
        np.concatenate([chain.sources, states]),
        np.concatenate([chain.targets, states]),
        np.concatenate([chain.rates, steps_per_hour - leaving]) / steps_per_hour,
    )
    hazards: list[float] = []
    for block in (_dense_blocks if dense else _sparse_blocks)(step, first, chain.dying / steps_per_hour):
        hazards += block
        if len(hazards) <= period or (not hazards[-1] and len(hazards) < _USUAL_REPAIR_TIMES * period):
            continue  # A loss may not have had time to show.
        spent = len(hazards) > affordable
        if abs(hazards[-1] - hazards[-1 - period]) <= (_SETTLED_ENOUGH if spent else _SETTLED) * hazards[-1]:
            break
        if len(hazards) > 2 * affordable:
            return None
    outlast = np.concatenate([[0.0], np.cumsum(np.log1p(-np.array(hazards)))])
    later = math.exp(outlast[-1]) / hazards[-1] if hazards[-1] else math.inf
    mttdl_hours = (float(np.exp(outlast[:-1]).sum()) + later) / steps_per_hour
    return Solution(_losses_in_poisson_steps(outlast, hazards[-1], steps_per_hour * hours), mttdl_hours)


class _Step(NamedTuple):
    sources: Array
    targets: Array
    chances: Array


def _dense_blocks(step: _Step, shape: Array, dying: Array) -> Iterator[list[float]]:
    """Yield the chance of loss in each step, given none before. `shape` is the distribution at the start."""
    power, shapes = np.zeros((len(shape), len(shape))), shape[None]
    power[step.sources, step.targets] = step.chances
    while len(shapes) < _DENSE_BLOCK:
        shapes, power = np.concatenate([shapes, shapes @ power]), power @ power
    while True:
        shapes /= shapes.sum(axis=1, keepdims=True)
        yield (shapes @ dying).tolist()
        shapes = shapes @ power


def _sparse_blocks(step: _Step, shape: Array, dying: Array) -> Iterator[list[float]]:
    """Yield the same as `_dense_blocks`, for a chain of any size."""
    matrix = None
    if len(step.chances) > _SCIPY_TRANSITIONS:
        from scipy.sparse import csr_array

        matrix = csr_array((step.chances, (step.targets, step.sources)))
    while True:
        block = []
        for _ in range(_SPARSE_BLOCK):
            block.append(float((shape * dying).sum()))
            shape = (
                np.bincount(step.targets, shape[step.sources] * step.chances)
                if matrix is None
                else matrix @ shape
            )
            shape /= shape.sum()
        yield block


def _losses_in_poisson_steps(outlast: Array, hazard: float, mean: float) -> float:
    """Return −ln of the chance to outlast a Poisson number of steps.

    `outlast[i]` is the logarithm of the chance to outlast i steps. Each later step has the `hazard`.
    """
    slope, known, surviving = math.log1p(-hazard), len(outlast) - 1, mean * (1 - hazard)
    if surviving - 10 * math.sqrt(surviving) > known:
        return float(mean * hazard + known * slope - outlast[-1])
    counts = np.arange(known + 1 + int(mean + 10 * math.sqrt(mean)))
    logs = np.concatenate([outlast, outlast[-1] + slope * (counts[known + 1 :] - known)])
    weights = np.concatenate([[0.0], np.cumsum(np.log(mean / counts[1:]))]) - mean
    if (lost := float(np.exp(weights) @ -np.expm1(logs))) < 0.5:
        return -math.log1p(-lost)
    return -float(np.logaddexp.reduce(weights + logs))
