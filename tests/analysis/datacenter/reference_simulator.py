"""A slow simulator written straight from the model: one heap, sets of failed positions, and no index.

It shares nothing with the product but the fields of `Scenario`, and for chains the codes' repair plans.
"""

import heapq
import itertools
import math
import random
from functools import cache

import codes


@cache
def layout(spec):
    """Name each position of a stripe."""
    family, numbers = spec.split(":")
    if family == "rs":
        return tuple(range(sum(map(int, numbers.split("+")))))
    if spec == "lrc:4+2+2":
        return ("a", "a", "A", "global", "b", "b", "B", "global")
    return tuple(f"{kind}{number}" for number in range(1, int(numbers) + 1) for kind in "DP")


@cache
def is_dead(spec, failed):
    names = [layout(spec)[position] for position in failed]
    if spec.startswith("rs"):
        return len(failed) > int(spec.split("+")[1])
    if spec.startswith("lrc"):
        groups = [sum(name.lower() == group for name in names) for group in "ab"]
        return names.count("global") + sum(max(0, count - 1) for count in groups) > 2
    return not codes.parse(spec).survives(names)


@cache
def can_rebuild(spec, position, gone):
    """A chunk is beyond reach exactly if it belongs to a minimal fatal set among those that are gone."""
    others = [each for each in gone if each != position]
    return not any(
        is_dead(spec, (*some, position)) and not is_dead(spec, some)
        for size in range(len(others) + 1)
        for some in itertools.combinations(others, size)
    )


@cache
def traffic(scenario, position, failed):
    spec, names = scenario.code, layout(scenario.code)
    racks = scenario.racks_per_stripe or len(names)
    width = len(names) // racks
    near = [
        other for other in range(len(names)) if other // width == position // width and other not in failed
    ]
    if not spec.startswith(("rs", "lrc")):
        reads = codes.parse(spec).repair_plan([names[p] for p in failed], [names[position]]).reads
        return len(set(reads) - {names[other] for other in near})
    k = int(spec.split(":")[1].split("+")[0])
    if len(failed) == 1 and scenario.repair == "drc":
        return (racks - 1) / (racks - math.floor(k * racks / len(names)))
    if len(failed) == 1 and spec.startswith("lrc") and names[position] != "global":
        group = names[position].lower()
        return 2 - sum(names[other] in (group, group if scenario.compat else group.upper()) for other in near)
    return max(0, k - len(near))


