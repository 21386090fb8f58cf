"""Hold the exact Markov chain against histories of failures and repairs on real bytes.

At real rates no affordable history would lose data. So repairs are slowed until up to a third do.
"""

from collections.abc import Iterator

from analysis.code_rating.reliability import reliability
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import Mission
from codes import Code
from entangle.lab.crosschecks.result import Check, equal
from entangle.lab.experiments.lifetimes import fits_chain, run_lifetimes

_FAILURES = (8, 16, 32, 64)
"""The mean numbers of failures in a history that are tried, until enough histories lose data."""

_LEAST_LOSS, _MOST_LOSS = 0.15, 1 / 3


def _stress(code: Code, mttf_hours: float) -> tuple[int, float, float]:
    """Return the failures in a history, its years and the MTTR. Most repairs end within a history."""
    for failures in _FAILURES:
        hours = failures * mttf_hours / code.n
        years, mttr_hours = hours / HOURS_PER_YEAR, min(0.9 * mttf_hours, hours / 4)
        while True:
            rough = reliability(code, mttf_hours=mttf_hours, mttr_hours=mttr_hours, years=years)
            if rough.loss_probability <= _MOST_LOSS or mttr_hours < mttf_hours / 1e4:
                break
            mttr_hours /= 1.3
        if rough.loss_probability >= _LEAST_LOSS:
            break
    return failures, years, mttr_hours


def lifetime_checks(code: Code, mttf_hours: float, histories: int, seed: int) -> Iterator[Check | str]:
    """Yield each check, or the reason why it cannot be made. Longer histories are fewer than `histories`."""
    failures, years, mttr_hours = _stress(code, mttf_hours)
    histories = max(5, histories * _FAILURES[0] // failures)
    hardware = Mission(mttf_hours, mttr_hours).hardware
    seen = run_lifetimes(code, hardware, years, histories, seed, lambda done: None)
    yield equal("lifetimes: lose bytes as the rank says, tried", histories - seen.mispredicted, histories)
    yield equal("lifetimes: wrong bytes rebuilt or returned, allowed", seen.wrong_bytes, 0)
    if seen.predicted_probability is None:
        yield "Lifetimes against the chain: it has too many states."
        return
    yield Check(
        "lifetimes: share that lose bytes, exact chain",
        seen.lost / histories,
        seen.predicted_probability,
        fits_chain(seen),
        f"four standard errors, for {histories} histories of {years:.3g} years at MTTR {mttr_hours:,.0f} h",
    )
