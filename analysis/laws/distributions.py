"""Probability distributions ("laws") of lifetimes and repair times. The mean is given separately."""

import math
from dataclasses import dataclass

from analysis.errors import AnalysisError

_SHAPES = (0.1, 100.0)


@dataclass(frozen=True)
class Law:
    """`kind` is fixed, exponential, gamma or weibull; only the last two use `shape`."""

    kind: str
    shape: float = 1.0

    def __str__(self) -> str:
        return f"{self.kind}:{self.shape:g}" if self.kind in ("gamma", "weibull") else self.kind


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
