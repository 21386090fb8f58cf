"""The errors of this package, and the checks that most inputs share."""

import math


class AnalysisError(ValueError):
    """An input is impossible."""


class Refused(AnalysisError):
    """The request is well formed but cannot be met: beyond reach, an unusable file, a missing extra."""


def require_positive(**values: float) -> None:
    """Raise unless every named value is finite and above zero."""
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise AnalysisError(f"{name} must be a finite number above 0, not {value}")
