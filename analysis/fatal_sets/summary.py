"""`patterns`: a code's fatal sets, counted by size, with the minimal ones named."""

from collections import Counter
from dataclasses import dataclass, field
from math import comb

from analysis.errors import AnalysisError
from analysis.fatal_sets.engines import exact_counts, known_counts
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.fatal_sets.set_types import type_of
from analysis.intervals import binomial_interval
from analysis.runs import Progress
from codes import Code
from codes.short_repr import ShortRepr

MAX_LISTED = 10_000
_SAMPLING_WORK = 4 * 10**9


@dataclass(frozen=True)
class MinimalSet:
    """A fatal set with no fatal subset."""

    drives: tuple[str, ...]
    type: str


@dataclass(frozen=True)
class Estimate:
    """95% bounds on the number of fatal sets of `failures` drives, from `samples` random sets."""

    failures: int
    samples: int
    interval: tuple[int, int]


@dataclass(frozen=True, repr=False)
class Patterns(ShortRepr):
    """`fatal[f]` counts the fatal sets of f drives: exactly, unless `sampled` has an entry for f.

    Any `tolerates` drives may fail; if `tolerates_bound`, perhaps more may. `minimal` is smallest first,
    and complete for sets of up to `minimal_up_to` drives. `repair_reads` has the blocks that are read to
    repair each drive when it alone has failed, or None for a drive that nothing protects.

    With hardware, `fatal_domains` are those whose loss alone destroys data, if its drives have these `roles`.
    """

    code: str
    drives: int
    tolerates: int
    tolerates_bound: bool
    fatal: tuple[int, ...]
    minimal: tuple[MinimalSet, ...]
    minimal_up_to: int
    engine: str
    sampled: tuple[Estimate, ...]
    seed: int | None
    repair_reads: dict[str, int | None] = field(default_factory=dict, hash=False)
    fatal_domains: tuple[str, ...] = ()
    roles: dict[str, str] = field(default_factory=dict, hash=False)


def summarize(code: Code, max_failures: int, engine: str, seed: int, progress: Progress) -> Patterns:
    """Return the fatal sets of up to `max_failures` drives of a code with no hardware."""
    check_max_failures(max_failures)
    largest = min(max_failures, code.n)
    exact, used = exact_counts(code, largest, engine, progress)
    furthest = exact if any(exact) else max(exact, known_counts(code), key=len)
    minimal, minimal_up_to = _minimal(code, furthest.count(0), largest)
    # A listed set, or a complete list with none, settles what the counts leave open.
    tolerates = furthest.count(0) - 1
    if not any(furthest):
        tolerates = max(tolerates, len(minimal[0].drives) - 1 if minimal else minimal_up_to)
    estimated, sampled = _sample(code, exact, minimal, largest, seed) if len(exact) <= largest else ((), ())
    return Patterns(
        code=code.spec,
        drives=code.n,
        tolerates=tolerates,
        tolerates_bound=not any(furthest) and not minimal,
        fatal=exact + estimated,
        minimal=minimal,
        minimal_up_to=minimal_up_to,
        engine=used,
        sampled=sampled,
        seed=seed if sampled else None,
        repair_reads=repair_reads(code),
    )


def repair_reads(code: Code) -> dict[str, int | None]:
    """Return the blocks read to repair each drive alone, or None where that cannot be done."""
    if code.proven_tolerance == code.n - code.k:  # This saves building the matrix.
        return dict.fromkeys(code.drives, code.k)
    return {
        drive: len(code.repair_plan([drive]).reads) if code.survives([drive]) else None
        for drive in code.drives
    }


def check_max_failures(max_failures: int) -> None:
    """Raise unless it is a number of drives."""
    if not isinstance(max_failures, int) or max_failures < 0:
        raise AnalysisError(f"max_failures must be a whole number, 0 or more, not {max_failures!r}")


def _minimal(code: Code, smallest: int, largest: int) -> tuple[tuple[MinimalSet, ...], int]:
    first, rest = MinimalSets(code, steps=600_000), MinimalSets(code, steps=100_000)
    found: list[tuple[str, ...]] = []
    complete = min(smallest - 1, largest)
    try:
        for size in range(smallest, largest + 1):
            for drives in (first if size == smallest else rest).of_size(size):
                if len(found) == MAX_LISTED:
                    raise OutOfSteps
                found.append(drives)
            complete = size
    except OutOfSteps:
        pass  # `complete` says how far the list goes.
    found.sort(key=lambda drives: (len(drives), [code.index(drive) for drive in drives]))
    return tuple(MinimalSet(drives, type_of(code, drives)) for drives in found), complete


def _sample(
    code: Code, exact: tuple[int, ...], minimal: tuple[MinimalSet, ...], last: int, seed: int
) -> tuple[tuple[int, ...], tuple[Estimate, ...]]:
    """Estimate the counts after the `exact` ones up to size `last`, with Clopper-Pearson intervals.

    Neither goes below what the exact counts and the `minimal` sets prove.
    """
    from analysis.fatal_sets.enumeration import sample_fatal

    parities = code.n - code.k
    deepest = min(last, parities)
    samples = min(10**6, _SAMPLING_WORK // (deepest**2 * parities))
    hits = sample_fatal(code, deepest, samples, seed)
    counts, estimates, least = [], [], exact[-1]
    listed = Counter(len(found.drives) for found in minimal)
    for size in range(len(exact), deepest + 1):
        sets = comb(code.n, size)
        # A fatal set stays fatal with any other drive, and a larger set can come from `size` smaller ones.
        least = -(-least * (code.n - size + 1) // size) + listed[size]
        least = max([least, *(comb(code.n - small, size - small) for small in listed if small <= size)])
        low, high = binomial_interval(hits[size], samples)
        counts.append(count := max(least, sets * hits[size] // samples))
        bounds = max(least, min(count, int(sets * low))), min(sets, max(count, int(sets * high) + 1))
        estimates.append(Estimate(size, samples, bounds))
    return (*counts, *(comb(code.n, size) for size in range(deepest + 1, last + 1))), tuple(estimates)
