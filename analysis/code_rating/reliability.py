"""`reliability`: the risk to one code, by the best method or by a named model."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import codes
from analysis.code_rating.five_state import five_state_risk
from analysis.code_rating.plots import plot_reliability
from analysis.code_rating.result import Reliability
from analysis.errors import AnalysisError, Refused, require_positive
from analysis.fatal_sets.codewords import fatal_domains
from analysis.hardware.assumptions import describe, require_capacity
from analysis.hardware.description import Hardware, as_hardware, with_defaults
from analysis.laws.distributions import Law, parse_law
from analysis.public import takes_numpy_integers
from analysis.quantities import HOURS_PER_YEAR
from analysis.report.figures import check_figure_path
from analysis.risk.assess import EVERY_STATE, THOROUGH, assess
from analysis.risk.measures import Risk
from analysis.risk.roles import by_role
from analysis.risk.system import Mission, System
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code

MODELS = ("auto", "lumped", "exact", "five-state", "published", "simulation")

_ASSUMED_BY = {
    "lumped": "Survived sets of one size count as equally likely.",
    "exact": "Each set of drives and domains that are down is a state of its own.",
    "long-run": "The exact chain is out of reach, so the rate of entering loss gives a bound.",
    "five-state": "A fifth failure always loses data, and the loss probability is 1 - exp(-time / MTTDL).",
    "published": "The paper's counts are used, errors included, and a fifth failure always loses data.",
    "simulation": "The simulated MTTDL is the one that a constant loss rate would imply.",
}


@takes_numpy_integers
def reliability(
    code: Code | str,
    *,
    mttf_hours: float | None = None,
    afr: float | None = None,
    mttr_hours: float | None = None,
    years: float = 5.0,
    model: str = "auto",
    lifetime: str = "exponential",
    repair_time: str = "exponential",
    hardware: Hardware | str | os.PathLike[str] | None = None,
    capacity_bytes: float | None = None,
    bit_error: float | None = None,
    seed: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Reliability:
    """Return the probability that a code loses data within `years`, from a healthy start.

    `model` is `auto`, which takes the best method within reach, `lumped`, `exact`, `five-state`, `published`
    or `simulation`. Only the last takes other laws than `exponential`, such as `lifetime="weibull:1.2"` and
    `repair_time="fixed"`.

    The rates, `capacity_bytes` and `bit_error` override the defaults of the `hardware`; without it, both
    rates are needed.

    `afr`, the failures in a drive-year, may stand for `mttf_hours`. `plot` names a figure to draw; to compare
    several results in one, use `plot_reliability`.
    """
    code, life, repair = codes.parse(code), parse_law(lifetime), parse_law(repair_time)
    if model not in MODELS:
        raise AnalysisError(f"the model must be one of {', '.join(MODELS)}, not {model!r}")
    if afr is not None:
        if mttf_hours is not None:
            raise AnalysisError("give mttf_hours or afr, not both")
        require_positive(afr=afr)
        mttf_hours = HOURS_PER_YEAR / afr
    if plot is not None:
        check_figure_path(Path(plot))
    if hardware is None and (mttf_hours is None or mttr_hours is None):
        raise AnalysisError("give mttf_hours and mttr_hours, or hardware; afr may stand for mttf_hours")
    described = as_hardware(hardware)
    Mission.check(mttf_hours, mttr_hours)
    described = with_defaults(
        described,
        afr=mttf_hours and HOURS_PER_YEAR / mttf_hours,
        mttr_hours=mttr_hours,
        capacity_bytes=capacity_bytes,
        bit_error=bit_error,
    )
    mission = Mission.of(described, years)
    require_capacity(described)
    described, roles = by_role(code, described, years)
    system = System.of_code(code, described, years)
    if not life.kind == repair.kind == "exponential":
        if not system.is_ideal:
            raise AnalysisError(
                "unequal drives, domains and sector errors are modelled with exponential times only"
            )
        if model != "simulation":
            raise AnalysisError(
                "the chains have exponential times only; other laws need the simulation model"
            )
    assumptions = [
        *describe(described, code.drives, life),
        f"Each repair starts at once and runs beside the others, with {repair} times.",
    ]
    warnings = list(_warnings(code, system, model, capacity_bytes is not None and bit_error is None))
    if model == "simulation":
        seed = choose_seed(seed)
        risk, interval = _simulate(code, system, life, repair, seed, progress)
    else:
        risk, interval, seed = _solve(code, system, model), None, None
    if life.kind != "exponential":
        from analysis.code_rating.aging import aging_notes

        stated, far = aging_notes(life, mission)
        assumptions.append(stated)
        warnings += far
    result = Reliability(
        **vars(risk),
        code=code.spec,
        mttf_hours=mttf_hours or (math.inf if described.afr == 0 else mission.mttf_hours),
        mttr_hours=mission.mttr_hours,
        interval=interval,
        seed=seed,
        assumptions=(*assumptions, _ASSUMED_BY[risk.model]),
        roles=roles,
        warnings=tuple(warnings),
    )
    if plot is not None:
        plot_reliability([result], plot)
    return result


def _solve(code: Code, system: System, model: str) -> Risk:
    if model in ("five-state", "published"):
        if not system.is_ideal:
            raise AnalysisError(
                f"the {model} model has equal, independent drives that read perfectly; leave out the model"
            )
        return five_state_risk(code, Mission.of(system.hardware, system.years), model)
    if model != "exact":
        return assess(system, THOROUGH)
    risk = assess(system, EVERY_STATE)
    if risk.model != "exact" and system.is_ideal and (lumped := assess(system)).exact:
        return replace(lumped, model="exact")
    if risk.model != "exact":
        raise Refused(f"{code} is too large for the exact model; leave out the model")
    return risk


def _simulate(
    code: Code, system: System, life: Law, repair: Law, seed: int, progress: Progress
) -> tuple[Risk, tuple[float, float]]:
    if system.is_ideal:
        from analysis.code_rating.simulation.equal_drives import simulate_loss

        return simulate_loss(code, Mission.of(system.hardware, system.years), life, repair, seed, progress)
    from analysis.code_rating.simulation.hardware import simulate_hardware

    return simulate_hardware(system, seed)


def _warnings(code: Code, system: System, model: str, capacity_alone: bool) -> Iterator[str]:
    """Yield a sentence for each input that the figures leave out."""
    for name in fatal_domains(system.stripes, system.hardware):
        if system.hardware.domains[name].afr is None:
            yield f"{code} loses data with {name} alone, which has no AFR and so is not in the nines"
    if model == "lumped" and not system.is_ideal:
        yield "unequal drives, domains and sector errors cannot be lumped, so another model is used"
    if capacity_alone and system.reads_perfectly:
        yield "the capacity changes nothing without a bit error rate"
