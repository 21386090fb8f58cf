"""Simulate one iteration, event by event.

A cancelled event is not removed from the queue. It is ignored when it comes up, because its time no longer
equals the `due` of its disk or node.
"""

import math
from typing import Any

import numpy as np

from analysis.datacenter import state as st
from analysis.datacenter.event_queue import schedule, take
from analysis.datacenter.jit import by_reference, kernel, part, subroutine
from analysis.datacenter.random_numbers import exponential, pick, start_stream, uniform
from analysis.datacenter.state import Scratch, State
from analysis.datacenter.stripes import World, extra_traffic, find_losses, sources_back_at


@part
def _renew_disk(state: State, rule: Any, disk: int) -> None:
    run, record = state.run[0], state.disks[disk]
    life = rule.disk_life * math.exp(math.log(exponential(run, 1.0)) / rule.disk_shape)
    record.born, record.due = run.now, run.now + life
    schedule(state, rule, record.due, st.DISK_FAILS, disk)


@part
def _renew_node(state: State, rule: Any, node: int) -> None:
    run, record = state.run[0], state.nodes[node]
    record.crashed, record.due = 0, run.now + exponential(run, rule.node_mttf)
    schedule(state, rule, record.due, st.NODE_FAILS, node)


@part
def _block(state: State, first: int, count: int, change: int) -> None:
    """Add or remove one reason why a range of disks cannot be read."""
    for disk in range(first, first + count):
        record = state.disks[disk]
        was_blocked = record.blockers > 0
        record.blockers += change
        state.run[0].blocked_chunks += record.chunks * ((record.blockers > 0) - was_blocked)


@part
def _crash_disk(state: State, node: int, disk: int) -> None:
    if state.down[disk]:
        return
    run = state.run[0]
    state.down[disk], state.line[run.crashed] = 1, disk
    state.disks[disk].due, state.disks[disk].crashed_at = math.inf, run.now
    state.nodes[node].crashed_disks += 1
    run.crashed += 1
    run.newly_crashed += 1
    _block(state, disk, 1, 1)


@part
def _crash_node(state: State, rule: Any, node: int) -> None:
    if not state.nodes[node].crashed:
        state.nodes[node].crashed, state.nodes[node].due = 1, math.inf
        for disk in range(node * rule.disks_per_node, (node + 1) * rule.disks_per_node):
            _crash_disk(state, node, disk)


@part
def _finish_rebuild(state: State, rule: Any) -> None:
    run = state.run[0]
    disk, kept = run.rebuilding, 0
    for other in state.line[: run.crashed]:
        state.line[kept] = other
        kept += other != disk
    run.crashed, run.rebuilding, run.rebuilt_at, state.down[disk] = kept, -1, math.inf, 0
    _block(state, disk, 1, -1)
    _renew_disk(state, rule, disk)
    node = disk // rule.disks_per_node
    state.nodes[node].crashed_disks -= 1
    if state.nodes[node].crashed and not state.nodes[node].crashed_disks:
        _renew_node(state, rule, node)


@part
def _rack_event(state: State, rule: Any, event: int, rack: int) -> None:
    run, disks = state.run[0], rule.nodes_per_rack * rule.disks_per_node
    _block(state, rack * disks, disks, 1 if event == st.RACK_LEAVES else -1)
    run.racks_away += 1 if event == st.RACK_LEAVES else -1
    if event == st.RACK_LEAVES:
        state.rack_back_at[rack] = run.now + rule.rack_delay + exponential(run, rule.rack_duration)
        run.all_back_at = max(run.all_back_at, state.rack_back_at[rack])
        schedule(state, rule, state.rack_back_at[rack], st.RACK_RETURNS, rack)
        return
    state.rack_back_at[rack] = 0
    schedule(state, rule, run.now + exponential(run, rule.rack_interval), st.RACK_LEAVES, rack)
    for node in range(rack * rule.nodes_per_rack, (rack + 1) * rule.nodes_per_rack):
        if uniform(run) < rule.kill:
            _crash_node(state, rule, node)


