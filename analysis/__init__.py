"""How safe a code keeps data: fatal patterns, Markov chains, placement formulas and simulators.

Names load on first use, so that importing the package costs neither numba, scipy nor matplotlib.
"""

from typing import TYPE_CHECKING, Any

import codes as _codes  # noqa: F401 - It finds a place for numba's cache, which must be known first.
from analysis.errors import AnalysisError
from analysis.lazy import load as _load

if TYPE_CHECKING:
    from analysis.code_rating.patterns import patterns
    from analysis.code_rating.plots import plot_reliability
    from analysis.code_rating.reliability import reliability
    from analysis.datacenter import Scenario, simulate
    from analysis.field_data import afr
    from analysis.hardware import Hardware
    from analysis.pool_rating.durability import durability
    from analysis.search.systems import plan
    from analysis.search.xor_codes import design
    from analysis.studies import reproduce
    from analysis.sweeps import sweep

__all__ = [
    "AnalysisError",
    "Hardware",
    "Scenario",
    "afr",
    "design",
    "durability",
    "patterns",
    "plan",
    "plot_reliability",
    "reliability",
    "reproduce",
    "simulate",
    "sweep",
]

_HOMES = {
    "Hardware": "hardware",
    "Scenario": "datacenter",
    "afr": "field_data",
    "design": "search.xor_codes",
    "durability": "pool_rating.durability",
    "patterns": "code_rating.patterns",
    "plan": "search.systems",
    "plot_reliability": "code_rating.plots",
    "reliability": "code_rating.reliability",
    "reproduce": "studies",
    "simulate": "datacenter",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    return _load(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
