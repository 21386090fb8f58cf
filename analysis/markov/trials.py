"""The simulation's compiled loops.

A trial follows one mission as it would really go. Whenever a drive fails with all others up, a copy of
the array branches off and runs until all are up again, with failures made likely and its weight cut to
match. The weights of the branches that lose data add up to an unbiased estimate of the loss probability.

Lifetimes are Weibull, which includes exponential, and times are in units of the Weibull scale.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from analysis.fatal.enumeration import Bytes, Ints, survived_prefix

Floats = NDArray[np.float64]
REPAIR_KINDS = ("exponential", "fixed", "gamma", "weibull")
_GUIDED = 0.6


class Setup(NamedTuple):
    """`guides[d]` has some minimal fatal sets that hold drive d, padded with −1. Branches lean to them."""

    columns: Bytes
    tolerates: int
    guides: Ints
    end: float
    life_shape: float
    repair_kind: int
    repair_shape: float
    repair_scale: float


@njit(cache=True)
def run_trials(setup: Setup, trials: int, random: np.random.Generator) -> tuple[Floats, int]:
    """Return each trial's estimate, and the number of events that they took."""
    drives, shape = len(setup.columns), setup.life_shape
    estimates, events = np.zeros(trials), 0
    born, due, failed = np.empty(drives), np.empty(drives), np.empty(drives, np.int64)
    any_failure = -math.expm1(-drives * setup.end**shape)
    for trial in range(trials):
        # Only missions with a failure are drawn, and `any_failure` weighs them.
        worn = -math.log1p(-random.random() * any_failure) / drives
        for drive in range(drives):
            born[drive], due[drive] = 0, (worn - math.log1p(-random.random())) ** (1 / shape)
        drive, down = int(random.random() * drives), 0
        now = worn ** (1 / shape)
        while now < setup.end:
            events += 1
            if born[drive] == math.inf:
                down = _remove(failed, down, drive)
                born[drive], due[drive] = now, now + (-math.log1p(-random.random())) ** (1 / shape)
            else:
                if down == 0:
                    weight, steps = _branch(setup, born.copy(), drive, now, random)
                    estimates[trial] += any_failure * weight
                    events += steps
                failed[down], down = drive, down + 1
                if down > setup.tolerates and survived_prefix(setup.columns, failed[:down]) < down:
                    break
                born[drive], due[drive] = math.inf, now + _repair_time(setup, random)
            drive = _earliest(due)
            now = due[drive]
    return estimates, events


@njit(cache=True)
def _branch(
    setup: Setup, born: Floats, drive: int, now: float, random: np.random.Generator
) -> tuple[float, int]:
    """Follow `drive`'s failure until all are up. Return the weight if data is lost, else 0; and the steps."""
    drives, shape = len(born), setup.life_shape
    failed, left, wear = np.empty(drives, np.int64), np.full(drives, math.inf), np.empty(drives)
    weight, down, steps, failing = 1.0, 0, 0, True
    while True:
        steps += 1
        if failing:
            failed[down], down = drive, down + 1
            if down > setup.tolerates and survived_prefix(setup.columns, failed[:down]) < down:
                return weight, steps
            born[drive], left[drive] = math.inf, _repair_time(setup, random)
        else:
            down = _remove(failed, down, drive)
            if down == 0 or weight == 0 or now >= setup.end:
                return 0.0, steps
            born[drive], left[drive] = now, math.inf
        if setup.repair_kind == 0:  # With no memory they may be drawn anew, which evens out the weights.
            for place in range(down):
                left[failed[place]] = _repair_time(setup, random)
        drive = _earliest(left)
        last = left[drive] >= setup.end - now
        span = min(left[drive], setup.end - now)
        total = _wear(born, now, span, shape, wear)
        # A branch that has grown heavy is pushed no further, so no weight gets large.
        chance = max(-math.expm1(-total), 1 - 1 / (setup.tolerates + 2) if weight <= 1 and total else 0.0)
        failing = random.random() < chance
        if failing:
            drive, share = _pick(setup.guides, failed[:down], wear, total, random)
            within, age = -math.expm1(-wear[drive]), now - born[drive]
            worn = -math.log1p(-random.random() * within)
            span = min(span, _time_to_wear(age, worn, shape))
            born[drive] = math.inf
            weight *= within * math.exp(-_wear(born, now, span, shape, wear)) / (chance * share)
        elif last:
            return 0.0, steps
        else:
            weight *= math.exp(-total) / (1 - chance)
        now += span
        for place in range(down):
            left[failed[place]] = max(0.0, left[failed[place]] - span)


@njit(cache=True)
def _time_to_wear(age: float, worn: float, shape: float) -> float:
    """Return how long a drive of this age takes to gather the hazard `worn`, even if that underflows."""
    before = math.pow(age, shape)
    if before > worn:
        return age * math.expm1(math.log1p(worn / before) / shape)
    return max(0.0, math.pow(before + worn, 1 / shape) - age)


@njit(cache=True)
def _wear(born: Floats, now: float, span: float, shape: float, wear: Floats) -> float:
    """Fill `wear` with the hazard that each drive gathers in the coming `span`, and return the sum."""
    total, last_age, last_wear = 0.0, -1.0, 0.0
    for drive in range(len(born)):
        age = now - born[drive]
        if age >= 0 and age != last_age:  # Most drives are the original ones, of one age.
            last_age = age
            if shape == 1:
                last_wear = span
            elif age > span:
                last_wear = age**shape * math.expm1(shape * math.log1p(span / age))
            else:
                last_wear = (age + span) ** shape - age**shape
        wear[drive] = last_wear if age >= 0 else 0.0
        total += wear[drive]
    return total


@njit(cache=True)
def _pick(
    guides: Ints, failed: Ints, wear: Floats, total: float, random: np.random.Generator
) -> tuple[int, float]:
    """Choose the next drive to fail, mostly from the guides that are nearest to complete."""
    votes, cast = np.zeros(len(wear)), 0.0
    for down in failed:
        for guide in range(guides.shape[1]):
            vote = 1.0
            for place in range(guides.shape[2]):
                if guides[down, guide, place] >= 0 and wear[guides[down, guide, place]] > 0:
                    vote /= 16
            for place in range(guides.shape[2]):
                if guides[down, guide, place] >= 0 and wear[guides[down, guide, place]] > 0:
                    votes[guides[down, guide, place]] += vote
                    cast += vote
    guided = _GUIDED if cast else 0.0
    point, chosen, share = random.random(), 0, 0.0
    for drive in range(len(wear)):
        if wear[drive] > 0 and point >= 0:
            chosen, share = drive, wear[drive] / total * (1 - guided)
            if votes[drive]:
                share += guided * votes[drive] / cast
            point -= share
    return chosen, share


@njit(cache=True)
def _repair_time(setup: Setup, random: np.random.Generator) -> float:
    if setup.repair_kind == 1:
        return setup.repair_scale
    if setup.repair_kind == 2:
        return setup.repair_scale * random.standard_gamma(setup.repair_shape)
    return setup.repair_scale * math.pow(-math.log1p(-random.random()), 1 / setup.repair_shape)


@njit(cache=True)
def _earliest(times: Floats) -> int:
    best = 0
    for drive in range(len(times)):
        if times[drive] < times[best]:
            best = drive
    return best


@njit(cache=True)
def _remove(failed: Ints, down: int, drive: int) -> int:
    for place in range(down):
        if failed[place] == drive:
            failed[place] = failed[down - 1]
    return down - 1
