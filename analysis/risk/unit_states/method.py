"""The exact chain on the listed states where that is within reach, and otherwise the long-run bound."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from analysis.fatal_sets.codewords import Codeword, drives_with_blocks, single_points_of_failure
from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.decision_diagram import Array
from analysis.hardware.description import repair_hours
from analysis.risk.measures import Risk, risk_from_losses
from analysis.risk.repair_times import reads_for
from analysis.risk.system import System
from analysis.risk.uniformization import Chain, solve
from analysis.risk.unit_states.long_run import expected_losses
from analysis.risk.unit_states.states import States
from analysis.risk.unit_states.units import Units

_STATES_FOR_A_PLAN = 16
"""For so many states that may be listed, one may have its repair planned."""

_SMALL_DIAGRAM = 2000
"""With bad blocks, each state takes a pass over the diagram, so one with more nodes gets fewer states."""

_MASKS, _LEAST_STATES = 2**23, 2**11
"""Each state has a mask for each codeword, so many get fewer states; but all pairs of 60 units fit."""


def unit_states_risk(system: System, max_states: int, chain_work: float, max_cases: int) -> Risk:
    """Return the risk, within limits that `Effort` explains."""
    decodable = _made_decodable(system)
    units = Units(decodable.with_one_repair_time(slowest=True))
    affordable = max(_MASKS // max(8 * len(decodable.stripes), len(units.units) ** 2 // 12), _LEAST_STATES)
    nodes = max((batch.diagram.nodes for batch in units.batches if batch.bad.any()), default=1)
    states = States(units, min(max_states, affordable, math.ceil(max_states * _SMALL_DIAGRAM / nodes)))
    long_run = expected_losses(units, states, max_cases)
    losses = sum(long_run.by_cause.values())
    solvable = long_run.listed and chain_work and units.units
    solved, exact = None, decodable is system and units.exact
    if solvable:
        repairs = units.repair_rates[states.failing]
        if decodable.repairs_vary:  # The chain is then far closer than the bound, and worth more work.
            chain_work *= 4
            exact &= _follow_reads(decodable, units, states, repairs, max_states // _STATES_FOR_A_PLAN)
        solved = solve(_chain(units, states, repairs), system.hours, chain_work)
    if not solved:
        share = long_run.lost_share / losses if losses else 0.0
        return risk_from_losses(
            losses, share, system.years, "long-run", bound=True, by_cause=long_run.by_cause
        )
    at_start = min(float(states.harm[states.start]), 1e3)
    # A long-run share belongs to the long-run number of losses, which a healthy start does not quite reach.
    counted = system.hours / solved.mttdl_hours if long_run.settled else at_start + solved.losses
    counted = losses if decodable.repairs_vary else counted  # The bound's repairs were the slowest.
    return risk_from_losses(
        at_start + solved.losses,
        long_run.lost_share / counted if counted else 0.0,
        system.years,
        "exact",
        exact=exact,
        bound=not exact,
        mttdl_hours=math.exp(-at_start) * solved.mttdl_hours,
        by_cause=long_run.by_cause,
    )


def _follow_reads(system: System, units: Units, states: States, repairs: Array, plans: int) -> bool:
    """Give the drives' `repairs` the rates that their state's reads allow. Return if all that matter do.

    Only a lone codeword's are known, and only so many `plans` are made. The others keep their slowest rates.
    """
    if len(system.stripes) > 1:
        return False
    (codeword,) = system.stripes
    code, own = codeword.code, ~units.of_kind("domain")
    masks = np.bitwise_or.reduce(states.down[:, own] * units.batches[0].masks[own, 0], axis=1)
    edges = np.flatnonzero(own[states.failing] & ~states.fatal[states.after])
    edges = edges[np.argsort(states.after[edges], kind="stable")]  # The likeliest states are planned first.
    reads: dict[int, int] = {}
    smallest_unplanned = code.n
    for edge, mask, unit in zip(
        edges, masks[states.after[edges]].tolist(), states.failing[edges], strict=True
    ):
        if mask not in reads:
            if len(reads) == plans:
                smallest_unplanned = mask.bit_count()
                break
            reads[mask] = reads_for(code, frozenset(role for role in range(code.n) if mask >> role & 1))
        if name := units.units[unit].name:
            repairs[edge] = 1 / repair_hours(system.rates[name], reads[mask])
    return smallest_unplanned >= count_fatal(code).count(0)


def _chain(units: Units, states: States, repairs: Array) -> Chain:
    """Return the chain on the survived states. A failure that leads to no listed state counts as a loss."""
    alive = ~states.fatal
    number, kept = np.cumsum(alive) - 1, np.flatnonzero(alive[states.before])
    before, after, failures = (
        states.before[kept],
        states.after[kept],
        units.failure_rates[states.failing[kept]],
    )
    inside = alive[after]
    harm = np.where(inside, states.harm[after] - states.harm[before], np.inf).clip(min=0)
    lower, upper = number[before[inside]], number[after[inside]]
    return Chain(
        sources=np.concatenate([lower, upper]),
        targets=np.concatenate([upper, lower]),
        rates=np.concatenate([(failures * np.exp(-harm))[inside], repairs[kept[inside]]]),
        dying=(states.unlisted + np.bincount(before, failures * -np.expm1(-harm), len(alive)))[alive],
        start=number[states.start],
        slowest_repair=min(repairs.min(initial=np.inf), units.repair_rates.min()),
        depth=len(units.units),
    )


def _made_decodable(system: System) -> System:
    """Replace each codeword that cannot be decoded by its repaired self and its single points of failure.

    That takes it to have lost nothing of value so far.
    """
    broken = [each for each in system.stripes if each.erased and not each.decodable]
    if not broken:
        return system
    present = sorted(drives_with_blocks(system.stripes))
    kept = defaultdict(
        float, {each: 0.0 for lost in broken for each in single_points_of_failure(lost, present)}
    )
    for each, count in system.stripes.items():
        kept[each if each.decodable else Codeword(each.code, each.drives, frozenset())] += count
    return replace(system, stripes=kept)
