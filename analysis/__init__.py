"""How safe a code keeps data: fatal patterns, Markov chains, placement formulas and simulators.

Names load on first use, so that importing the package costs neither numba, scipy nor matplotlib.
"""

from typing import TYPE_CHECKING, Any

import codes as _codes  # noqa: F401 - It finds a place for numba's cache, which must be known first.
from analysis.errors import AnalysisError
from analysis.lazy import load as _load

if TYPE_CHECKING:
    from analysis.datacenter import Scenario, simulate
    from analysis.direct_path import durability
    from analysis.field_data import afr
    from analysis.hardware import Hardware
    from analysis.reliability_models import plot_reliability, reliability
    from analysis.risk.patterns import patterns
    from analysis.search.systems import plan
    from analysis.search.xor_codes import design
    from analysis.studies import reproduce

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
]

_HOMES = {
    "Hardware": "hardware",
    "Scenario": "datacenter",
    "afr": "field_data",
    "design": "search.xor_codes",
    "durability": "direct_path",
    "patterns": "risk.patterns",
    "plan": "search.systems",
    "plot_reliability": "reliability_models",
    "reliability": "reliability_models",
    "reproduce": "studies",
    "simulate": "datacenter",
}


def __getattr__(name: str) -> Any:
    return _load(__name__, _HOMES, name)
