"""The chain with a state for each survived set of drives.

It is stepped by uniformization, with no subtraction that matters. After some tens of repair times the
distribution among the survived sets stops changing shape, and from then on the loss per step is constant,
so the rest of the mission and the MTTDL follow in closed form.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from analysis.errors import Refused
from analysis.fatal_sets.engines import known_counts
from analysis.fatal_sets.enumeration import survived_masks
from analysis.markov.loss import Loss, Mission, clamped
from codes import Code

MAX_STATES = 2**18
_MAX_DRIVES = 63
_MAX_STEPS = 20_000


def solve_exact(code: Code, mission: Mission) -> tuple[Loss, float]:
    """Return the loss probability, and the MTTDL in hours."""
    fatal = known_counts(code)[0] if code.n <= _MAX_DRIVES else ()
    states = 2**code.n - sum(fatal)
    if len(fatal) <= code.n or states > MAX_STATES:
        raise Refused(
            f"{code} is too large for the exact model, which takes up to {_MAX_DRIVES} drives and "
            f"{MAX_STATES:,} survived sets; use the lumped model or the simulation"
        )
    step, dying, steps_per_hour = _one_step(survived_masks(code, states), code.n, mission)
    hazards = _hazards(step, dying)
    # Logarithms of the chance to outlast 0, 1, … steps; each later step adds `slope`.
    outlast = np.concatenate([[0.0], np.cumsum(np.log1p(-hazards))])
    slope, known, mean = math.log1p(-hazards[-1]), len(hazards), steps_per_hour * mission.hours
    if mean > 10 * known + 10_000:  # The mission is sure to take more steps than are known.
        probability = -math.expm1(outlast[-1] - known * slope - mean * hazards[-1])
    else:
        counts = np.arange(known + 1 + int(mean + 40 * math.sqrt(mean)))
        logs = np.concatenate([outlast, outlast[-1] + slope * (counts[known + 1 :] - known)])
        probability = float(stats.poisson.pmf(counts, mean) @ -np.expm1(logs))
    later = math.exp(outlast[-1]) / float(hazards[-1]) if hazards[-1] else math.inf
    return clamped(probability), (float(np.exp(outlast[:-1]).sum()) + later) / steps_per_hour


def _one_step(
    masks: NDArray[np.int64], drives: int, mission: Mission
) -> tuple[sparse.csr_array, NDArray[np.float64], float]:
    """Return the step's matrix (to, from), each state's chance of loss in a step, and the steps per hour."""
    down = np.bitwise_count(masks).astype(float)
    leaving = down / mission.mttr_hours + (drives - down) / mission.mttf_hours
    steps_per_hour = 1.1 * float(leaving.max())  # A self-loop keeps the chain aperiodic.
    states = np.arange(len(masks))
    entries = [(1 - leaving / steps_per_hour, states, states)]
    fatal_drives = np.zeros(len(masks))
    for drive in range(drives):
        flipped = masks ^ (1 << drive)
        targets = np.minimum(np.searchsorted(masks, flipped), len(masks) - 1)
        survived = masks[targets] == flipped
        rates = np.where(flipped < masks, 1 / mission.mttr_hours, 1 / mission.mttf_hours)
        entries.append((rates[survived] / steps_per_hour, targets[survived], states[survived]))
        fatal_drives += ~survived
    chances, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    dying = fatal_drives / mission.mttf_hours / steps_per_hour
    return sparse.csr_array((chances, (rows, columns))), dying, steps_per_hour


def _hazards(step: sparse.csr_array, dying: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the chance of loss in each step, given none before, until it no longer changes."""
    shape = np.zeros(len(dying))
    shape[0] = 1
    hazards = []
    for _ in range(_MAX_STEPS):
        hazards.append((shape * dying).sum())
        earlier, shape = shape, step @ shape
        shape /= shape.sum()
        if len(hazards) % 16 == 0 and np.allclose(shape, earlier, rtol=1e-13, atol=1e-300):
            return np.array(hazards)
    raise Refused("the exact model does not settle at these rates; use the lumped model")