class Iteration:
    """`trace` lists (start, end, node), with an end of None for a permanent failure."""

    def __init__(self, scenario, rng: random.Random, trace=None):
        self.s, self.rng, self.traced = scenario, rng, trace is not None
        self.nodes = scenario.racks * scenario.nodes_per_rack
        self.disks = self.nodes * scenario.disks_per_node
        self.stripes = [self.place() for _ in range(scenario.stripes)]
        self.chunks = [[] for _ in range(self.disks)]
        for stripe in self.stripes:
            for position, disk in enumerate(stripe):
                self.chunks[disk].append((stripe, position))
        self.now, self.heap, self.order, self.clocks = 0.0, [], itertools.count(), {}
        self.crashed, self.crashed_nodes, self.down_racks, self.away_nodes = set(), set(), set(), []
        self.queue, self.busy, self.fresh = [], False, []
        self.crashes = 0
        self.absences = [(start, end, self.disks_of(node)) for start, end, node in trace or () if end]
        for disk in range(self.disks):
            self.wind_disk(disk)
        for node in range(self.nodes):
            self.wind_node(node)
            if scenario.transient and not self.traced:
                self.after(self.exp(scenario.node_transient_interval_hours), self.node_leaves, node)
        for rack in range(scenario.racks):
            self.wind_rack(rack)
        for start, end, node in trace or ():
            self.after(start, self.crash_node if end is None else self.away_nodes.append, node)
            if end is not None:
                self.after(end, self.away_nodes.remove, node)

    def place(self):
        s, n = self.s, len(layout(self.s.code))
        racks = s.racks_per_stripe or n
        return [
            (rack * s.nodes_per_rack + node) * s.disks_per_node + self.rng.randrange(s.disks_per_node)
            for rack in self.rng.sample(range(s.racks), racks)
            for node in self.rng.sample(range(s.nodes_per_rack), n // racks)
        ]

    def exp(self, mean):
        return self.rng.expovariate(1 / mean)

    def after(self, delay, action, target):
        ticket = next(self.order)
        heapq.heappush(self.heap, (self.now + delay, ticket, action, target))
        return ticket

    def cancel(self, owner):
        ticket = self.clocks.pop(owner, None)
        if not self.s.compat:
            self.heap = [entry for entry in self.heap if entry[1] != ticket]
            heapq.heapify(self.heap)

    def wind_disk(self, disk):
        life = self.rng.weibullvariate(self.s.disk_life_hours, self.s.disk_shape)
        self.clocks["disk", disk] = self.after(life, self.crash_disk, disk)

    def wind_node(self, node):
        if not self.traced:
            self.clocks["node", node] = self.after(self.exp(self.s.node_mttf_hours), self.crash_node, node)

    def wind_rack(self, rack):
        if self.s.outages or self.s.transient:
            mean = self.s.outage_interval_hours if self.s.outages else self.s.rack_transient_interval_hours
            self.after(self.exp(mean), self.rack_leaves, rack)

    def disks_of(self, node):
        return range(node * self.s.disks_per_node, (node + 1) * self.s.disks_per_node)

    def rack_is_up(self, disk):
        return disk // self.s.disks_per_node // self.s.nodes_per_rack not in self.down_racks

    def crash_disk(self, disk):
        if disk not in self.crashed:
            self.cancel(("disk", disk))
            self.crashed.add(disk)
            self.fresh.append(disk)
            self.crashes += 1

    def crash_node(self, node):
        if node not in self.crashed_nodes:
            self.cancel(("node", node))
            self.crashed_nodes.add(node)
            for disk in self.disks_of(node):
                self.crash_disk(disk)

    def node_leaves(self, node):
        self.away_nodes.append(node)
        hours = self.absent_for(self.exp(self.s.node_transient_duration_hours), [node])
        self.after(hours, self.node_returns, node)

    def node_returns(self, node):
        self.away_nodes.remove(node)
        self.after(self.exp(self.s.node_transient_interval_hours), self.node_leaves, node)

    def rack_leaves(self, rack):
        s = self.s
        self.down_racks.add(rack)
        if s.outages:
            away = self.exp(s.outage_duration_hours)
        else:
            away = s.rack_transient_delay_hours + self.exp(s.rack_transient_duration_hours)
        nodes = range(rack * s.nodes_per_rack, (rack + 1) * s.nodes_per_rack)
        self.after(self.absent_for(away, nodes), self.rack_returns, rack)

    def rack_returns(self, rack):
        self.down_racks.remove(rack)
        self.wind_rack(rack)
        for node in range(rack * self.s.nodes_per_rack, (rack + 1) * self.s.nodes_per_rack):
            if self.s.outages and self.rng.random() < self.s.outage_kill:
                self.crash_node(node)

    def rebuilt(self, disk):
        self.busy = False
        self.crashed.remove(disk)
        self.wind_disk(disk)
        node = disk // self.s.disks_per_node
        if node in self.crashed_nodes and self.crashed.isdisjoint(self.disks_of(node)):
            self.crashed_nodes.remove(node)
            self.wind_node(node)

    def failed(self, stripe):
        return tuple(position for position, disk in enumerate(stripe) if disk in self.crashed)

    def start(self, disk):
        moved = sum(traffic(self.s, position, self.failed(stripe)) for stripe, position in self.chunks[disk])
        self.busy = True
        hours = moved * self.s.chunk_size_bytes / self.s.network_bytes_per_second / 3600
        self.after(hours + (0 if self.s.compat else self.wait(disk)), self.rebuilt, disk)

    def wait(self, disk):
        """Try the ends of the present absences in turn, until every chunk of the disk has enough sources."""
        absences = [(end, disks) for start, end, disks in self.absences if start <= self.now < end]
        for time in sorted([self.now, *(end for end, _ in absences)]):
            gone = self.crashed.union(*(disks for end, disks in absences if end > time))
            if all(
                can_rebuild(self.s.code, position, tuple(p for p, d in enumerate(stripe) if d in gone))
                for stripe, position in self.chunks[disk]
            ):
                return time - self.now
        raise AssertionError("a stripe is dead")

    def absent_for(self, hours, nodes):
        self.absences = [each for each in self.absences if each[1] > self.now]
        self.absences.append((self.now, self.now + hours, [d for node in nodes for d in self.disks_of(node)]))
        return hours

    def blocked_chunks(self):
        blocked = self.crashed.union(*map(self.disks_of, self.away_nodes))
        if self.down_racks:
            blocked.update(itertools.filterfalse(self.rack_is_up, range(self.disks)))
        return sum(len(self.chunks[disk]) for disk in blocked)

    def run(self):
        """Return the iteration's loss (0 or 1), NOMDL, blocked ratio and number of disk crashes."""
        lost, blocked_hours, mission = 0, 0.0, self.s.mission_hours
        while not lost and self.now < mission:
            time, _, action, target = heapq.heappop(self.heap)
            blocked_hours += self.blocked_chunks() * (min(time, mission) - self.now)
            self.now, self.fresh = min(time, mission), []
            if time < mission:
                action(target)
            if self.fresh:
                lost = sum(len(f) for f in map(self.failed, self.stripes) if is_dead(self.s.code, f))
            if not lost:
                self.dispatch()
        chunks = self.s.stripes * len(layout(self.s.code))
        return float(lost > 0), lost / chunks, blocked_hours / chunks / self.now, self.crashes

    def dispatch(self):
        if self.queue and not self.busy and self.rack_is_up(self.queue[0]):
            self.start(self.queue.pop(0))
        for disk in self.fresh:
            if not self.busy and self.rack_is_up(disk):
                self.start(disk)
            else:
                self.queue.append(disk)
