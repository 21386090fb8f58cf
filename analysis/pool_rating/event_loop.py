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
    A shared rebuild learns of a failure after the time `detect`, and goes on without knowing until then.
    Of the stripes just below the `fatal_level`, one more failure can destroy only the `critical_share`. These
    are rebuilt first. If it strikes the others, they stay on their level, and become critical.
    """

    data_drives: int
    width: int
    fatal_level: int
    critical_share: float
    spread: int
    lazy: int
    network: float
    detect: float
    onto_replacements: bool
    as_published: bool
    restore_time: float
    lifetime: Variate
    slowness: Variate


@njit(cache=True, error_model="numpy")
def _struck(width: int, level: int, failures: int, alive: int) -> float:
    """Return the share of a level's stripes that were on each drive of the latest `failures`."""
    share = 1.0
    for each in range(failures):
        share *= min(1.0, (width - level - each) / (alive + failures - each))
    return share


@njit(cache=True, nogil=True, error_model="numpy")
def run_to_loss(
    rng: np.random.Generator, group: Group, reads: Floats, hazards: Floats, allowance: NDArray[np.int64]
) -> tuple[float, int, int, float]:
    """Return the time of the loss, the rebuilds started, the failures, and the amount lost to failures.

    At level j, a block takes `reads[j]` reads, and `hazards[j]` is the rate of unreadable stripes per amount
    rebuilt. The time is nan if the failures pass `allowance[0]`, which another thread may lower to stop it.
    """
    replacing, width = group.onto_replacements, group.width
    memoryless = group.lifetime.kind == EXPONENTIAL
    top = group.fatal_level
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
    notices, unnoticed = np.empty(top + 2), 0  # When the rebuild learns of each failure that it has missed.
    filling = group.detect + max(1.0, reads[min(1, top - 1)] / group.network)  # A replacement's time.
    harmless = 0.0  # The amount on the last level that is not critical.
    alive, level, rebuilds, failures = group.spread, 0, 0, 0
    rebuilding, slowness, now = False, 1.0, 0.0
    luck = rng.standard_exponential()  # The cumulative hazard left until the next unreadable stripe.

    while failures <= allowance[0]:
        to_failure = drive_time / alive if memoryless else deaths[0] - now
        to_restore = restore_times[first] - now if queued else math.inf
        to_notice = notices[0] - now if unnoticed else math.inf
        wait = min(to_failure, to_restore, to_notice)
        finished = False
        if rebuilding:
            if replacing:
                pace = filling * slowness
            else:
                pace = (reads[level] + 1) * slowness / min(alive, group.network)
            rebuilt = missing[level]
            finished = rebuilt * pace <= wait
            if finished:
                wait = rebuilt * pace
            else:
                rebuilt = wait / pace
            if group.as_published:
                hazard = hazards[level]
                for more in range(1, unnoticed + 1):
                    hazard += hazards[level + more] * _struck(width, level, more, alive + unnoticed - more)
                if hazard * rebuilt > luck:
                    return now + luck / hazard * pace, rebuilds, failures, 0.0
                luck -= hazard * rebuilt
            missing[level] -= rebuilt
            missing[level - 1] += rebuilt
            if harmless:
                harmless = min(harmless, missing[top - 1])
        now += wait
        drive_time -= alive * wait

        joined, noticed = 0, False
        if finished:
            level -= 1
            rebuilding = level > 0
            if replacing:
                joined = 1
            elif level == 0:
                last = first + queued - (group.spread if first + queued >= group.spread else 0)
                restore_times[last], restore_counts[last] = now + group.restore_time, unreplaced
                queued, unreplaced = queued + 1, 0
        elif to_restore <= min(to_failure, to_notice):
            joined = restore_counts[first]
            first, queued = (first + 1 if first + 1 < group.spread else 0), queued - 1
        elif to_notice <= to_failure:
            noticed = True
        else:
            notices[unnoticed], unnoticed = now + group.detect, unnoticed + 1
            alive, failures, noticed = alive - 1, failures + 1, replacing or not group.detect
            worst = level + unnoticed
            if worst >= top or alive < group.data_drives:
                if not (0 < missing[level] <= harmless and unnoticed == 1 and alive >= group.data_drives):
                    amount = missing[level] if group.as_published else exposed[level]
                    return now, rebuilds, failures, amount * _struck(width, level, unnoticed, alive)
            elif hazards[worst] > 0 and (rebuilding or worst > group.lazy) and not group.as_published:
                luck -= hazards[worst] * exposed[level] * _struck(width, level, unnoticed, alive)
                if luck < 0:
                    return now, rebuilds + (not rebuilding), failures, 0.0
            if memoryless:
                drive_time = group.lifetime.scale * rng.standard_exponential()
            else:
                heapq.heappop(deaths)
        if noticed:
            each = 1 / (alive + unnoticed)
            for j in range(level, -1, -1):
                share = 1.0 if replacing else min(1.0, (width - j) * each)
                if j == top - 1:
                    harmless *= 1 - share
                    continue
                struck = missing[j] * share
                if j == top - 2:
                    harmless += (1 - group.critical_share) * struck
                missing[j] -= struck
                missing[j + 1] += struck
            exposed[level + 1] = exposed[level] * min(1.0, (width - level) * each)
            level, unreplaced, unnoticed = min(level + 1, top - 1), unreplaced + 1, unnoticed - 1
            for j in range(unnoticed):
                notices[j] = notices[j + 1]
            starts = level > group.lazy and not rebuilding
            if starts:
                rebuilding, rebuilds = True, rebuilds + 1
            if rebuilding and group.slowness.kind != FIXED and (starts or not group.as_published):
                slowness = draw(rng, group.slowness)
        alive += joined
        if not memoryless:
            for _ in range(joined):
                heapq.heappush(deaths, now + draw(rng, group.lifetime))
    return math.nan, rebuilds, failures, 0.0
