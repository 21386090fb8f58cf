"""Where the store meets the analysis. Names load on first use, so that `status` pays for nothing else."""

from typing import TYPE_CHECKING, Any

from analysis.lazy import load as _load

if TYPE_CHECKING:
    from entangle.lab.assessment import status
    from entangle.lab.checks import crosscheck
    from entangle.lab.fatal_sets import array_patterns
    from entangle.lab.tour import demo
    from entangle.lab.trials import experiment

__all__ = ["array_patterns", "crosscheck", "demo", "experiment", "status"]

_HOMES = {
    "array_patterns": "fatal_sets",
    "crosscheck": "checks",
    "demo": "tour",
    "experiment": "trials",
    "status": "assessment",
}


def __getattr__(name: str) -> Any:
    return _load(__name__, _HOMES, name)
