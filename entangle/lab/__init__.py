"""Where the store meets the analysis: an array's status, experiments, cross-checks and the demo.

Names load on first use, so that `status` does not wait for the others' imports. No submodule may be called
by one of these names: importing it would put the module in the function's place.
"""

from typing import TYPE_CHECKING, Any

from analysis.lazy import load as _load

if TYPE_CHECKING:
    from entangle.lab.append_cost import measure_appends
    from entangle.lab.array_hardware.describe import hardware
    from entangle.lab.array_risk.fatal_sets import array_patterns
    from entangle.lab.array_status.status import status
    from entangle.lab.crosschecks.crosscheck import crosscheck
    from entangle.lab.demonstration import demo
    from entangle.lab.experiments.experiment import experiment
    from entangle.lab.new_array import init
    from entangle.lab.smart_check import smart

__all__ = [
    "array_patterns",
    "crosscheck",
    "demo",
    "experiment",
    "hardware",
    "init",
    "measure_appends",
    "smart",
    "status",
]

_HOMES = {
    "array_patterns": "array_risk.fatal_sets",
    "crosscheck": "crosschecks.crosscheck",
    "demo": "demonstration",
    "experiment": "experiments.experiment",
    "hardware": "array_hardware.describe",
    "init": "new_array",
    "measure_appends": "append_cost",
    "smart": "smart_check",
    "status": "array_status.status",
}


def __getattr__(name: str) -> Any:
    return _load(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
