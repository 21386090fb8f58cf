"""Estimate rare losses without bias, by importance sampling on forks (copies) of ordinary iterations.

Each loss is split equally among its dead stripes, and each part is attributed, or "charged", to that stripe's
oldest crash. The probability of loss is then the expected sum of the charges over all crashes and all stripes
on the crashed disk.

At a random sample of crashes, a fork picks one such stripe and raises the failure rate of its other disks
("forcing") until the crashed disk is rebuilt. The charge that it finds is multiplied by the fork's likelihood
ratio, and divided by the probability of choosing that crash and that stripe.
"""

import math
from typing import Any

import numpy as np

from analysis.datacenter import state as st
from analysis.datacenter.event_queue import schedule
from analysis.datacenter.events import advance, begin, record_outcome
from analysis.datacenter.jit import by_reference, kernel, part, subroutine
from analysis.datacenter.placement import held
from analysis.datacenter.random_numbers import below, exponential, scramble, uniform
from analysis.datacenter.state import State
from analysis.datacenter.stripes import World, is_dead, list_failed

_EVEN_SHARE = 0.25
"""This much of the forcing is spread evenly, so that larger fatal sets are sampled too."""

_DISKS_PER_FORK = 32
"""Forking copies every disk's record. Forking at one crash in (disks / this) takes about half of the time."""


@subroutine
def _step(state: State, world: World, until: float) -> None:
    """Run through the next event that can bear on a loss, or up to a time."""
    advance(state, world, until, np.bool_(True))


@part
def _hours_left(state: State, rule: Any, disk: int) -> float:
    """Estimate how long a disk stays crashed. Later waits are left out, which adds variance but no bias."""
    run = state.run[0]
    end = run.rebuilt_at if run.rebuilding >= 0 else run.now
    if disk != run.rebuilding:
        for other in state.line[: run.crashed]:
            if other != run.rebuilding:
                rack = other // (rule.nodes_per_rack * rule.disks_per_node)
                end = max(end, state.rack_back_at[rack]) + rule.rebuild_hours
            if other == disk:
                break
    return float(max(min(end, rule.mission) - run.now, rule.mission * 1e-12))


@part
def _aim(fatal_sets: Any, row: Any, down: Any, count: int, shares: Any) -> None:
    """Divide the forced failure rate among a stripe's working disks, favouring small fatal sets."""
    votes = 0
    for position in range(len(row)):
        shares[position] = 0
    for index in range(len(fatal_sets)):
        inside = 0
        for position in fatal_sets[index]:
            inside += down[row[position]]
        if inside == count:
            votes += fatal_sets.shape[1] - count
            for position in fatal_sets[index]:
                shares[position] += 1
    even = _EVEN_SHARE if votes else 1.0
    for position in range(len(row)):
        share = even / (len(row) - count) + (1 - even) * shares[position] / max(1, votes)
        shares[position] = 0.0 if down[row[position]] else share


@part
def _force(fork: State, rule: Any, row: Any, shares: Any, disk_share: float) -> bool:
    """Make a working disk of the stripe, or its node, fail now. Return whether that could have happened."""
    run = fork.run[0]
    rest, disk = uniform(run), 0
    for position in range(len(row)):
        if rest > 0 and shares[position] > 0:
            rest, disk = rest - shares[position], row[position]
    if uniform(run) < disk_share:
        fork.disks[disk].due = run.now
        schedule(fork, rule, run.now, st.DISK_FAILS, disk)
        return True
    node = disk // rule.disks_per_node
    fork.nodes[node].due = run.now
    schedule(fork, rule, run.now, st.NODE_FAILS, node)
    return not fork.nodes[node].crashed


@part
def _odds(fork: State, rule: Any, row: Any, rate: float, shares: Any, disk_share: float) -> float:
    """Return the last event's true rate over its boosted one: 1, unless it crashed a disk of the stripe."""
    run = fork.run[0]
    for disk in fork.line[run.crashed - run.newly_crashed : run.crashed]:
        for position, member in enumerate(row):
            boost = rate * shares[position]
            if member == disk and run.event == st.NODE_FAILS:
                return float(1 / (1 + boost * (1 - disk_share) * rule.node_mttf))
            if member == disk:
                age = (run.now - fork.disks[disk].born) / rule.disk_life
                hazard = rule.disk_shape / rule.disk_life * age ** (rule.disk_shape - 1)
                return float(1 / (1 + boost * disk_share / hazard))
    return 1.0


