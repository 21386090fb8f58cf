"""The compiled event loop: one group of drives, from new until it loses data.

Data is a fluid. `missing[j]` is the amount of stripes that miss j blocks, in units of a full drive at one
block a stripe. Time is in units of one drive's read time. Nothing here is shared with the formula.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from analysis.laws.random_times import EXPONENTIAL, FIXED, Floats, Variate, draw


class Group(NamedTuple):
    """The inputs of the loop. `network` is in drive bandwidths.

    If `as_published`, a rebuild's speed is drawn once, and the stripes that it has reached are safe at once.
    Otherwise each failure draws it anew, and they are safe only when their level is cleared.
    """

    data_drives: int
    width: int
    spread: int
    lazy: int
    network: float
    onto_replacements: bool
    as_published: bool
    restore_time: float
    lifetime: Variate
    slowness: Variate


@njit(cache=True, nogil=True, error_model="numpy")
def run_to_loss(
    rng: np.random.Generator, group: Group, hazards: Floats, allowance: NDArray[np.int64]
) -> tuple[float, int, int, float]:
    """Return the time of the loss, the rebuilds started, the failures, and the amount lost to failures.

    `hazards[j]` is the rate of unreadable stripes per amount rebuilt at level j. The time is nan if the
    failures pass `allowance[0]`, which another thread may lower to stop the run.
    """
    replacing = group.onto_replacements
    memoryless = group.lifetime.kind == EXPONENTIAL
    top = group.width - group.data_drives + 1
    missing = np.zeros(top + 1)
    exposed = np.zeros(top + 1)  # What each level held on arrival, with no credit for a partial rebuild.
    exposed[0] = group.spread / group.width
    missing[0] = 1.0 if replacing else exposed[0]
    # With exponential lifetimes, one draw gives the total drive-time until the next failure.
    drive_time = draw(rng, group.lifetime)
    deaths = [draw(rng, group.lifetime) for _ in range(0 if memoryless else group.spread)]
    heapq.heapify(deaths)
    # Restores all take the same time, so they fall due in the order in which they were scheduled.
    restore_times = np.empty(group.spread)
    restore_counts = np.empty(group.spread, np.int64)
    first = queued = unreplaced = 0
    alive, level, rebuilds, failures = group.spread, 0, 0, 0
    rebuilding, slowness, now = False, 1.0, 0.0
    luck = rng.standard_exponential()  # The cumulative hazard left until the next unreadable stripe.

    while failures <= allowance[0]:
        to_failure = drive_time / alive if memoryless else deaths[0] - now
        to_restore = restore_times[first] - now if queued else math.inf
        wait = min(to_failure, to_restore)
        finished = False
        if rebuilding:
            if replacing:
                rate = min(1.0, group.network / group.data_drives) / slowness
            else:
                rate = min(alive, group.network) / ((group.data_drives + 1) * slowness)
            rebuilt = rate * wait
            finished = rebuilt >= missing[level]
            if finished:
                rebuilt = missing[level]
                wait = rebuilt / rate
            if group.as_published:
                if hazards[level] * rebuilt > luck:
                    return now + luck / hazards[level] / rate, rebuilds, failures, 0.0
                luck -= hazards[level] * rebuilt
            missing[level] -= rebuilt
            missing[level - 1] += rebuilt
        now += wait
        drive_time -= alive * wait

        joined = 0
        if finished:
            level -= 1
            rebuilding = level > 0
            if replacing:
                joined = 1
            elif level == 0:
                last = first + queued - (group.spread if first + queued >= group.spread else 0)
                restore_times[last], restore_counts[last] = now + group.restore_time, unreplaced
                queued, unreplaced = queued + 1, 0
        elif to_restore <= to_failure:
            joined = restore_counts[first]
            first, queued = (first + 1 if first + 1 < group.spread else 0), queued - 1
        else:
            for j in range(level, -1, -1):
                struck = missing[j] if replacing else missing[j] * min(1.0, (group.width - j) / alive)
                missing[j] -= struck
                missing[j + 1] += struck
            exposed[level + 1] = exposed[level] * min(1.0, (group.width - level) / alive)
            alive, level, unreplaced, failures = alive - 1, level + 1, unreplaced + 1, failures + 1
            if level == top or alive < group.data_drives:
                return now, rebuilds, failures, missing[level] if group.as_published else exposed[level]
            if memoryless:
                drive_time = group.lifetime.scale * rng.standard_exponential()
            else:
                heapq.heappop(deaths)
            starts = level > group.lazy and not rebuilding
            if starts:
                rebuilding, rebuilds = True, rebuilds + 1
            if rebuilding and group.slowness.kind != FIXED and (starts or not group.as_published):
                slowness = draw(rng, group.slowness)
            if rebuilding and not group.as_published:
                luck -= hazards[level] * exposed[level]
                if luck < 0:
                    return now, rebuilds, failures, 0.0
        alive += joined
        if not memoryless:
            for _ in range(joined):
                heapq.heappush(deaths, now + draw(rng, group.lifetime))
    return math.nan, rebuilds, failures, 0.0
