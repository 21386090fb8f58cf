"""`reliability`: one entry point to the five models. Those that need numba load it when they run."""

import math
import os
from dataclasses import replace
from pathlib import Path

import codes
from analysis.errors import AnalysisError, require_positive
from analysis.fatal_sets.engines import exact_counts, known_counts
from analysis.fatal_sets.formulas import published_counts
from analysis.hardware.assumptions import is_ideal, require_capacity
from analysis.hardware.description import Hardware, as_hardware, rates_of, with_defaults
from analysis.laws.distributions import Law, parse_law
from analysis.markov.five_state import solve_five_state
from analysis.markov.loss import LONGEST_HOURS, Loss, Mission, clamped
from analysis.markov.lumped import lumped_levels, lumped_loss, mean_hours_to_loss
from analysis.public import takes_numpy_integers
from analysis.quantities import HOURS_PER_YEAR
from analysis.reliability_models.on_hardware import reliability_on_hardware
from analysis.reliability_models.plots import plot_reliability
from analysis.reliability_models.result import Reliability
from analysis.report.figures import check_figure_path
from analysis.risk.assessment import NO_CHAIN, NO_STATES, assess_code, fatal_domains
from analysis.risk.causes import DRIVES, Cause
from analysis.risk.codewords import Codeword
from analysis.risk.roles import by_role
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code

MODELS = {
    "lumped": "Survived sets of one size count as equally likely.",
    "exact": "Each survived set of drives is a state of its own.",
    "five-state": "A fifth failure always loses data, and the loss probability is 1 - exp(-time / MTTDL).",
    "published": "The paper's counts are used, errors included, and a fifth failure always loses data.",
    "simulation": "Drives start new. The MTTDL is the one that a constant loss rate would imply.",
}
"""Each model, and what it assumes beyond the rest."""


@takes_numpy_integers
def reliability(
    code: Code | str,
    *,
    mttf_hours: float | None = None,
    afr: float | None = None,
    mttr_hours: float | None = None,
    years: float = 5.0,
    model: str = "lumped",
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

    `model` is `lumped`, `exact`, `five-state`, `published` or `simulation`. Only the last takes other
    laws than `exponential`, such as `lifetime="weibull:1.2"` and `repair_time="fixed"`.

    The rates, `capacity_bytes` and `bit_error` override the defaults of the `hardware`; without it, both
    rates are needed. Unequal drives, domains and sector errors cannot be lumped, so for them the default
    model is `exact` where that is within reach, and a `long-run` bound elsewhere.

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
    default = rates_of(described)
    if mttf_hours is None:
        mttf_hours = HOURS_PER_YEAR / default.afr if default.afr else math.inf
    mttr_hours = (default.mttr_hours or 0.0) if mttr_hours is None else mttr_hours
    # The drives of a description may never fail by themselves, as when they are folders on one disk.
    mission = Mission(mttf_hours if hardware is None else min(mttf_hours, LONGEST_HOURS), mttr_hours, years)
    described = with_defaults(
        described,
        afr=HOURS_PER_YEAR / mttf_hours,
        mttr_hours=mttr_hours,
        capacity_bytes=capacity_bytes,
        bit_error=bit_error,
    )
    require_capacity(described)
    described, roles = by_role(code, described, years)
    if is_ideal(described) and described.afr:
        result = _of_ideal_drives(code, mission, model, life, repair, seed, progress)
    elif life.kind == repair.kind == "exponential":
        result = reliability_on_hardware(code, described, mission, model, seed)
    else:
        raise AnalysisError(
            "unequal drives, domains and sector errors are modelled with exponential times only"
        )
    unrated = tuple(
        f"{code} loses data with {name} alone, which has no AFR and so is not in the nines"
        for name in fatal_domains([Codeword(code, code.drives, frozenset())], described)
        if described.domains[name].afr is None
    )
    result = replace(result, mttf_hours=mttf_hours, roles=roles, warnings=result.warnings + unrated)
    if plot is not None:
        plot_reliability([result], plot)
    return result


def _of_ideal_drives(
    code: Code, mission: Mission, model: str, life: Law, repair: Law, seed: int | None, progress: Progress
) -> Reliability:
    assumptions = [
        f"Drives fail independently and whole, with {life} lifetimes. There are no sector errors.",
        f"Each repair starts at once and runs beside the others, with {repair} times.",
        MODELS[model],
    ]
    afr = HOURS_PER_YEAR / mission.mttf_hours
    warnings: tuple[str, ...] = ()
    if model == "simulation":
        from analysis.markov.simulation import simulate_loss
        from analysis.reliability_models.aging import aging_notes, mission_afr

        seed = choose_seed(seed)
        probability, interval = simulate_loss(code, mission, life, repair, seed, progress)
        loss = clamped(probability)
        told = probability > 0 and interval[1] < 1  # A loss that may be certain says nothing of how soon.
        mttdl_hours = -mission.hours / math.log1p(-probability) if told else math.nan
        if life.kind != "exponential":
            afr = mission_afr(life, mission)
            stated, warnings = aging_notes(life, mission, afr)
            assumptions += [stated, "The EAFDL is that of drives which have this AFR at every age."]
    elif life.kind == repair.kind == "exponential":
        seed = interval = None
        loss, mttdl_hours = _solve(code, mission, model)
    else:
        raise AnalysisError(
            f"the {model} model has exponential times only; other laws need the simulation model"
        )
    effort = NO_CHAIN if 2**code.n <= NO_CHAIN.states else NO_STATES
    eafdl = assess_code(code, Hardware(afr=afr, mttr_hours=mission.mttr_hours), mission.years, effort).eafdl
    return Reliability(
        code=code.spec,
        model=model,
        mttf_hours=mission.mttf_hours,
        mttr_hours=mission.mttr_hours,
        years=mission.years,
        mttdl_hours=mttdl_hours,
        loss_probability=loss.probability,
        nines=loss.nines,
        bound=loss.bound,
        interval=interval,
        seed=seed,
        assumptions=tuple(assumptions),
        eafdl=eafdl,
        causes=(Cause(DRIVES, 1.0),),
        warnings=warnings,
    )


def _solve(code: Code, mission: Mission, model: str) -> tuple[Loss, float]:
    if model == "lumped":
        fatal = known_counts(code)[0]
        return lumped_loss(code.n, fatal, mission), mean_hours_to_loss(lumped_levels(code.n, fatal, mission))
    if model == "exact":
        from analysis.markov.exact import solve_exact

        return solve_exact(code, mission)
    if model == "published":
        if not (counts := published_counts(code)):
            raise AnalysisError(
                f"the paper has mirror:N, open:N and closed:N for N of 3 or more, not {code}; "
                "the five-state model is its chain for any code"
            )
        return solve_five_state(code.n, counts, mission)
    largest = min(4, code.n)
    fatal = exact_counts(code, largest, "auto", no_progress)[0]
    counts = {size: fatal[size] if size < len(fatal) else math.comb(code.n, size) for size in range(5)}
    loss, mttdl_hours = solve_five_state(code.n, counts, mission)
    return clamped(loss.probability, loss.bound or len(fatal) <= largest), mttdl_hours
