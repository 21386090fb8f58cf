"""`reliability`: one entry point to the models."""

from dataclasses import dataclass

import codes
from analysis.fatal.counting import count_fatal
from analysis.markov.loss import Mission
from analysis.markov.lumped import lumped_levels, lumped_loss, mean_hours_to_loss
from codes import Code


@dataclass(frozen=True)
class Reliability:
    """How safe one code is. If `bound`, the model's loss probability is at most the one given."""

    code: str
    model: str
    mttf_hours: float
    mttr_hours: float
    years: float
    mttdl_hours: float
    loss_probability: float
    nines: float
    bound: bool


def reliability(
    code: Code | str, *, mttf_hours: float, mttr_hours: float, years: float = 5.0, model: str = "lumped"
) -> Reliability:
    """Return the probability that a code loses data within `years`, from a healthy start."""
    code, mission = codes.parse(code), Mission(mttf_hours, mttr_hours, years)
    fatal = count_fatal(code)
    loss = lumped_loss(code.n, fatal, mission)
    mttdl = mean_hours_to_loss(lumped_levels(code.n, fatal, mission))
    return Reliability(
        code.spec, "lumped", mttf_hours, mttr_hours, years, mttdl, loss.probability, loss.nines, loss.bound
    )
