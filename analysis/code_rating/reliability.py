"""`reliability`: the risk to one code, by the best method or by a named model."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace

import codes
from analysis.code_rating.five_state import five_state_risk
from analysis.code_rating.plots import plot_reliability
from analysis.code_rating.result import Reliability
from analysis.errors import AnalysisError, Refused
from analysis.fatal_sets.codewords import fatal_domains
from analysis.hardware.assumptions import describe, require_capacity
from analysis.hardware.description import Hardware, as_hardware, rates_of, with_defaults
from analysis.laws.distributions import Law, parse_law
from analysis.public import optional_mttf, public
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.assess import EVERY_STATE, QUICK, THOROUGH, assess
from analysis.risk.measures import Risk
from analysis.risk.roles import by_role, roles_to_show
from analysis.risk.sensitivity import nines_range
from analysis.risk.system import Mission, System
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code

MODELS = ("auto", "lumped", "exact", "five-state", "published", "simulation")

_FOR_THE_RANGE = replace(THOROUGH, states=QUICK.states, chain_work=QUICK.chain_work)

_ASSUMED_BY = {
    "lumped": "Survived sets of one size count as equally likely.",
    "exact": "Each set of drives and domains that are down is a state of its own.",
    "long-run": "The exact chain is out of reach, so the rate of entering loss gives a bound.",
    "five-state": "A fifth failure always loses data, and the loss probability is 1 - exp(-time / MTTDL).",
    "published": "The paper's counts are used, errors included, and a fifth failure always loses data.",
    "simulation": "The simulated MTTDL is the one that a constant loss rate would imply.",
}


@public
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
    bandwidth_bytes_per_second: float | None = None,
    network_bytes_per_second: float | None = None,
    detect_hours: float | None = None,
    seed: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Reliability:
    """Return the probability that a code loses data within `years`, from a healthy start.

    `model` is `auto`, which takes the best method within reach, `lumped`, `exact`, `five-state`, `published`
    or `simulation`. Other laws than `exponential`, such as `lifetime="weibull:1.2"` and
    `repair_time="fixed"`, are simulated.

    Give `afr`, the failures in a drive-year, or `mttf_hours`. Give `mttr_hours`, or the capacity and the
    bandwidth, from which and the code's reads a repair's time follows. Both may come from the `hardware`,
    whose defaults the arguments override.

    `plot` names a figure to draw; to compare several results in one, use `plot_reliability`.
    """
    code, life, repair = codes.parse(code), parse_law(lifetime), parse_law(repair_time)
    model, mttf_hours = _model_for(model, life, repair), optional_mttf(mttf_hours, afr)
    if hardware is None and (
        mttf_hours is None or (mttr_hours is None and bandwidth_bytes_per_second is None)
    ):
        raise AnalysisError(
            "give mttf_hours and mttr_hours, or hardware; afr may stand for the first, "
            "and capacity_bytes with bandwidth_bytes_per_second for the second"
        )
    Mission.check(mttf_hours, mttr_hours)
    described = with_defaults(
        as_hardware(hardware),
        afr=afr or (mttf_hours and HOURS_PER_YEAR / mttf_hours),
        mttr_hours=mttr_hours,
        capacity_bytes=capacity_bytes,
        bit_error=bit_error,
        bandwidth_bytes_per_second=bandwidth_bytes_per_second,
        network_bytes_per_second=network_bytes_per_second,
        detect_hours=detect_hours,
    )
    require_capacity(described)
    described, roles = by_role(code, described, years)
    system, usual = System.of_code(code, described, years), rates_of(described)
    plain = system.with_one_repair_time()
    mission = Mission.of(plain.hardware, years)
    assumptions = [*describe(described, code.drives, life), f"Repairs run side by side, with {repair} times."]
    unused_capacity = (
        capacity_bytes is not None and bit_error is None and not usual.bandwidth_bytes_per_second
    )
    warnings = list(_warnings(code, system, model, unused_capacity))
    if model == "simulation":
        seed = choose_seed(seed)
        risk, interval = _simulate(code, plain, life, repair, seed, progress)
    else:
        risk, interval, seed = _solve(code, system, model), None, None
    if system.repairs_vary and risk.model not in ("exact", "long-run"):
        assumptions.append(f"One time of {mission.mttr_hours:.3g} h stands for repairs of unequal reads.")
    if life.kind != "exponential":
        from analysis.code_rating.aging import aging_notes

        stated, far = aging_notes(life, mission)
        assumptions.append(stated)
        warnings += far
    result = Reliability(
        **vars(risk),
        code=code.spec,
        afr=usual.afr or 0.0,
        mttf_hours=mttf_hours or (mission.mttf_hours if usual.afr else math.inf),
        mttr_hours=mission.mttr_hours,
        capacity_bytes=usual.capacity_bytes,
        bit_error=usual.bit_error,
        bandwidth_bytes_per_second=usual.bandwidth_bytes_per_second,
        network_bytes_per_second=usual.network_bytes_per_second,
        detect_hours=usual.detect_hours,
        lifetime=str(life),
        repair_time=str(repair),
        overhead=code.n / code.k,
        nines_range=nines_range(system, risk, _FOR_THE_RANGE, assessed=risk.model == "lumped"),
        interval=interval,
        seed=seed,
        assumptions=(*assumptions, _ASSUMED_BY[risk.model]),
        roles=roles_to_show(code, roles),
        warnings=tuple(warnings),
    )
    if plot is not None:
        plot_reliability([result], plot)
    return result


def _model_for(asked: str, life: Law, repair: Law) -> str:
    """Return the model that can do what is asked, or raise."""
    if asked not in MODELS:
        raise AnalysisError(f"the model must be one of {', '.join(MODELS)}, not {asked!r}")
    if life.kind not in ("exponential", "weibull"):
        raise AnalysisError(f"the lifetime must be exponential or weibull:SHAPE, not {life}")
    if life.kind == repair.kind == "exponential":
        return asked
    if asked not in ("auto", "simulation"):
        raise AnalysisError("the chains have exponential times only; other laws need the simulation model")
    return "simulation"


def _solve(code: Code, system: System, model: str) -> Risk:
    if model in ("five-state", "published"):
        if not system.is_ideal:
            raise AnalysisError(
                f"the {model} model has equal, independent drives that read perfectly; leave out the model"
            )
        return five_state_risk(code, Mission.of(system.with_one_repair_time().hardware, system.years), model)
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

    return simulate_hardware(system, seed, life, repair, progress)


def _warnings(code: Code, system: System, model: str, capacity_alone: bool) -> Iterator[str]:
    """Yield a sentence for each input that the figures leave out."""
    for name in fatal_domains(system.stripes, system.hardware):
        if system.hardware.domains[name].afr is None:
            yield f"{code} loses data with {name} alone, which has no AFR and so is not in the nines"
    if model == "lumped" and not system.is_ideal:
        yield "unequal drives, domains and sector errors cannot be lumped, so another model is used"
    if capacity_alone and system.reads_perfectly:
        yield "the capacity changes nothing without a bit error rate or a bandwidth"
