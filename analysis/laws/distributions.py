"""Probability distributions ("laws") of lifetimes and repair times. The mean is given separately."""

import math
from dataclasses import dataclass
from typing import Any

from analysis.errors import AnalysisError

_SHAPES = (0.1, 100.0)


@dataclass(frozen=True)
class Law:
    """`kind` is fixed, exponential, gamma or weibull; only the last two use `shape`."""

    kind: str
    shape: float = 1.0

    def __str__(self) -> str:
        return f"{self.kind}:{self.shape:g}" if self.kind in ("gamma", "weibull") else self.kind

    @property
    def standard_mean(self) -> float:
        """The mean at a scale of 1."""
        return math.gamma(1 + 1 / self.shape) if self.kind == "weibull" else self.shape

    def log_moment(self, order: int) -> float:
        """Return ln E(X^order), at a mean of 1."""
        if self.kind == "fixed":
            return 0.0
        if self.kind == "weibull":
            return math.lgamma(1 + order / self.shape) - order * math.log(self.standard_mean)
        return math.lgamma(self.shape + order) - math.lgamma(self.shape) - order * math.log(self.shape)

    def draw(self, random: Any, size: int | None = None) -> Any:
        """Draw a time, or an array of them, from a NumPy generator, at a mean of 1."""
        if self.kind == "fixed":
            return 1.0
        standard = random.weibull if self.kind == "weibull" else random.standard_gamma
        return standard(self.shape, size) / self.standard_mean


EXPONENTIAL_LAW = Law("exponential")


def parse_law(text: str) -> Law:
    """Read `fixed`, `exponential`, `gamma:SHAPE` or `weibull:SHAPE`."""
    kind, colon, rest = text.strip().lower().partition(":")
    if kind in ("fixed", "exponential") and not colon:
        return Law(kind)
    if kind not in ("gamma", "weibull"):
        raise AnalysisError(f"{text!r} is not a law: use fixed, exponential, gamma:SHAPE or weibull:SHAPE")
    try:
        shape = float(rest)
    except ValueError:
        shape = math.nan
    if not _SHAPES[0] <= shape <= _SHAPES[1]:
        raise AnalysisError(f"{text!r} needs a shape from {_SHAPES[0]:g} to {_SHAPES[1]:g}, as in {kind}:1.2")
    return Law(kind, shape)
