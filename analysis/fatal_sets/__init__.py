"""Which sets of drives destroy data. Importing this package loads no numpy; `enumeration` loads numba."""

from analysis.fatal_sets.summary import Patterns, patterns

__all__ = ["Patterns", "patterns"]
