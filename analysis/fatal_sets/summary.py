"""`patterns`: a code's fatal sets, counted by size, with the minimal ones named."""

from dataclasses import dataclass, field
from math import comb

import codes
from analysis.errors import AnalysisError
from analysis.fatal_sets.engines import exact_counts, known_counts
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.fatal_sets.set_types import type_of
from analysis.public import ShortRepr, takes_numpy_integers
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code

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


@takes_numpy_integers
def patterns(
    code: Code | str,
    max_failures: int = 4,
    *,
    engine: str = "auto",
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Patterns:
    """Return what `analysis.patterns` does for a code with no hardware."""
    code, seed = codes.parse(code), choose_seed(seed)
    check_max_failures(max_failures)
    largest = min(max_failures, code.n)
    exact, used = exact_counts(code, largest, engine, progress)
    furthest = exact if any(exact) else max(exact, known_counts(code)[0], key=len)
    tolerates = furthest.count(0) - 1
    estimated, sampled = _sample(code, len(exact), largest, seed) if len(exact) <= largest else ((), ())
    minimal, minimal_up_to = _minimal(code, tolerates + 1, largest)
    return Patterns(
        code=code.spec,
        drives=code.n,
        tolerates=tolerates,
        tolerates_bound=not any(furthest) and all(len(s.drives) > tolerates + 1 for s in minimal),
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


def _sample(code: Code, first: int, last: int, seed: int) -> tuple[tuple[int, ...], tuple[Estimate, ...]]:
    """Estimate the counts for sizes `first` to `last`, with Clopper-Pearson intervals."""
    from scipy.stats import binomtest

    from analysis.fatal_sets.enumeration import sample_fatal

    parities = code.n - code.k
    deepest = min(last, parities)
    samples = min(10**6, _SAMPLING_WORK // (deepest**2 * parities))
    hits = sample_fatal(code, deepest, samples, seed)
    counts, estimates = [], []
    for size in range(first, deepest + 1):
        sets = comb(code.n, size)
        low, high = binomtest(hits[size], samples).proportion_ci()
        counts.append(sets * hits[size] // samples)
        bounds = min(counts[-1], int(sets * low)), min(sets, max(counts[-1], int(sets * high) + 1))
        estimates.append(Estimate(size, samples, bounds))
    return (*counts, *(comb(code.n, size) for size in range(deepest + 1, last + 1))), tuple(estimates)
