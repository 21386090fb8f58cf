"""Choose between the exact engines by the work that each would take. numba loads only if needed."""

from contextlib import suppress
from functools import lru_cache
from math import comb

from analysis.errors import AnalysisError, Refused
from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.runs import Progress, no_progress
from codes import Code

ENGINES = ("auto", "counting", "enumeration")

_FEW_STEPS, _MANY_STEPS = 12_000, 600_000
_LITTLE_WORK, _MUCH_WORK = 2 * 10**8, 5 * 10**9
"""Enumeration's budgets, in sets times the cost of one: tenths of a second, and some seconds."""


def known_counts(code: Code) -> tuple[int, ...]:
    """Return the exact counts of fatal sets for as many sizes as come cheaply."""
    return _cheap_counts(code)[0]


@lru_cache(maxsize=64)
def furthest_counts(code: Code) -> tuple[int, ...]:
    """Return all the exact counts that some seconds of work give."""
    return exact_counts(code, code.n, "auto", no_progress)[0]


@lru_cache(maxsize=1024)
def _cheap_counts(code: Code) -> tuple[tuple[int, ...], str]:
    fatal = count_fatal(code, steps=_FEW_STEPS)
    if len(fatal) <= code.n and code.n > 40:  # Enumeration would not get far.
        fatal = count_fatal(code, steps=_MANY_STEPS // 3)
    reach = _enumerable(code, _LITTLE_WORK)
    if reach < len(fatal):
        return fatal, "counting"
    from analysis.fatal_sets.enumeration import enumerate_fatal

    return enumerate_fatal(code, reach), "enumeration"


def exact_counts(code: Code, largest: int, engine: str, progress: Progress) -> tuple[tuple[int, ...], str]:
    """Return exact counts up to size `largest`, and the engine used. Only `auto` may stop short."""
    if engine not in ENGINES:
        raise AnalysisError(f"the engine must be one of {', '.join(ENGINES)}, not {engine!r}")
    fatal, used = _cheap_counts(code) if engine == "auto" else ((), engine)
    reach = min(largest, _enumerable(code, _MUCH_WORK))
    if len(fatal) <= largest and (engine == "counting" or (engine == "auto" and reach < largest)):
        counted = count_fatal(code, largest, steps=_MANY_STEPS)
        fatal, used = (counted, "counting") if len(counted) > len(fatal) else (fatal, used)
    limit = {"auto": largest, "counting": len(fatal) - 1, "enumeration": reach}[engine]
    if limit < largest:
        raise Refused(
            f"{engine} reaches sets of up to {limit} drives of {code}, not {largest}; "
            "ask for fewer failures, or leave the engine on auto, which samples the rest"
        )
    if len(fatal) <= reach:
        from analysis.fatal_sets.enumeration import enumerate_fatal

        fatal, used = enumerate_fatal(code, reach, progress), "enumeration"
    listed = _extended_by_listing(code, fatal, largest)
    return listed[: largest + 1], used if listed == fatal else f"{used} and listing"


def _extended_by_listing(code: Code, fatal: tuple[int, ...], largest: int) -> tuple[int, ...]:
    """Count on up to the smallest fatal size. Its fatal sets are all minimal, so a search can list them."""
    search = MinimalSets(code, steps=_MANY_STEPS)
    with suppress(OutOfSteps):
        while len(fatal) <= largest and not any(fatal):
            fatal += (sum(1 for _ in search.of_size(len(fatal))),)
    return fatal


def _enumerable(code: Code, work: int) -> int:
    parities = code.n - code.k
    for size in range(1, parities + 1):
        work -= comb(code.n, size) * (parities + 8)
        if work < 0:
            return size - 1
    return code.n
