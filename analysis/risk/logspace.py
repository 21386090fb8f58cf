"""Arithmetic on natural logarithms, for probabilities far outside the range of a float.

Nothing here subtracts nearly equal numbers. Zero is −inf.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from operator import sub

_NEGLIGIBLE = -40.0
"""Below e^−40, a quantity's square is lost in rounding beside the quantity."""


def exp(log_value: float) -> float:
    """Return the value itself: 0 or inf where a float cannot hold it."""
    try:
        return math.exp(log_value)
    except OverflowError:
        return math.inf


def log_sum(log_terms: Sequence[float]) -> float:
    """Return the logarithm of the sum of terms."""
    top = max(log_terms)
    if math.isinf(top):
        return top
    return top + math.log(sum([math.exp(term - top) for term in log_terms]))


def log_add(one: float, other: float) -> float:
    """Return the logarithm of the sum of two terms."""
    if one < other:
        one, other = other, one
    return one + math.log1p(math.exp(other - one)) if other - one >= _NEGLIGIBLE else one


def log_erasure_hazards(needed: int, blocks: int, bad: float) -> list[float]:
    """Return ln(−ln) of the chance that a stripe stays decodable as it loses 0, 1, … of its spare blocks.

    It had `needed` good blocks to begin with. Read in order, it stays decodable if the last of those comes
    before the lost ones, so both that chance and its opposite are sums of negative binomial terms.
    """
    spare = blocks - needed
    if bad in (0, 1):
        return [-math.inf] + [math.inf if bad else -math.inf] * spare
    steps = (math.log(bad * (needed + skipped) / (skipped + 1)) for skipped in range(spare))
    terms = list(accumulate(steps, initial=0.0))
    kept, lost = list(accumulate(terms[:-1], log_add)), accumulate(reversed(terms[1:]), log_add)
    odds = map(sub, lost, reversed(kept))
    return [-math.inf] + [each if each < _NEGLIGIBLE else math.log(log_add(0.0, each)) for each in odds]


def log_tail_hazard(trials: int, at_least: int, chance: float) -> float:
    """Return ln(−ln(1 − p)), where p is the probability of `at_least` successes or more."""
    if chance in (0, 1):
        return math.inf if chance else -math.inf
    if chance * (trials + 1) >= at_least:  # p may round to 1, so sum the other tail.
        return math.log(-_log_tail(trials, trials - at_least + 1, math.log1p(-chance), math.log(chance)))
    return log_hazard_of(_log_tail(trials, at_least, math.log(chance), math.log1p(-chance)))


def log_hazard_of(log_p: float) -> float:
    """Return ln(−ln(1 − p)). Hazards add up where probabilities do not."""
    if log_p < _NEGLIGIBLE:
        return log_p
    return math.inf if (p := exp(log_p)) >= 1 else math.log(-math.log1p(-p))


def _log_tail(trials: int, first: int, log_hit: float, log_miss: float) -> float:
    """Sum the binomial terms from `first` upward. They must be decreasing."""
    odds = math.exp(log_hit - log_miss) if first < trials else 0.0
    total = term = 1.0
    for hits in range(first, trials):
        term *= odds * (trials - hits) / (hits + 1)
        total += term
        if term < 1e-17:
            break
    log_ways = math.lgamma(trials + 1) - math.lgamma(first + 1) - math.lgamma(trials - first + 1)
    return log_ways + first * log_hit + (trials - first) * log_miss + math.log(total)


def log_struck(log_hazard: float, steps: int = 0) -> float:
    """Return ln(1 − E[exp(−hazard × A)]), where A is the minimum of `steps` uniform variables, or 1 if none.

    That is the log of the chance of a sector error when only the fraction A of the data is read.
    """
    if log_hazard < _NEGLIGIBLE:
        return log_hazard - math.log(steps + 1)
    hazard = exp(log_hazard)
    if hazard > steps + 1:  # Here each step of the recurrence shrinks the error of the last.
        chance = -math.expm1(-hazard)
        for step in range(1, steps + 1):
            chance = 1 - step * chance / hazard
        return math.log(chance)
    chance = term = hazard / (steps + 1)
    divisor = steps + 2
    while abs(term) > 1e-17 * chance:
        term *= -hazard / divisor
        chance += term
        divisor += 1
    return math.log(chance)
