"""Hold the fast route for real hardware against the reference chain and a simulation."""

import math
from collections.abc import Iterator
from dataclasses import replace

from analysis.code_rating.simulation.hardware import simulate_hardware
from analysis.errors import Refused
from analysis.hardware import Domain, DriveRates, Hardware
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.assess import NO_CHAIN, NO_LUMPING, NO_STATES, THOROUGH, assess
from analysis.risk.system import Mission, System
from analysis.risk.unit_states.units import Units
from codes import Code
from entangle.lab.crosschecks.result import Check, near

_BELOW, _ABOVE = 10**0.01, 10**0.05
"""How far the fast route may be from the chain, where units are seldom down: 0.01 nines, and 0.05."""


def sample_hardware(code: Code, mission: Mission) -> Hardware:
    """Return hardware with one of everything: an old drive, two domains that overlap, and sector errors."""
    afr, (first, *others) = HOURS_PER_YEAR / mission.mttf_hours, code.drives
    domains = {"host": (first, others[-1]), "batch": (others[0], others[-1])}
    return Hardware(
        afr=afr,
        mttr_hours=mission.mttr_hours,
        capacity_bytes=4 * 10**12,
        bit_error=1e-15,
        drives={first: DriveRates(afr=3 * afr)},
        domains={name: Domain(drives, afr / 100, 2 * mission.mttr_hours) for name, drives in domains.items()},
    )


def hardware_checks(code: Code, hardware: Hardware, mission: Mission, seed: int) -> Iterator[Check | str]:
    """Yield each check, or the reason why it cannot be made. `hardware` names the drives by their roles."""
    if (given := System.of_code(code, hardware, mission.years)).repairs_vary:
        yield from _reads_check(given)
    system = given.with_one_repair_time()
    hardware, units = system.hardware, Units(system)
    slowest = 1 / float(units.repair_rates.min(initial=math.inf))
    # The fast route counts a loss again each time that it recurs, which takes a failure during a repair.
    load = float(units.failure_rates.sum()) * slowest
    fast, best = assess(system, NO_CHAIN), assess(system, NO_LUMPING)
    if best.bound:
        yield f"The exact model of the hardware: {code} is too large for it."
    else:
        yield _against_chain(
            "on hardware: long-run, exact", fast.loss_probability, best.loss_probability, load
        )
        perfect = replace(
            hardware,
            bit_error=None,
            rot=None,
            drives={name: replace(own, bit_error=None, rot=None) for name, own in hardware.drives.items()},
        )
        walk, chain = (assess(replace(system, hardware=perfect), each) for each in (NO_STATES, NO_LUMPING))
        if not chain.bound:
            name = "on hardware that reads perfectly: walk along the drives, exact"
            yield _against_chain(name, walk.loss_probability, chain.loss_probability, load)
    try:
        estimate, (low, _) = simulate_hardware(system, seed, aim=0.1)
    except Refused as refusal:
        yield f"The simulation of the hardware: {refusal}."
        return
    simulated = estimate.loss_probability
    if (noise := 2 * (1 - low / simulated)) >= 1:
        yield "The simulation of the hardware: its interval is too wide to tell anything."
        return
    # The bound takes the long-run rate, to which a mission takes some repair times to rise.
    factor, ratio = 1 + noise + 3 * slowest / mission.hours, fast.loss_probability / simulated
    loose = best.bound or fast.loss_probability > _ABOVE * best.loss_probability
    why = f"{100 * (factor - 1):.2g}%: four standard errors, plus the healthy start"
    agree = ratio * factor * _BELOW >= 1 and (loose or ratio <= factor * _ABOVE)
    tolerance = f"{why}; {'one way, as one side is a bound' if loose else 'and as for the exact model'}"
    yield Check(
        "loss probability on hardware: long-run, simulation",
        fast.loss_probability,
        simulated,
        agree,
        tolerance,
    )


def _reads_check(system: System) -> Iterator[Check | str]:
    """Hold the one repair time that stands for all against the chain that follows each state's reads."""
    ideal = replace(system, hardware=replace(system.hardware, drives={}, domains={}, bit_error=0, rot=0))
    one_time, chain = assess(ideal, THOROUGH), assess(ideal, NO_LUMPING)
    if one_time.bound or chain.bound:
        yield "Repair times that follow the reads: the code is too large for the exact model."
    else:
        name = "loss probability with repair times from the reads: lumped, exact"
        yield near(name, one_time.loss_probability, chain.loss_probability, _ABOVE - 1, "0.05 nines")


def _against_chain(name: str, fast: float, chain: float, load: float) -> Check:
    agree = chain / _BELOW <= fast <= chain * _ABOVE * (1 + load)
    why = f"0.01 nines less risk, or 0.05 nines and {100 * load:.2g}% more: the failures in one repair"
    return Check(f"loss probability {name}", fast, chain, agree, why)
