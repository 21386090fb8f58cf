"""Solve a birth-death chain: one whose states are levels, and which moves one level at a time.

The simulation compiles this function, so it uses only what numba supports.
"""

from collections.abc import Sequence


def expected_rewards(
    up: Sequence[float], down: Sequence[float], stop: Sequence[float], reward: Sequence[float]
) -> list[float]:
    """Return the reward that the chain is expected to earn before it stops, from each starting level.

    The arguments are each level's rates: of moving up, of moving down, of stopping, and of earning. With
    a reward of 1 the result is the mean time to stop. With the rate of one way to stop as the reward, it
    is the probability of stopping in that way. Level 0 has no way down, and the last has no way up.

    Each level is folded into the one below with no subtraction, so tiny results keep their accuracy.
    """
    levels = len(up)
    # Each is for a stay at or above a level: what it earns, and its chance to end by moving down.
    earned, descends = [0.0] * (levels + 1), [0.0] * levels
    stops_above = 0.0
    for level in range(levels - 1, -1, -1):
        stopping = stop[level] + up[level] * stops_above
        leaving = stopping + down[level]
        earned[level] = (reward[level] + up[level] * earned[level + 1]) / leaving
        descends[level], stops_above = down[level] / leaving, stopping / leaving
    for level in range(1, levels):
        earned[level] += descends[level] * earned[level - 1]
    return earned[:levels]
