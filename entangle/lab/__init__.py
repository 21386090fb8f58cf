"""Where the store meets the analysis. Names load on first use, so that `status` pays for nothing else."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from entangle.lab.assessment import status
    from entangle.lab.checks import crosscheck
    from entangle.lab.trials import experiment

__all__ = ["crosscheck", "experiment", "status"]

_HOMES = {"crosscheck": "checks", "experiment": "trials", "status": "assessment"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'entangle.lab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"entangle.lab.{_HOMES[name]}"), name)
