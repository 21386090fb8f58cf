"""Check that a scenario can be built and simulated, and reduce it to the kernels' constants."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import codes
from analysis.datacenter import placement, replay, traffic
from analysis.datacenter.scenario import Scenario
from analysis.datacenter.state import RULES, TRACE_EVENT
from analysis.errors import AnalysisError, Refused
from analysis.field_data.lanl import read_trace
from analysis.quantities import show_size
from codes.structure import structure

_MAX_PLACEMENT_BYTES = 4 * 2**30
_MAX_EVENTS = 50_000_000


@dataclass(frozen=True)
class Model:
    """All that a worker needs, with nothing left to read from files."""

    code: codes.Code
    racks_per_stripe: int
    racks: int
    nodes: int
    disks: int
    stripes: int
    single_traffic: list[float]
    rules: Any
    trace: Any
    events: float
    """About how many an iteration has."""
    warnings: tuple[str, ...]


def build(scenario: Scenario) -> Model:
    """Return the model of a scenario, or say why there is none."""
    code, compat = codes.parse(scenario.code), scenario.compat is not None
    trace, warnings = np.zeros(0, TRACE_EVENT), []
    if scenario.trace is not None:
        records = read_trace(Path(scenario.trace), scenario.system)
        scenario = replay.fit_topology(scenario, records)
        trace = replay.events(records, scenario.mission_hours, compat)
        warnings = [*map(str, records.skipped), *records.warnings]
        if scenario.outages:
            warnings.append("outages are left out, as the trace takes their place")
    elif scenario.system is not None:
        raise AnalysisError("system picks rows from a trace, so give the trace too")
    if scenario.repair == "drc" and not structure(code.family).is_reed_solomon:
        raise AnalysisError(f"drc repair needs an rs code, not {code}")

    spread = _racks_per_stripe(scenario, code)
    nodes = scenario.racks * scenario.nodes_per_rack
    disks = nodes * scenario.disks_per_node
    stripes = _stripes(scenario, code, disks)
    single = traffic.single_traffic(code, spread, scenario.repair == "drc", compat)
    if scenario.repair == "drc" and (reached := traffic.partial_sum_traffic(code, spread)) > single[0]:
        warnings.append(
            f"drc assumes that {single[0]:.3g} chunks cross racks for each one rebuilt, the least for an MDS "
            f"code. Entangle's {code} on {spread} racks sends {reached}, so it is less safe than this. "
            "Reaching the bound takes a code with several sub-blocks on each drive"
        )
    if not any(single):
        warnings.append("no repair crosses racks, so rebuilds take no time in this model")

    rules = np.zeros(1, RULES)
    for name, value in _failure_rules(scenario).items():
        rules[name] = value
    for name in ("racks", "nodes_per_rack", "disks_per_node"):
        rules[name] = getattr(scenario, name)
    events = _events(rules[0], nodes, disks)
    rules["chunks_per_rack"], rules["k"] = code.n // spread, code.k
    rules["tolerates"], rules["keeps_clocks"] = traffic.weakest(code)[0], compat
    rules["waits"] = not compat
    rules["chunk_hours"] = scenario.chunk_size_bytes / scenario.network_bytes_per_second / 3600
    rules["rebuild_hours"] = rules["chunk_hours"] * sum(single) * stripes / disks
    rules["slots_per_hour"] = events / 2 / scenario.mission_hours
    shape = scenario.racks, nodes, disks, stripes
    return Model(code, spread, *shape, single, rules, trace, events + len(trace), tuple(warnings))


def _racks_per_stripe(scenario: Scenario, code: codes.Code) -> int:
    spread = scenario.racks_per_stripe or code.n
    if code.n % spread:
        problem = f"the {code.n} chunks of a stripe of {code} do not divide evenly among {spread} racks"
    elif spread > scenario.racks:
        problem = f"a stripe of {code} is to span {spread} racks, but the data center has {scenario.racks}"
    elif code.n // spread > scenario.nodes_per_rack:
        problem = (
            f"a stripe of {code} needs {code.n // spread} nodes in a rack, "
            f"but a rack has {scenario.nodes_per_rack}"
        )
    else:
        return spread
    fitting = [
        str(racks)
        for racks in range(1, min(code.n, scenario.racks) + 1)
        if code.n % racks == 0 and code.n // racks <= scenario.nodes_per_rack
    ]
    advice = f"Set racks per stripe to {' or '.join(fitting)}" if fitting else "Add racks or nodes"
    raise AnalysisError(f"{problem}. {advice}.")


def _stripes(scenario: Scenario, code: codes.Code, disks: int) -> int:
    if disks > placement.MAX_DISKS:
        raise Refused(f"the simulator takes at most {placement.MAX_DISKS:,} disks, not {disks:,}")
    room = disks * (scenario.disk_size_bytes // scenario.chunk_size_bytes)
    if not room:
        chunk, disk = show_size(scenario.chunk_size_bytes), show_size(scenario.disk_size_bytes)
        raise AnalysisError(f"a chunk of {chunk} does not fit on a disk of {disk}")
    stripes = scenario.stripes or int(Fraction(str(scenario.fill)) * room / code.k)
    if not stripes:
        raise AnalysisError(f"a fill of {scenario.fill:g} is less than one stripe of {code}")
    if stripes * code.n > room:
        most = f"stripes = {room // code.n}" if scenario.stripes else f'fill = "{100 * code.k // code.n}%"'
        raise AnalysisError(
            f"{stripes:,} stripes of {code} are {stripes * code.n:,} chunks, but the raw capacity is "
            f"{room:,}. In a scenario file, set {most} or less."
        )
    memory = placement.size_bytes(disks, stripes, code.n)
    if memory > _MAX_PLACEMENT_BYTES:
        raise Refused(
            f"indexing {stripes:,} stripes on {disks:,} disks takes {show_size(memory)}, and the limit is "
            f"{show_size(_MAX_PLACEMENT_BYTES)}. Raise chunk_size, or simulate fewer disks. Beware that a "
            "larger chunk_size lowers the PDL: there are fewer stripes, so fewer sets of disks are fatal."
        )
    return stripes


def _failure_rules(scenario: Scenario) -> dict[str, float]:
    drawn = scenario.trace is None
    rules = {
        "mission": scenario.mission_hours,
        "disk_life": scenario.disk_life_hours,
        "disk_shape": scenario.disk_shape,
        "node_mttf": scenario.node_mttf_hours if drawn else math.inf,
        "node_interval": scenario.node_transient_interval_hours if drawn and scenario.transient else math.inf,
        "node_duration": scenario.node_transient_duration_hours,
    }
    if drawn and scenario.outages:
        return rules | {
            "rack_interval": scenario.outage_interval_hours,
            "rack_duration": scenario.outage_duration_hours,
            "kill": scenario.outage_kill,
        }
    return rules | {
        "rack_interval": scenario.rack_transient_interval_hours if scenario.transient else math.inf,
        "rack_duration": scenario.rack_transient_duration_hours,
        "rack_delay": scenario.rack_transient_delay_hours,
    }


def _events(rule: Any, nodes: int, disks: int) -> float:
    per_hour = disks / rule["disk_life"] + nodes / rule["node_mttf"] + nodes / rule["node_interval"]
    events = float(2 * rule["mission"] * (per_hour + rule["racks"] / rule["rack_interval"]))
    if events > _MAX_EVENTS:
        raise Refused(
            f"an iteration would have about {events:.1e} events, and the limit is {_MAX_EVENTS:.0e}. "
            "Shorten the mission, or make failures rarer."
        )
    return events + disks