@part
def _next_rebuild(state: State, rule: Any) -> int:
    """Return the next disk to rebuild, or −1: the oldest crash, or else a new one, if its rack is up."""
    run, disks = state.run[0], rule.nodes_per_rack * rule.disks_per_node
    if not state.rack_back_at[state.line[0] // disks]:
        return int(state.line[0])
    for disk in state.line[run.crashed - run.newly_crashed : run.crashed]:
        if not state.rack_back_at[disk // disks]:
            return int(disk)
    return -1


@part
def advance(state: State, world: World, until: float, stepwise: np.bool_) -> None:
    """Run up to a time or a loss; if `stepwise`, only through the next event that can bear on a loss.

    `stepwise` is numpy's bool because numba would compile a copy for each of Python's.
    """
    run, rule, trace = state.run[0], world.rules[0], world.trace
    while run.status == st.RUNNING:
        replay_at = trace[run.replayed].time if run.replayed < len(trace) else math.inf
        time = min(until, run.rebuilt_at, replay_at)
        event, target, clock = st.NOTHING, 0, take(state, rule, time)
        if clock >= 0:
            record = state.clocks[clock]
            time, event, target = record.time, record.event, record.target
        elif time == run.rebuilt_at:
            event = st.REBUILT
        elif time == replay_at:
            event, target = trace[run.replayed].event, world.scratch.alias[trace[run.replayed].node]
            run.replayed += 1
        run.blocked_chunk_hours += run.blocked_chunks * (time - run.now)
        run.now, run.event, run.newly_crashed = time, event, 0

        if event == st.NOTHING:
            return
        if event == st.NODE_LEAVES or event == st.NODE_RETURNS:
            leaves = event == st.NODE_LEAVES
            _block(state, target * rule.disks_per_node, rule.disks_per_node, 1 if leaves else -1)
            if clock >= 0:
                time += exponential(run, rule.node_duration if leaves else rule.node_interval)
                schedule(state, rule, time, st.NODE_RETURNS if leaves else st.NODE_LEAVES, target)
            run.nodes_away += 1 if leaves else -1
            if leaves:
                back_at = time if clock >= 0 else time + trace[run.replayed - 1].hours
                state.nodes[target].back_at = max(state.nodes[target].back_at, back_at)
                run.all_back_at = max(run.all_back_at, back_at)
            continue
        if event == st.REBUILT:
            _finish_rebuild(state, rule)
        elif event == st.DISK_FAILS:
            if rule.keeps_clocks or state.disks[target].due == time:
                _crash_disk(state, target // rule.disks_per_node, target)
        elif event == st.NODE_FAILS:
            if rule.keeps_clocks or clock < 0 or state.nodes[target].due == time:
                _crash_node(state, rule, target)
        else:
            _rack_event(state, rule, event, target)

        run.crashes += run.newly_crashed
        if run.newly_crashed and run.crashed > rule.tolerates and run.status == st.RUNNING:
            find_losses(state, world)
        if run.crashed and run.rebuilding < 0 and run.status == st.RUNNING:
            disk = run.rebuilding = _next_rebuild(state, rule)
            if disk >= 0:
                traffic = world.placement.traffic[disk]
                if run.crashed > 1:
                    traffic += extra_traffic(state, world, disk)
                start = sources_back_at(state, world, disk)
                run.rebuilt_at = start + max(0.0, traffic) * rule.chunk_hours
                run.rebuilt_chunks += state.disks[disk].chunks
                run.lone_chunks += state.disks[disk].chunks
        if stepwise:
            return


@part
def _shuffle_nodes(run: Any, rule: Any, scratch: Scratch) -> None:
    """Relabel racks, and nodes within them. The placement is as likely either way.

    A trace fails the same nodes together in every iteration, so without this one placement would
    decide the fate of all the iterations that it serves.
    """
    for rack in range(rule.racks):
        scratch.rack_order[rack] = rack
    for rack in range(rule.racks):
        first = pick(run, scratch.rack_order, rack) * rule.nodes_per_rack
        aliases = scratch.alias[rack * rule.nodes_per_rack : (rack + 1) * rule.nodes_per_rack]
        for place in range(len(aliases)):
            aliases[place] = first + place
        for place in range(len(aliases)):
            pick(run, aliases, place)


@subroutine
def begin(state: State, world: World, seed: int, iteration: int) -> None:
    """Reset every disk, node and rack, and schedule the first failure of each."""
    run, rule, starts = state.run[0], world.rules[0], world.placement.starts
    words, slots = state.words, state.slots
    for index in range(len(words)):
        words[index] = 0
    for index in range(len(slots)):
        slots[index] = -1
    run.free_clock, run.rebuilding, run.rebuilt_at = -1, -1, math.inf
    start_stream(run, seed, iteration)
    for disk in range(len(state.disks)):
        state.disks[disk].chunks = starts[disk + 1] - starts[disk]
        _renew_disk(state, rule, disk)
    for node in range(len(state.nodes)):
        _renew_node(state, rule, node)
        if rule.node_interval < math.inf:
            schedule(state, rule, exponential(run, rule.node_interval), st.NODE_LEAVES, node)
    for rack in range(rule.racks):
        schedule(state, rule, exponential(run, rule.rack_interval), st.RACK_LEAVES, rack)
    if len(world.trace):
        _shuffle_nodes(run, rule, world.scratch)


@part
def record_outcome(run: Any, outcome: Any) -> None:
    """Write down a finished iteration."""
    outcome[st.LOSS] = outcome[st.LOSSES_SEEN] = run.status == st.LOST
    outcome[st.DEAD_CHUNKS] = run.dead_chunks
    outcome[st.BLOCKED_CHUNKS] = run.blocked_chunk_hours / run.now if run.now else 0.0
    outcome[st.LONE_SHARE] = run.lone_chunks / max(1, run.rebuilt_chunks)
    outcome[st.ANY_REBUILD] = run.rebuilt_chunks > 0
    outcome[st.CRASHES] = run.crashes


@kernel
def sample(own: State, fixed: World, seed: int, first: int, outcomes: Any) -> int:
    """Run the iterations from number `first` on, and write each one's outcome to a row.

    Return how many finished. It stops early if one needs a repair plan or a larger queue.
    """
    state, world = by_reference(own), by_reference(fixed)
    run = state.run[0]
    for row in range(len(outcomes)):
        begin(state, world, seed, first + row)
        advance(state, world, world.rules[0].mission, np.bool_(False))
        if run.status > st.LOST:
            return row
        record_outcome(run, outcomes[row])
    return len(outcomes)
