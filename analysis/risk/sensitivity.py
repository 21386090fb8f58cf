"""`nines_range`: how far the nines move with the failure rates, which are known only roughly."""

import math
from dataclasses import replace
from typing import Any

from analysis.hardware.description import Hardware, rates_of
from analysis.risk.assess import QUICK, Effort, assess
from analysis.risk.measures import Risk, risk_from_losses
from analysis.risk.pool import Pool
from analysis.risk.system import System

FACTORS = (2.605, 0.1173)
"""The 95% and 5% points of a gamma distribution with shape 1.5 and mean 1. The shape is a judgement."""


def nines_range(
    system: System | Pool, risk: Risk, effort: Effort = QUICK, assessed: bool = True
) -> tuple[float, float]:
    """Return the system's nines with all its failure rates at each of the `FACTORS`, lowest first.

    Unless `assess` itself gave the `risk` with this effort, the nines move by as much as its figures do.
    """

    def rate(factor: float) -> Risk:
        if isinstance(system, Pool):
            return assess(replace(system, mttf_hours=system.mttf_hours / factor))
        return assess(replace(system, hardware=_scaled(system.hardware, factor)), effort)

    high, low = map(rate, FACTORS)
    if assessed:
        return high.nines, low.nines
    scale = _losses(risk) / _losses(rate(1))
    worst, best = (risk_from_losses(scale * _losses(each), 0, risk.years, "").nines for each in (high, low))
    return worst, best


def _losses(risk: Risk) -> float:
    """Return the rate of first loss, added up over the mission."""
    return -math.log1p(-min(risk.loss_probability, 1 - 1e-16))


def _scaled(hardware: Hardware, factor: float) -> Hardware:
    def each(records: Any) -> dict[str, Any]:
        return {name: replace(own, afr=own.afr and own.afr * factor) for name, own in records.items()}

    afr = (rates_of(hardware).afr or 0) * factor
    return replace(hardware, afr=afr, drives=each(hardware.drives), domains=each(hardware.domains))
