"""How safe a code keeps data: fatal patterns, Markov chains, placement formulas and simulators.

Names load on first use, so that importing the package costs neither numba, scipy nor matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from analysis.errors import AnalysisError

if TYPE_CHECKING:
    from analysis.datacenter import Scenario, simulate
    from analysis.directpath import durability
    from analysis.fatal import patterns
    from analysis.markov import reliability
    from analysis.planner import plan
    from analysis.records import afr
    from analysis.studies import reproduce

__all__ = [
    "AnalysisError",
    "Scenario",
    "afr",
    "durability",
    "patterns",
    "plan",
    "reliability",
    "reproduce",
    "simulate",
]

_HOMES = {
    "Scenario": "datacenter",
    "afr": "records",
    "durability": "directpath",
    "patterns": "fatal",
    "plan": "planner",
    "reliability": "markov",
    "reproduce": "studies",
    "simulate": "datacenter",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    return getattr(importlib.import_module(f"analysis.{_HOMES[name]}"), name)
