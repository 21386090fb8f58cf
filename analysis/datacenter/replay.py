"""Turn one system's failure records into a topology and a list of events."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.datacenter.scenario import Scenario
from analysis.datacenter.state import NODE_FAILS, NODE_LEAVES, NODE_RETURNS, TRACE_EVENT
from analysis.errors import AnalysisError, Refused
from analysis.field_data.lanl import NodeFailure, Trace

_STORAGE = re.compile("Disk|SCSI|Drive|SAN")
_STORAGE_IN_ANY_CASE = re.compile(r"disk|scsi|drive|\bsan\b", re.IGNORECASE)
_RACKS = {128: 16, 164: 41}
_MAX_EVENTS = 5_000_000


def is_permanent(failure: NodeFailure, compat: bool) -> bool:
    """Return whether a failure destroys what its node holds."""
    if failure.cause in ("hardware", "software"):
        # Match by case, so that "SAN" is not found in "thousand", unless the text is all in one case.
        one_case = failure.detail.islower() or failure.detail.isupper()
        return bool((_STORAGE_IN_ANY_CASE if one_case else _STORAGE).search(failure.detail))
    if failure.cause in ("human error", "undetermined"):
        return compat and round(60 * (failure.end_hours - failure.start_hours), 3) > 15
    return compat and failure.cause is None


def fit_topology(scenario: Scenario, trace: Trace) -> Scenario:
    """Return the scenario with the trace's nodes, in the published racks unless it has chosen its own."""
    shape = scenario.racks, scenario.nodes_per_rack
    if math.prod(shape) == trace.nodes:
        return scenario
    racks = _RACKS.get(trace.nodes, Scenario.racks)
    if shape != (Scenario.racks, Scenario.nodes_per_rack) or trace.nodes % racks:
        raise AnalysisError(
            f"system {trace.system} has {trace.nodes:,} nodes, not {shape[0]} racks of {shape[1]}; "
            f"in a scenario file, set racks and nodes_per_rack so that their product is {trace.nodes}"
        )
    return replace(scenario, racks=racks, nodes_per_rack=trace.nodes // racks)


def events(trace: Trace, mission_hours: float, compat: bool) -> Any:
    """Return the trace's events in order of time, its period repeated to the end of the mission."""
    period = []
    for failure in trace.failures:
        if is_permanent(failure, compat):
            period.append((failure.start_hours, 0.0, NODE_FAILS, failure.node))
        elif failure.end_hours > failure.start_hours:
            period.append(
                (failure.start_hours, failure.end_hours - failure.start_hours, NODE_LEAVES, failure.node)
            )
            period.append((failure.end_hours, 0.0, NODE_RETURNS, failure.node))
    repeats = math.ceil(mission_hours / trace.period_hours)
    if repeats * max(1, len(period)) > _MAX_EVENTS:
        raise Refused(f"repeating the trace gives more than {_MAX_EVENTS:,} events; shorten the mission")
    unrolled = np.tile(np.array(period, TRACE_EVENT), repeats)
    unrolled["time"] += np.repeat(np.arange(repeats) * trace.period_hours, len(period))
    unrolled = unrolled[unrolled["time"] < mission_hours]
    return unrolled[np.argsort(unrolled["time"], kind="stable")]
