"""Draw which drive fails next, and when. Lifetimes are Weibull, and times are in units of its scale.

A drive's *wear* is its cumulative hazard over some span of time. A failed drive has the birth time infinity.
"""

import math

import numpy as np
from numba import njit

from analysis.fatal_sets.rank import Ints
from analysis.laws.random_times import Floats


@njit(cache=True)
def fill_wear(born: Floats, now: float, span: float, shape: float, wear: Floats) -> float:
    """Fill `wear` for the coming `span`, and return its sum."""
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
def next_failure(
    born: Floats,
    now: float,
    shape: float,
    wear: Floats,
    votes: Floats,
    guided: float,
    random: np.random.Generator,
) -> tuple[int, float, float]:
    """Given a failure within the span of `wear`, return its drive, its delay and the likelihood ratio.

    With probability `guided`, the drive is drawn from the distribution `votes`. If that is 0, the ratio is 1.
    """
    any_fails = -math.expm1(-wear.sum())
    if random.random() < guided:
        drive, point = 0, random.random()
        for other in range(len(votes)):
            if votes[other] and point >= 0:
                drive, point = other, point - votes[other]
        worn = -math.log1p(random.random() * math.expm1(-wear[drive]))
        delay = _time_to_wear(now - born[drive], worn, shape)
    else:
        drive, delay = _first_to_fail(born, now, shape, wear, any_fails, random)
    if not guided or not votes[drive]:
        return drive, delay, 1 / (1 - guided)
    by_votes = votes[drive] * any_fails / -math.expm1(-wear[drive])
    others_last = math.exp(-(fill_wear(born, now, delay, shape, wear) - wear[drive]))
    return drive, delay, others_last / ((1 - guided) * others_last + guided * by_votes)


@njit(cache=True)
def fill_votes(guides: Ints, failed: Ints, wear: Floats, votes: Floats) -> bool:
    """Set `votes` to a distribution over the drives that would bring a known fatal set closest to complete.

    Return False if no such set is under way.
    """
    votes[:] = 0
    for down in failed:
        for guide in range(guides.shape[1]):
            vote = 1.0
            for place in range(guides.shape[2]):
                if guides[down, guide, place] >= 0 and wear[guides[down, guide, place]] > 0:
                    vote /= 16
            for place in range(guides.shape[2]):
                if guides[down, guide, place] >= 0 and wear[guides[down, guide, place]] > 0:
                    votes[guides[down, guide, place]] += vote
    cast = float(votes.sum())
    for drive in range(len(votes) if cast else 0):
        votes[drive] /= cast
    return cast > 0


@njit(cache=True)
def _first_to_fail(
    born: Floats, now: float, shape: float, wear: Floats, any_fails: float, random: np.random.Generator
) -> tuple[int, float]:
    """Return the first drive to fail and its delay, given that at least one does.

    With the drives' cumulative hazards laid end to end, failures are a Poisson process on that line.
    """
    point, first, delay, left = -math.log1p(-random.random() * any_fails), 0, math.inf, len(wear)
    while not wear[left - 1]:
        left -= 1
    for drive in range(left):
        # The second test catches a point that rounding has pushed past the end.
        if point < wear[drive] or (drive == left - 1 and delay == math.inf):
            own = _time_to_wear(now - born[drive], min(point, wear[drive]), shape)
            if own < delay:
                first, delay = drive, own
            point = -math.log1p(-random.random())
        else:
            point -= wear[drive]
    return first, delay


@njit(cache=True)
def _time_to_wear(age: float, worn: float, shape: float) -> float:
    """Return how long a drive of this age takes to gather the hazard `worn`, even if that underflows."""
    before = math.pow(age, shape)
    if before > worn:
        return age * math.expm1(math.log1p(worn / before) / shape)
    return max(0.0, math.pow(before + worn, 1 / shape) - age)
