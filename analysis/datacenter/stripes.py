"""What the crashed disks mean for the stripes: which are dead, what a rebuild reads, and when."""

import math
from typing import Any, NamedTuple

from analysis.datacenter.jit import part, prefetch
from analysis.datacenter.placement import Placement, held, shared
from analysis.datacenter.state import LOST, NEEDS_PLAN, Scratch, State
from analysis.datacenter.traffic import UNPLANNED, UNREAD, Tables
from analysis.fatal_sets.rank import independent_prefix


class World(NamedTuple):
    """The parts of a simulation that do not change, which an iteration shares with its forks (copies)."""

    rules: Any
    placement: Placement
    tables: Tables
    trace: Any
    scratch: Scratch


@part
def list_failed(row: Any, down: Any, failed: Any) -> int:
    """Put the failed positions of a stripe in `failed`, and return how many they are."""
    count = 0
    for position in range(len(row)):
        failed[count] = position
        count += down[row[position]]
    return count


@part
def is_dead(tables: Tables, scratch: Scratch, count: int) -> bool:
    """Return whether a stripe has lost data, given that the first `count` of `scratch.failed` are gone."""
    if count > tables.checks.shape[1]:
        return True
    return (
        int(independent_prefix(tables.checks, scratch.failed, count, scratch.basis, scratch.pivots)) < count
    )


@part
def find_losses(state: State, world: World) -> None:
    """Count the stripes that the new crashes have made undecodable, each once, at its latest crash."""
    run, rule, placement, hits = state.run[0], world.rules[0], world.placement, world.scratch.hits
    for place in range(max(run.crashed - run.newly_crashed, rule.tolerates), run.crashed):
        disk = state.line[place]
        for other in state.line[:place]:
            for stripe in shared(placement, disk, other):
                hits[stripe] += 1
        for turn in range(place if rule.tolerates else 1):
            suspects = shared(placement, disk, state.line[turn]) if rule.tolerates else held(placement, disk)
            for stripe in suspects:
                earlier, hits[stripe] = hits[stripe], 0
                if earlier >= rule.tolerates:
                    count = list_failed(placement.disks[stripe], state.down, world.scratch.failed)
                    if count == earlier + 1 and is_dead(world.tables, world.scratch, count):
                        run.status = LOST
                        run.dead_stripes += 1
                        run.dead_chunks += count


@part
def _traffic(run: Any, rule: Any, tables: Tables, failed: Any, position: int) -> float:
    """Return the traffic to rebuild one of several failed positions."""
    if len(tables.detours) == 0:
        first, near = position - position % rule.chunks_per_rack, rule.chunks_per_rack
        for other in failed:
            near -= first <= other < first + rule.chunks_per_rack
        return float(max(0, rule.k - near))
    plan, index = position, 0
    while index < len(failed):
        detour = tables.detours[plan, failed[index]]
        if detour == UNPLANNED:
            run.status, run.wanted_plan, run.wanted_position = NEEDS_PLAN, plan, failed[index]
            break
        plan, index = (plan, index + 1) if detour == UNREAD else (detour, 0)
    return float(tables.plan_traffic[plan])


@part
def extra_traffic(state: State, world: World, disk: int) -> float:
    """Return what other crashed disks add to a disk's rebuild, and count the chunks that they touch."""
    run, rule, placement, tables = state.run[0], world.rules[0], world.placement, world.tables
    extra = 0.0
    for other in state.line[: run.crashed]:
        if other == disk:
            continue
        for stripe in shared(placement, disk, other):
            prefetch(placement.disks[stripe])
        for stripe in shared(placement, disk, other):
            row = placement.disks[stripe]
            failed = world.scratch.failed[: list_failed(row, state.down, world.scratch.failed)]
            # A stripe turns up once for each other crashed disk in it, and counts at the first.
            if row[failed[1] if row[failed[0]] == disk else failed[0]] == other:
                position = 0
                for candidate in failed:
                    position = candidate if row[candidate] == disk else position
                extra += _traffic(run, rule, tables, failed, position) - tables.single[position]
                run.lone_chunks -= 1
    return extra


@part
def _next_return(state: State, world: World, row: Any, disk: int, time: float) -> float:
    """Return `time` if a stripe's chunk on `disk` can be rebuilt then, or else when its next chunk is back.

    It can be rebuilt if its column of the parity checks is independent of those of the other absent chunks.
    """
    rule, tables, scratch = world.rules[0], world.tables, world.scratch
    rank, wanted, soonest = 0, 0, math.inf
    for position in range(len(row)):
        other = row[position]
        node = other // rule.disks_per_node
        back_at = max(state.nodes[node].back_at, state.rack_back_at[node // rule.nodes_per_rack])
        if other == disk:
            wanted = position
        elif state.down[other] or back_at > time:
            soonest = soonest if state.down[other] else min(soonest, back_at)
            scratch.failed[rank] = position
            rank += rank + 1 <= rule.tolerates or not is_dead(tables, scratch, rank + 1)
    scratch.failed[rank] = wanted
    return soonest if rank >= rule.tolerates and is_dead(tables, scratch, rank + 1) else time


@part
def sources_back_at(state: State, world: World, disk: int) -> float:
    """Return when enough of the present transient failures have ended to rebuild every chunk of a disk."""
    run, rule, placement = state.run[0], world.rules[0], world.placement
    time = float(run.now)
    most_absent = run.crashed + run.nodes_away + run.racks_away * rule.chunks_per_rack
    if rule.waits and most_absent > rule.tolerates:
        for stripe in held(placement, disk):
            if time >= run.all_back_at:
                break
            before = -1.0
            while before < time < math.inf:
                before, time = time, _next_return(state, world, placement.disks[stripe], disk, time)
    return time
