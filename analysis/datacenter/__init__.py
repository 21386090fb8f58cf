"""A Monte Carlo model of stripes in the racks of a data center. `docs/model-data-center.md` describes it."""

from analysis.datacenter.estimate import Simulation, simulate
from analysis.datacenter.scenario import Scenario

__all__ = ["Scenario", "Simulation", "simulate"]
