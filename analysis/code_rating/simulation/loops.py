"""The compiled loops of the reliability simulation: importance sampling with splitting.

A trial simulates one mission at the true rates. Whenever a drive fails while all others are up, a copy of the
array (a *branch*) runs until all are up again. In it failures are made more likely, and its weight is the
likelihood ratio. The weights of the branches that lose data add up to an unbiased estimate of the loss
probability.

The confidence interval holds only if no rare branch carries much of that sum. So the bias in each step
follows the branch's *prospect*: the lumped chain's estimate of its chance of loss. Where failures are likely
anyway, there is no bias. A branch whose weight times prospect has grown is split into lighter ones, and one
where it has shrunk plays Russian roulette. A poor prospect costs time, but never biases the estimate.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from analysis.code_rating.simulation.next_failure import fill_votes, fill_wear, next_failure
from analysis.fatal_sets.rank import Bytes, Ints, survived_prefix
from analysis.laws.random_times import EXPONENTIAL, Floats, Variate, draw, draw_long

_GUIDED = 0.6
_LEAST_WORTH = 0.25
_MAX_COPIES, _MAX_WAITING, _MAX_SPLITTING_STEPS = 32, 300, 100_000
"""Without limits, prospects that are far too low would split a branch without end."""

_UNDRAWN = -1.0


class Setup(NamedTuple):
    """The inputs of the loops. Times are in units of the lifetime's Weibull scale.

    `deadly[d]` estimates the chance that a failure loses data when d drives are down. `guides[d]` has some
    minimal fatal sets that contain drive d, padded with −1. Branches favour failures that complete them.
    """

    columns: Bytes
    tolerates: int
    deadly: Floats
    guides: Ints
    end: float
    life_shape: float
    repair: Variate


@njit(cache=True)
def run_trials(setup: Setup, trials: int, random: np.random.Generator) -> tuple[Floats, float, int]:
    """Return each trial's estimate; their sum, weighted by the data drives lost; and the events taken."""
    drives, shape = len(setup.columns), setup.life_shape
    estimates, lost_data, events = np.zeros(trials), 0.0, 0
    born, due, failed = np.empty(drives), np.empty(drives), np.empty(drives, np.int64)
    any_failure = -math.expm1(-drives * setup.end**shape)
    early = -math.expm1(-drives * setup.repair.mean**shape) / any_failure if shape < 1 else 1.0
    for trial in range(trials):
        # Only missions with a failure are drawn, and `any_failure` weighs them.
        quantile, odds = _first_quantile(early, random)
        worn, odds = -math.log1p(-quantile * any_failure) / drives, odds * any_failure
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
                born[drive], failed[down], down = math.inf, drive, down + 1
                if down > setup.tolerates and survived_prefix(setup.columns, failed[:down]) < down:
                    if down == 1:  # A loss with more drives down is counted by a branch.
                        estimates[trial] += odds
                        lost_data += odds * _lost_data(setup.columns, failed[:down])
                    break
                if down == 1:
                    weight, data, steps = _branch(setup, born.copy(), drive, now, random)
                    estimates[trial] += odds * weight
                    lost_data += odds * data
                    events += steps
                due[drive] = now + draw(random, setup.repair)
            drive = _earliest(due)
            now = due[drive]
    return estimates, lost_data, events