@part
def _charge(fork: State, world: World, disk: int, row: Any) -> float:
    """Run a fork until `disk` is rebuilt, and return the weighted share of a loss charged to its stripe."""
    run, rule, failed, shares = fork.run[0], world.rules[0], world.scratch.failed, world.scratch.shares
    disk_share = (1 / rule.disk_life) / (1 / rule.disk_life + 1 / rule.node_mttf)
    weight = 1.0
    while run.status == st.RUNNING:
        if not fork.down[disk] or run.now >= rule.mission:
            return 0.0
        count = list_failed(row, fork.down, failed)
        _aim(world.tables.fatal_sets, row, fork.down, count, shares)
        # Force just the failures that the stripe needs, in the time that is left.
        # Behind a rack that is down, a later crash may be rebuilt first.
        hours = math.inf
        for position in failed[:count]:
            if fork.disks[row[position]].crashed_at >= fork.disks[disk].crashed_at:
                hours = min(hours, _hours_left(fork, rule, row[position]))
        rate = max(1, rule.tolerates + 1 - count) / hours
        since, until = run.now, min(rule.mission, run.now + exponential(run, 1 / rate))
        _step(fork, world, until)
        if run.event == st.NOTHING and until < rule.mission:
            if not _force(fork, rule, row, shares, disk_share):
                return 0.0
            _step(fork, world, rule.mission)
        weight *= math.exp(rate * (run.now - since))
        weight *= _odds(fork, rule, row, rate, shares, disk_share)
    if run.status != st.LOST:
        return 0.0
    count = list_failed(row, fork.down, failed)
    for position in failed[:count]:
        if fork.disks[row[position]].crashed_at < fork.disks[disk].crashed_at:
            return 0.0
    return weight / run.dead_stripes if is_dead(world.tables, world.scratch, count) else 0.0


@kernel
def sample(own: State, spare: State, fixed: World, seed: int, first: int, outcomes: Any) -> int:
    """Like `events.sample`, but the losses are the forks' weighted charges, not the iterations' own."""
    state, fork, world = by_reference(own), by_reference(spare), by_reference(fixed)
    run, forked, rule = state.run[0], fork.run[0], world.rules[0]
    spacing = max(1.0, len(state.disks) / _DISKS_PER_FORK)
    for row in range(len(outcomes)):
        begin(state, world, seed, first + row)
        loss, dead_chunks, losses, total_risk, candidates = 0.0, 0.0, 0, 0.0, 0
        while run.status == st.RUNNING and run.now < rule.mission:
            _step(state, world, rule.mission)
            for disk in state.line[run.crashed - run.newly_crashed : run.crashed]:
                # A crash that waits longer for its rebuild is far riskier, so it is forked more often.
                wait = _hours_left(state, rule, disk) / max(rule.rebuild_hours, rule.mission * 1e-12)
                risk = max(1e-3, wait ** min(rule.tolerates, 12))
                # The cap keeps one very long wait from starving the later crashes of forks.
                total_risk += min(risk, spacing * max(1.0, total_risk / max(1, candidates)))
                candidates += 1
                chance = min(1.0, risk * candidates / (total_risk * spacing))
                stripes = held(world.placement, disk)
                if run.status > st.LOST or not len(stripes) or uniform(run) >= chance:
                    continue
                members = world.placement.disks[stripes[below(run, len(stripes))]]
                for index in range(len(own.words)):
                    spare.words[index] = own.words[index]
                forked.stream = scramble(~run.stream)
                charge = _charge(fork, world, disk, members) * len(stripes) / chance
                if forked.status > st.LOST:
                    run.status = forked.status
                    run.wanted_plan, run.wanted_position = forked.wanted_plan, forked.wanted_position
                elif charge > 0:
                    loss, losses = loss + charge, losses + 1
                    dead_chunks += charge * forked.dead_chunks
        if run.status > st.LOST:
            return row
        outcome = outcomes[row]
        record_outcome(run, outcome)
        outcome[st.LOSS], outcome[st.DEAD_CHUNKS], outcome[st.LOSSES_SEEN] = loss, dead_chunks, losses
    return len(outcomes)
