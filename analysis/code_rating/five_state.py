"""The entanglement paper's five-state Markov chain.

A failure is fatal as often as a random set of that size is, and a fifth failure always is.
"""

import math

from analysis.errors import AnalysisError
from analysis.fatal_sets.engines import exact_counts
from analysis.fatal_sets.formulas import published_counts
from analysis.fatal_sets.lost_data import share_per_loss
from analysis.risk.lumped import Level, solve_levels
from analysis.risk.measures import Risk, risk_from_losses
from analysis.risk.system import Mission
from analysis.runs import no_progress
from codes import Code


def five_state_risk(code: Code, mission: Mission, model: str) -> Risk:
    """Solve the chain for the true counts of fatal sets, or if `model` is `published`, for the paper's."""
    if model != "published":
        fatal = dict(enumerate(exact_counts(code, min(4, code.n), "auto", no_progress)[0]))
    elif not (fatal := published_counts(code)):
        raise AnalysisError(
            f"the paper has mirror:N, open:N and closed:N for N of 3 or more, not {code}; "
            "the five-state model is its chain for any code"
        )
    levels = []
    for failed in range(min(5, code.n)):
        sets = math.comb(code.n, failed + 1)
        lost = min(sets, fatal.get(failed + 1, 0 if failed < max(fatal) else sets))
        failing = (code.n - failed) / mission.mttf_hours
        levels.append(
            Level(failed / mission.mttr_hours, failing * (sets - lost) / sets, failing * lost / sets)
        )
    losses = mission.hours / solve_levels(levels, mission.hours).mttdl_hours
    share = share_per_loss(code, mission.mttr_hours / mission.mttf_hours)
    return risk_from_losses(losses, share, mission.years, model, bound=max(fatal) < min(4, code.n))
