"""The AFR that new drives really have during a mission, when their failure rate changes with age."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from analysis.laws.distributions import Law
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import Mission

_STEPS = 2000
_MANY_LIVES = 200
_FAR = 1.5


def mission_afr(law: Law, mission: Mission) -> float:
    """Return the mean failures for each drive and year, if drives start new and are replaced by new ones."""
    lives = mission.hours / mission.mttf_hours
    if lives > _MANY_LIVES:
        return HOURS_PER_YEAR / mission.mttf_hours
    # The renewal equation M(t) = F(t) + ∫ F(t − x) dM(x), by the midpoint rule, with time in mean lives.
    ends = np.arange(1, _STEPS + 1) * lives / _STEPS
    failed, at_middles = _failed_by(law, ends), _failed_by(law, ends - lives / _STEPS / 2)
    renewals, total = np.zeros(_STEPS), 0.0
    for step in range(_STEPS):
        again = at_middles[step:0:-1] @ renewals[:step]
        renewals[step] = (failed[step] + again - total) / (1 - at_middles[0])
        total += renewals[step]
    return float(total) / mission.years


def _failed_by(law: Law, lives: NDArray[np.floating]) -> NDArray[np.float64]:
    if law.kind == "fixed":
        return (lives >= 1).astype(float)
    if law.kind == "gamma":
        return np.asarray(gammainc(law.shape, law.shape * lives))
    return np.asarray(-np.expm1(-((lives * law.standard_mean) ** law.shape)))


def aging_notes(law: Law, mission: Mission) -> tuple[str, tuple[str, ...]]:
    """Return the sentence that states the real AFR, and a warning if it is far from the one given."""
    afr, given = mission_afr(law, mission), HOURS_PER_YEAR / mission.mttf_hours
    real = f"an AFR of {100 * afr:.2g}%" if afr < 0.1 else f"an AFR of {100 * afr:.0f}%"
    stated = f"With {law} lifetimes, new drives have {real} during these {mission.years:g} years."
    if given / _FAR <= afr <= given * _FAR:
        return stated, ()
    return stated, (
        f"the AFR of {100 * given:.3g}% only sets the mean life, {1 / given:.3g} years. {stated} "
        f"So the nines are {'higher' if afr < given else 'lower'} than those of drives that fail at "
        f"{100 * given:.3g}% a year",
    )
