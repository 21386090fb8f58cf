"""Compare the reliability models with each other.

The approximate ones err only while some drive is down already, so their relative error is of the order of
the mean number of drives down: n · MTTR / MTTF, called the load here.
"""

from collections.abc import Iterator
from math import comb

from analysis.code_rating.reliability import reliability
from analysis.code_rating.result import Reliability
from analysis.errors import Refused
from analysis.risk.assess import EVERY_STATE
from analysis.risk.system import Mission
from codes import Code
from entangle.lab.crosschecks.result import LEFT_OUT, Check, allowed, near

_ROUNDING = 1e-6
"""The relative difference that floating-point rounding may cause."""

_LOW_LOAD = 0.2
"""Above it, much of the data lost goes in failures after the first loss, which only some models count."""


def model_checks(code: Code, mission: Mission, seed: int) -> Iterator[Check | str]:
    """Yield each check, or the reason why it cannot be made."""

    def solve(model: str) -> Reliability:
        return reliability(
            code, mttf_hours=mission.mttf_hours, mttr_hours=mission.mttr_hours, model=model, seed=seed
        )

    load = code.n * mission.mttr_hours / mission.mttf_hours
    best = lumped = solve("lumped")
    error, why = (_ROUNDING, "rounding") if lumped.exact else (load, "n · MTTR / MTTF")
    yield _five_state(code, solve("five-state"), lumped, load)
    try:
        best = solve("exact")
    except Refused:
        yield f"The exact model: {code} is too large for it."
    else:
        if 2**code.n > EVERY_STATE.states:
            error, why = error + LEFT_OUT, f"{why}, and the states left out"
        yield _near("loss probability: lumped, exact", lumped, best, error, why)
        if load < _LOW_LOAD and not (lumped.bound or best.bound):
            yield near("EAFDL: lumped, exact", lumped.eafdl, best.eafdl, 2 * load, "2 · n · MTTR / MTTF")
        error = _ROUNDING
    try:
        simulated = solve("simulation")
    except Refused as refusal:
        yield f"The simulation: {refusal}."
    else:
        low, _ = simulated.interval or (0, 1)  # The high end may be cut off at 1.
        noise = 2 * (1 - low / simulated.loss_probability)
        name = f"loss probability: {best.model}, simulation"
        why = f"four standard errors, plus {why}" if error > _ROUNDING else "four standard errors"
        if noise < 1:
            yield _near(name, best, simulated, noise + error, why)
        else:
            yield "The simulation: its interval is too wide to tell anything."


def _near(name: str, left: Reliability, right: Reliability, share: float, why: str) -> Check:
    """Check that two loss probabilities differ by at most `share`. An upper bound may be far higher."""
    ratio = left.loss_probability / right.loss_probability
    agree = (left.bound or ratio <= 1 + share) and (right.bound or ratio >= 1 / (1 + share))
    one_way = "; one way, as one side is a bound" if left.bound or right.bound else ""
    return Check(
        name, left.loss_probability, right.loss_probability, agree, f"{allowed(share)}: {why}{one_way}"
    )


def _five_state(code: Code, five_state: Reliability, lumped: Reliability, load: float) -> Check:
    """Check that the five-state chain's MTTDL is shorter than the lumped chain's, but not by too much.

    It overstates the loss rate in two ways: it counts again the sets that were fatal one failure earlier,
    and it takes any five concurrent failures as fatal.
    """
    failing = 1 / lumped.mttf_hours
    fifth = 5 * comb(code.n, 5) * failing * (failing * lumped.mttr_hours) ** 4
    rate, least = 1 / five_state.mttdl_hours, 1 / lumped.mttdl_hours
    agree = (lumped.bound or rate >= least * (1 - _ROUNDING)) and (
        five_state.bound or rate <= least * (1 + load + _ROUNDING) + fifth
    )
    why = "shorter, by at most n · MTTR / MTTF and the rate of fifth failures"
    return Check("MTTDL in hours: five-state, lumped", five_state.mttdl_hours, lumped.mttdl_hours, agree, why)
