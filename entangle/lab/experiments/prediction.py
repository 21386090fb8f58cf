"""Whether a trial must lose data, and the exact probability over all trials. No bytes are involved.

Ways to place bad blocks are counted with polynomials: the coefficient of x^j is the number of ways to spoil
j blocks and lose nothing. Segments are independent, so their polynomials multiply.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product, zip_longest
from math import comb

from analysis.fatal_sets.counting import convolve
from analysis.fatal_sets.engines import exact_counts
from analysis.runs import no_progress
from codes import Code
from codes.structure import structure
from entangle.lab.experiments.memory_array import BadBlock

_MOST_STEPS = 1_000_000

_Drives = frozenset[str]
_Polynomial = tuple[int, ...]


@dataclass(frozen=True)
class Trial:
    """The drives at fault, the bad blocks on the others, and a drive that fails in mid-rebuild."""

    drives: tuple[str, ...]
    further: str | None = None
    bad_blocks: tuple[BadBlock, ...] = ()


def rebuilt_at_halfway(segment_stripes: Sequence[int]) -> int:
    """Return how many segments are rebuilt when the further drive fails."""
    return len(segment_stripes) // 2


def _outages(trial: Trial, segment_stripes: Sequence[int]) -> list[tuple[_Drives, ...]]:
    """Return, for each segment, the sets of drives that it must do without, one after the other."""
    first = frozenset(trial.drives)
    if trial.further is None:
        return [(first,)] * len(segment_stripes)
    rebuilt = rebuilt_at_halfway(segment_stripes)
    in_turn, at_once = (first, frozenset([trial.further])), (first | {trial.further},)
    return [in_turn if segment < rebuilt else at_once for segment in range(len(segment_stripes))]


def _next_link(known: bool, data_gone: bool, parity_gone: bool) -> bool | None:
    """Return whether an open chain's next parity follows from the blocks so far, or None if data is lost."""
    if data_gone:
        return not parity_gone if known else None
    return known or not parity_gone


def _links(code: Code) -> list[tuple[str, str]]:
    return list(zip(code.drives[: code.k], code.drives[code.k :], strict=True))


def _segment_survives(code: Code, erased: Sequence[_Drives]) -> bool:
    """Return whether a segment survives, given the erased roles of each of its stripes."""
    if not structure(code.family).is_extendable:
        return all(map(code.survives, set(erased)))
    known: bool | None = True
    for gone, (data, parity) in product(erased, _links(code)):  # The chain runs on through the segment.
        if (known := _next_link(bool(known), data in gone, parity in gone)) is None:
            break
    return bool(known)


def is_fatal(code: Code, segment_stripes: Sequence[int], trial: Trial) -> bool:
    """Return whether this trial loses data."""
    if not trial.bad_blocks:
        return not code.survives([*trial.drives, *filter(None, [trial.further])])
    for segment, outages in enumerate(_outages(trial, segment_stripes)):
        bad: list[set[str]] = [set() for _ in range(segment_stripes[segment])]
        for _, stripe, drive in (block for block in trial.bad_blocks if block[0] == segment):
            bad[stripe].add(drive)
        if not all(_segment_survives(code, [gone | spoilt for spoilt in bad]) for gone in outages):
            return True
    return False


