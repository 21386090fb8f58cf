"""Repair times that follow a code's reads, where the hardware has a bandwidth in place of an MTTR.

While the drives F are down, each comes back in detect + capacity · max(1/bandwidth, R(F)/network), where R(F)
is the fewest blocks of a stripe that determine them all. The exact chain follows R from state to state. The
other methods take one repair time, at which the small fatal sets are as likely to fail as in that chain.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache

from analysis.fatal_sets.minimal import small_fatal_sets
from analysis.hardware.description import DriveRates, Hardware, rates_of, repair_hours
from codes import Code

_SETS_FOUND, _SEARCH_STEPS, _PLANS = 1000, 5000, 600
"""The budgets for finding the smallest fatal sets, and for planning the repairs of their subsets."""

_ALL_ORDERS = 6
"""A larger set is taken to fail in one arbitrary order."""


def timed(hardware: Hardware, codes: Iterable[Code], slowest: bool = False) -> Hardware:
    """Return the hardware with an MTTR wherever it has a bandwidth: the longest that any of the codes needs.

    With `slowest` it is that of the costliest repair on the way to a loss, which errs on the safe side.
    """
    if not any(each.bandwidth_bytes_per_second for each in (hardware, *hardware.drives.values())):
        return hardware
    codes = set(codes)

    def times(alias: str | None) -> dict[str, float | None]:
        rates = rates_of(hardware, alias)
        hours = max(mean_repair_hours(code, rates, slowest) for code in codes)
        cleared = ("bandwidth_bytes_per_second", "network_bytes_per_second", "detect_hours")
        return {"mttr_hours": hours, **dict.fromkeys(cleared)}

    drives = {alias: replace(own, **times(alias)) for alias, own in hardware.drives.items()}  # type: ignore[arg-type]
    return replace(hardware, drives=drives, **times(None))  # type: ignore[arg-type]


def reads_matter(code: Code, rates: DriveRates) -> bool:
    """Whether some repairs of the code take longer than others on drives with these figures."""
    return code.proven_tolerance < code.n - code.k and repair_hours(rates, 1) < repair_hours(rates, code.k)


def has_typical_repairs(code: Code) -> bool:
    """Whether the smallest fatal sets are within reach. If not, every repair is taken to read k blocks."""
    return bool(_sample_of_smallest_sets(code))


def mean_repair_hours(code: Code, rates: DriveRates, slowest: bool = False) -> float:
    """Return the one repair time that stands for all of a code's, or the `slowest` that matters.

    To first order, a loss is a smallest fatal set that fails drive by drive, and its rate is the product of
    the repair times on the way. The result gives the same mean product.
    """
    sets = _sample_of_smallest_sets(code) if reads_matter(code, rates) else ()
    if not sets or len(sets[0]) < 2:
        return repair_hours(rates, code.k)
    times = set()

    @cache
    def mean_product(failed: frozenset[int]) -> float:
        """The mean over the orders in which these drives can fail, with their own repair time."""
        times.add(hours := repair_hours(rates, reads_for(code, failed)))
        return hours * (before(failed) if len(failed) > 1 else 1.0)

    def before(failed: frozenset[int]) -> float:
        lasts = sorted(failed) if len(sets[0]) <= _ALL_ORDERS else [sorted(failed)[sum(failed) % len(failed)]]
        return sum(mean_product(failed - {last}) for last in lasts) / len(lasts)

    product = sum(map(before, sets)) / len(sets)
    return max(times) if slowest else float(product ** (1 / (len(sets[0]) - 1)))


@lru_cache(maxsize=2**16)
def reads_for(code: Code, failed: frozenset[int]) -> int:
    """Return the fewest blocks of a stripe that are found to determine the roles at these positions."""
    return len(code.repair_plan([code.drives[role] for role in failed]).reads)


@lru_cache(maxsize=256)
def _sample_of_smallest_sets(code: Code) -> tuple[frozenset[int], ...]:
    """Return as many of the smallest fatal sets, evenly spaced, as the budget allows."""
    sets = [frozenset(roles) for roles in small_fatal_sets(code, 0, _SETS_FOUND, _SEARCH_STEPS)]
    size = len(sets[0]) if sets else 0
    count = min(len(sets), _PLANS >> size if size <= _ALL_ORDERS else _PLANS // 4 // size)
    return tuple(sets[number * len(sets) // count] for number in range(count))
