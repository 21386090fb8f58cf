"""`assess`: the risk to a system, by the best method that the effort allows.

`docs/risk.md` explains the model and the methods. Importing this module loads no numpy.
"""

from dataclasses import dataclass, replace
from typing import overload

from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.engines import furthest_counts, known_counts
from analysis.hardware.description import rates_of
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.direct_path import PoolRisk, direct_path_risk, risk_from_group
from analysis.risk.lumped import Counter, lumped_risk
from analysis.risk.measures import Risk
from analysis.risk.pool import Pool
from analysis.risk.repair_times import has_typical_repairs
from analysis.risk.system import System


@dataclass(frozen=True)
class Effort:
    """The most work that each method may do. A method that gets none is not used."""

    counters: tuple[Counter, ...]
    """Ways to count a code's fatal sets for the lumped chain, tried in turn until one goes far enough."""
    states: int
    """The sets of drives and domains to list."""
    chain_work: float
    """The exact chain's steps times its transitions."""
    cases: int = 2**13
    """The combinations of domains to tell apart outside the listed states."""
    listing_steps: int = 2000
    """The search for minimal fatal sets, which tell the lumped chain how much a loss takes."""


QUICK = Effort((count_fatal,), 2**12, 6e6)
"""Some hundredths of a second, and no numba."""

SEARCH = Effort((known_counts,), QUICK.states, QUICK.chain_work, listing_steps=0)
"""For the nines of many candidates."""

THOROUGH = Effort((known_counts, furthest_counts), 2**16, 4e8, 2**15, 10_000)
"""Up to some seconds. The chain is solved for 16 units, and for more if their other states are too rare."""

NO_LUMPING = replace(THOROUGH, counters=())
EVERY_STATE = Effort((), 2**18, 4e9, THOROUGH.cases)
"""All the states of 18 units."""

NO_CHAIN = Effort((), QUICK.states, 0)
NO_STATES = Effort((), 1, 0)
"""Each codeword is taken alone, by the walk along its drives."""


@overload
def assess(system: Pool, effort: Effort = QUICK) -> PoolRisk: ...
@overload
def assess(system: System, effort: Effort = QUICK) -> Risk: ...
def assess(system: System | Pool, effort: Effort = QUICK) -> Risk:
    """Return the risk to a system. The result names the method, and says whether it is exact or a bound."""
    if isinstance(system, Pool):
        return (
            risk_from_group(system, assess(system.group, effort))
            if system.group
            else direct_path_risk(system)
        )
    if effort.counters and system.is_ideal and not any(each.erased for each in system.stripes):
        plain = system.with_one_repair_time()
        usual = rates_of(plain.hardware)
        if (usual.afr or 0) * (usual.mttr_hours or 0) < HOURS_PER_YEAR:  # Drives are up more than down.
            risk = lumped_risk(plain, effort.counters, effort.listing_steps)
            if not system.repairs_vary:
                return risk
            known = all(has_typical_repairs(each.code) for each in system.stripes)
            return replace(risk, exact=False, bound=risk.bound or not known)
    from analysis.risk.unit_states.method import unit_states_risk

    return unit_states_risk(system, effort.states, effort.chain_work, effort.cases)
