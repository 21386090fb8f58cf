"""The paper's chain: a failure is fatal as often as a random set of that size is, and a fifth always is."""

import math
from collections.abc import Mapping

from analysis.markov.loss import Loss, Mission, clamped
from analysis.markov.lumped import Level, mean_hours_to_loss


def solve_five_state(drives: int, fatal: Mapping[int, int], mission: Mission) -> tuple[Loss, float]:
    """Return the loss probability and the MTTDL in hours, from the counts of fatal sets of up to 4 drives."""
    levels = []
    for failed in range(min(5, drives)):
        sets = math.comb(drives, failed + 1)
        lost = sets if failed == 4 else min(sets, fatal.get(failed + 1, 0))
        failing = (drives - failed) / mission.mttf_hours
        levels.append(
            Level(failed / mission.mttr_hours, failing * (sets - lost) / sets, failing * lost / sets)
        )
    mttdl_hours = mean_hours_to_loss(levels)
    return clamped(-math.expm1(-mission.hours / mttdl_hours)), mttdl_hours
