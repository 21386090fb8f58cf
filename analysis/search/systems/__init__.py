"""Search codes and placements for the cheapest system that is safe enough."""

from analysis.search.systems.search import Plan, plan

__all__ = ["Plan", "plan"]