@njit(cache=True)
def _branch(
    setup: Setup, born: Floats, drive: int, now: float, random: np.random.Generator
) -> tuple[float, float, int]:
    """Follow `drive`'s failure until all are up. Return the losses' weight and data, and the steps."""
    drives, shape = len(born), setup.life_shape
    failed, left = np.full(drives, drive), np.full(drives, math.inf)
    wear, votes = np.empty(drives), np.empty(drives)
    left[drive] = _UNDRAWN
    prospect = _prospects(setup, born, now, wear)
    # No roulette with guides or long-tailed repairs: the prospect ignores both, and would drop good branches.
    least_worth = 0.0 if setup.guides.size or setup.repair.shape < 1 else _LEAST_WORTH
    waiting, lost, lost_data, steps = [(born, failed, left, 1, now, 1.0)], 0.0, 0.0, 0
    while waiting:
        born, failed, left, down, now, weight = waiting.pop()
        while down and weight and now < setup.end:
            steps += 1
            worth = weight * prospect[down] / prospect[1]
            if worth < least_worth:
                if random.random() >= worth / least_worth:
                    break
                weight *= least_worth / worth
            copies = int(min(worth, _MAX_COPIES))
            if copies > 1 and steps < _MAX_SPLITTING_STEPS and len(waiting) < _MAX_WAITING:
                weight /= copies
                for _ in range(copies - 1):
                    waiting.append((born.copy(), failed.copy(), left.copy(), down, now, weight))
            if_failed = setup.deadly[down] + (1 - setup.deadly[down]) * prospect[down + 1]
            push = max(0.0, 1 - prospect[down - 1] / if_failed)
            for place in range(down):
                # Exponential repair times are memoryless, so they can be redrawn, which evens out the
                # weights.
                if left[failed[place]] == _UNDRAWN or setup.repair.kind == EXPONENTIAL:
                    left[failed[place]], factor = _repair_time(setup.repair, push, random)
                    weight *= factor
            drive = _earliest(left)
            span = min(left[drive], setup.end - now)
            total = fill_wear(born, now, span, shape, wear)
            if_repaired = prospect[down - 1] if span < setup.end - now else 0.0
            failing, repairing = -math.expm1(-total) * if_failed, math.exp(-total) * if_repaired
            if not failing + repairing:
                break
            if random.random() < failing / (failing + repairing):
                voted = setup.guides.size > 0 and fill_votes(setup.guides, failed[:down], wear, votes)
                guided = _GUIDED * push * voted
                drive, delay, factor = next_failure(born, now, shape, wear, votes, guided, random)
                weight *= factor * (failing + repairing) / if_failed
                span = min(span, delay)
            else:
                weight *= (failing + repairing) / if_repaired
            now += span
            for place in range(down):
                left[failed[place]] = max(0.0, left[failed[place]] - span)
            if born[drive] == math.inf:
                born[drive], left[drive], down = now, math.inf, _remove(failed, down, drive)
            else:
                born[drive], left[drive], failed[down], down = math.inf, _UNDRAWN, drive, down + 1
                if down > setup.tolerates and survived_prefix(setup.columns, failed[:down]) < down:
                    lost += weight
                    lost_data += weight * _lost_data(setup.columns, failed[:down])
                    break
    return lost, lost_data, steps


@njit(cache=True)
def _lost_data(columns: Bytes, failed: Ints) -> int:
    """Return how many data drives the last failure destroys: those without which it would not be fatal."""
    lost, others = 0, failed[1:].copy()
    for place in range(len(failed)):
        if place:
            others[place - 1] = failed[place - 1]
        if failed[place] < len(columns) - columns.shape[1]:
            lost += survived_prefix(columns, others) == len(others)
    return lost


@njit(cache=True)
def _prospects(setup: Setup, born: Floats, now: float, wear: Floats) -> Floats:
    """Guess, for each number of drives down, the chance of a loss before all are up or the mission ends."""
    drives, levels = len(born), len(setup.deadly)
    span = min(setup.repair.mean, setup.end - now)
    failing = min(fill_wear(born, now, span, setup.life_shape, wear) / (drives - 1), 1e6)
    ending = span / (setup.end - now)
    # Rates are per repair time. A stay at or above a level ends in a loss, a repair, or the mission's end.
    chance, descends, stops_above = np.zeros(levels + 1), np.zeros(levels), 0.0
    for down in range(levels - 1, 0, -1):
        failures, deadly = (drives - down) * failing, setup.deadly[down]
        stopping = failures * (deadly + (1 - deadly) * stops_above) + ending
        leaving = stopping + down
        chance[down] = failures * (deadly + (1 - deadly) * chance[down + 1]) / leaving
        descends[down], stops_above = down / leaving, stopping / leaving
    for down in range(1, levels):
        chance[down] = max(chance[down] + descends[down] * chance[down - 1], 1e-300)
    return chance


@njit(cache=True)
def _first_quantile(early: float, random: np.random.Generator) -> tuple[float, float]:
    """Draw the quantile of a mission's first failure, and its likelihood ratio.

    With a Weibull shape under 1, most losses come in the first hours. So if `early` is under 1, half of the
    draws are log-uniform from `early` up.
    """
    if early >= 1:
        return random.random(), 1.0
    orders = math.log1p(1 / early)
    quantile = random.random() if random.random() < 0.5 else early * math.expm1(orders * random.random())
    return quantile, 2 / (1 + 1 / ((quantile + early) * orders))


@njit(cache=True)
def _repair_time(law: Variate, push: float, random: np.random.Generator) -> tuple[float, float]:
    """Draw a repair time, and its likelihood ratio.

    With a long-tailed distribution, most losses come during the rare long repairs. So up to half of the draws
    are length-biased.
    """
    share = push / 2 if law.shape < 1 else 0.0
    time = draw_long(random, law) if share and random.random() < share else draw(random, law)
    return time, 1 / (1 - share + share * time / law.mean)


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
