"""How likely a code is to lose data. Importing this package loads neither numpy nor numba."""

from analysis.markov.models import Reliability, reliability

__all__ = ["Reliability", "reliability"]
