"""Confidence intervals of what is estimated by counting. scipy is slow to load, so it loads on first use."""

import math

from analysis.runs import Z_95


def binomial_interval(hits: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return the Clopper-Pearson interval of a share, which keeps its confidence with few or no hits."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = float(betaincinv(hits, trials - hits + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, trials - hits, 1 - tail)) if hits < trials else 1.0
    return low, high


def wilson_interval(share: float, trials: int) -> tuple[float, float]:
    """Return Wilson's 95% interval of a share, which unlike p ± 1.96 σ holds up with few hits."""
    pull = Z_95**2 / trials
    middle, half = share + pull / 2, math.sqrt(pull * (share * (1 - share) + pull / 4))
    return (middle - half) / (1 + pull), (middle + half) / (1 + pull)
