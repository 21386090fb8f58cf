"""Warnings that may apply to a million files, gathered into one line for each kind."""

import os
from collections import Counter, defaultdict

from entangle.names.names import shown
from entangle.state.array_state import log

_MOST_SHOWN = 5


class PathWarnings:
    """Keeps the first few paths for each warning, and counts the rest."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._paths: dict[str, list[bytes]] = defaultdict(list)

    def add(self, warning: str, path: str | bytes) -> None:
        """Note that a warning applies to a path."""
        self._counts[warning] += 1
        if self._counts[warning] <= _MOST_SHOWN:
            self._paths[warning].append(os.fsencode(path))

    def warn(self) -> None:
        """Log each warning once, with its paths."""
        for warning, paths in self._paths.items():
            rest = self._counts[warning] - len(paths)
            log.warning(f"{warning}: {', '.join(map(shown, paths))}{f' and {rest:,} more' if rest else ''}")
