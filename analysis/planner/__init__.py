"""Search codes and placements for the cheapest system that is safe enough."""

from analysis.planner.search import Plan, plan

__all__ = ["Plan", "plan"]
