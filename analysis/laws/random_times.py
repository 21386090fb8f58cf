"""Draw random lifetimes and repair times inside compiled loops."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from analysis.laws.distributions import Law

FIXED, EXPONENTIAL, GAMMA, WEIBULL = range(4)
_KINDS = {"fixed": FIXED, "exponential": EXPONENTIAL, "gamma": GAMMA, "weibull": WEIBULL}

Floats = NDArray[np.float64]


class Variate(NamedTuple):
    """A distribution in a form that numba takes: `scale` times the standard one of that kind and shape."""

    kind: int
    shape: float
    scale: float
    mean: float


def variate(law: Law, mean: float) -> Variate:
    """Return the law with this mean."""
    return Variate(_KINDS[law.kind], float(law.shape), mean / law.standard_mean, float(mean))


@njit(cache=True)
def draw(random: np.random.Generator, law: Variate) -> float:
    """Draw a time."""
    if law.kind == FIXED:
        return law.scale
    if law.kind == EXPONENTIAL:
        return law.scale * random.standard_exponential()
    if law.kind == GAMMA:
        return law.scale * random.standard_gamma(law.shape)
    return float(law.scale * random.standard_exponential() ** (1 / law.shape))


@njit(cache=True)
def draw_long(random: np.random.Generator, law: Variate) -> float:
    """Draw from the length-biased form of a gamma or Weibull distribution."""
    if law.kind == GAMMA:
        return law.scale * random.standard_gamma(law.shape + 1)
    return float(law.scale * random.standard_gamma(1 + 1 / law.shape) ** (1 / law.shape))
