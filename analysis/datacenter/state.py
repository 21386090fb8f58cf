"""The records that the kernels work on. All times are in hours.

What changes during an iteration lies in one buffer, `State.words`, so that copying it forks the iteration.
"""

from typing import Any, NamedTuple

import numpy as np


def _record(floats: str = "", integers: str = "", words: str = "", integer: str = "i8") -> Any:
    kinds = ((floats, "f8"), (words, "u8"), (integers, integer))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


RULES = _record(
    "mission chunk_hours rebuild_hours slots_per_hour disk_life disk_shape node_mttf "
    "node_interval node_duration rack_interval rack_duration rack_delay kill",
    "racks nodes_per_rack disks_per_node chunks_per_rack k tolerates keeps_clocks waits",
)
"""A scenario's constants. Rack failures and outages are one process, which kills nodes or does not."""

RUN = _record(
    "now rebuilt_at blocked_chunk_hours all_back_at",
    "status event slot free_clock used_clocks replayed crashed newly_crashed rebuilding blocked_chunks "
    "crashes rebuilt_chunks lone_chunks dead_stripes dead_chunks wanted_plan wanted_position "
    "nodes_away racks_away",
    "stream",
)
DISK = _record("born due crashed_at", "chunks blockers", integer="i4")
NODE = _record("due back_at", "crashed crashed_disks", integer="i4")
CLOCK = _record("time", "event target next", integer="i4")
TRACE_EVENT = _record("time hours", "event node", integer="i4")

# Events.
NOTHING, DISK_FAILS, NODE_FAILS, NODE_LEAVES, NODE_RETURNS, RACK_LEAVES, RACK_RETURNS, REBUILT = range(8)

# Statuses. With one above LOST the iteration is discarded: Python supplies what it lacked, and reruns it.
RUNNING, LOST, NEEDS_PLAN, NEEDS_CLOCKS = range(4)

# The columns of an iteration's outcome.
LOSS, DEAD_CHUNKS, BLOCKED_CHUNKS, LONE_SHARE, ANY_REBUILD, CRASHES, LOSSES_SEEN = range(7)
OUTCOME_COLUMNS = 7


class State(NamedTuple):
    """One iteration in progress."""

    words: Any
    run: Any
    disks: Any
    nodes: Any
    rack_back_at: Any
    """When each rack's present absence ends, or 0 if it is up."""
    clocks: Any
    slots: Any
    line: Any
    """The first `run.crashed` are the crashed disks, oldest first, the one being rebuilt included."""
    down: Any
    """Whether each disk is crashed."""


class Scratch(NamedTuple):
    """Working space, which an iteration shares with its forks."""

    hits: Any
    """A counter for each stripe, zero between uses."""
    failed: Any
    basis: Any
    pivots: Any
    """With `basis`, the rank test's working space."""
    shares: Any
    """How a fork divides its forced failures among a stripe's positions."""
    rack_order: Any
    alias: Any
    """For each node of a trace, the simulated node that takes its failures in this iteration."""


def new_state(racks: int, nodes: int, disks: int, clocks: int) -> State:
    """Allocate an iteration with at most `clocks` pending events."""
    slots = 1 << (nodes + disks - 1).bit_length()
    parts = [(RUN, 1), (DISK, disks), (NODE, nodes), ("f8", racks), (CLOCK, clocks)]
    parts += [("i4", slots), ("i4", disks), ("u1", disks)]
    starts = np.cumsum([0, *(-(-np.dtype(kind).itemsize * count // 8) for kind, count in parts)])
    words = np.zeros(starts[-1], np.uint64)
    views = (np.frombuffer(words, *part, int(8 * at)) for part, at in zip(parts, starts, strict=False))
    return State(words, *views)


def new_scratch(racks: int, nodes: int, stripes: int, n: int, k: int) -> Scratch:
    """Allocate the working space of one thread."""
    basis, pivots = np.zeros((n - k, n - k), np.uint8), np.zeros(n - k, np.int64)
    return Scratch(
        np.zeros(stripes, np.uint16),
        np.arange(n),
        basis,
        pivots,
        np.zeros(n),
        np.arange(racks),
        np.arange(nodes),
    )