def loss_probability(
    code: Code, segment_stripes: Sequence[int], failed: int | Collection[str], further: bool, bad_blocks: int
) -> float | None:
    """Return the share of all trials that are fatal, or None if they are too many to count.

    `failed` is a set of drives, or a number of random ones.
    """
    is_open_chain = structure(code.family).is_extendable
    size = failed if isinstance(failed, int) else len(failed)
    if size + further > code.n - code.k:
        return 1.0
    if size + further + bad_blocks <= code.proven_tolerance:
        return 0.0
    if isinstance(failed, int) and not bad_blocks:
        fatal = exact_counts(code, size + further, "auto", no_progress)[0]
        return fatal[-1] / comb(code.n, size + further) if len(fatal) > size + further else None
    if isinstance(failed, int) and code.proven_tolerance == code.n - code.k and not is_open_chain:
        failed = code.drives[:size]  # In an MDS code, all sets of one size are alike.
    cases = (comb(code.n, size) if isinstance(failed, int) else 1) * (code.n - size if further else 1)
    if is_open_chain:
        steps = sum(segment_stripes) * code.k * (1 + bad_blocks // 8)
    else:
        steps = sum(
            comb(code.n - size, more) for more in range(min(bad_blocks, code.n - code.k - size + 1) + 1)
        )
    if cases * (steps + bad_blocks**2 // 8) > _MOST_STEPS:
        return None
    counter = _SurvivalCounter(code, bad_blocks)
    survived = sum(
        counter.ways(segment_stripes, Trial(tuple(drives), last))
        for drives in (combinations(code.drives, size) if isinstance(failed, int) else [failed])
        for last in ([drive for drive in code.drives if drive not in drives] if further else [None])
    )
    total = cases * comb((code.n - size) * sum(segment_stripes), bad_blocks)
    return (total - survived) / total


class _SurvivalCounter:
    """Counts the ways to place `bad_blocks` bad blocks on the surviving drives so that nothing is lost."""

    def __init__(self, code: Code, bad_blocks: int) -> None:
        self._code, self._bad_blocks = code, bad_blocks
        self._survives = cache(code.survives)
        self._power = cache(self._raise)

    def ways(self, segment_stripes: Sequence[int], trial: Trial) -> int:
        """Return the count for these failed drives."""
        survivors = [drive for drive in self._code.drives if drive not in trial.drives]
        total: _Polynomial = (1,)
        alike = Counter(zip(_outages(trial, segment_stripes), segment_stripes, strict=True))
        for (outages, stripes), segments in alike.items():
            if structure(self._code.family).is_extendable:
                factor = self._power(self._of_chain(outages, survivors, stripes), segments)
            else:
                factor = self._power(self._of_stripe(outages, survivors), stripes * segments)
            total = convolve(total, factor, self._bad_blocks + 1)
        return total[self._bad_blocks] if self._bad_blocks < len(total) else 0

    def _of_stripe(self, outages: Sequence[_Drives], survivors: Sequence[str]) -> _Polynomial:
        counts: list[int] = []
        while len(counts) <= self._bad_blocks and all(counts):
            spoilt = combinations(survivors, len(counts))
            counts.append(sum(all(self._survives(gone.union(bad)) for gone in outages) for bad in spoilt))
        return tuple(counts)

    def _of_chain(self, outages: Sequence[_Drives], survivors: Sequence[str], stripes: int) -> _Polynomial:
        """Walk along an open chain. The state says, for each outage, whether the last parity is known."""
        whole = (True,) * len(outages)
        states: dict[tuple[bool, ...], _Polynomial] = {whole: (1,)}
        for data, parity in _links(self._code) * stripes:
            spoilable = [drive for drive in (data, parity) if drive in survivors]
            choices = [set(bad) for size in range(3) for bad in combinations(spoilable, size)]
            earlier, states = states, {}
            for (state, counts), bad in product(earlier.items(), choices):
                after = [
                    _next_link(known, data in bad or data in gone, parity in bad or parity in gone)
                    for known, gone in zip(state, outages, strict=True)
                ]
                if None not in after:
                    key, shifted = tuple(map(bool, after)), (0,) * len(bad) + counts
                    terms = zip_longest(states.get(key, ()), shifted[: self._bad_blocks + 1], fillvalue=0)
                    states[key] = tuple(map(sum, terms))
        return states.get(whole, (0,))

    def _raise(self, base: _Polynomial, exponent: int) -> _Polynomial:
        if exponent == 1:
            return base
        half = exponent // 2
        return convolve(self._power(base, half), self._power(base, exponent - half), self._bad_blocks + 1)
