"""The direct-path model of a large MDS-coded system, and the event simulator that checks it."""

from analysis.direct_path.evaluate import Durability, durability

__all__ = ["Durability", "durability"]
