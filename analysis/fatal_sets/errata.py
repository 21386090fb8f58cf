"""Where the entanglement paper's counts of fatal sets differ from the true ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from analysis.fatal_sets.formulas import published_counts
from analysis.fatal_sets.summary import MinimalSet
from codes import Code
from codes.structure import structure

_UNPUBLISHED_TYPES = ("tail", "wrap")
_CLAIMED_IN_PROSE = {"closed-paired": {3: 0}}
"""By family, the counts that the paper states in words and not in its formulas."""

_MISPRINT = "A misprint: a pair is fatal with any of the other 2n − 2 drives, not with n − 2 of them."
_TRIPLES = "The paper says that its extra parities survive every triple."


@dataclass(frozen=True)
class Erratum:
    """A published count of the fatal sets of `failures` drives, and a fatal set that it leaves out."""

    failures: int
    published: int
    computed: int
    witness: tuple[str, ...]
    note: str


def find_errata(code: Code, fatal: Sequence[int], minimal: Sequence[MinimalSet]) -> Iterator[Erratum]:
    """Yield each published count that differs from `fatal`, with a fatal set that shows it to be wrong.

    A difference that none of the `minimal` sets explains is left out, as the mistake could be ours.
    """
    claimed = _CLAIMED_IN_PROSE.get(code.family)
    for size, published in (claimed or published_counts(code)).items():
        if size >= len(fatal) or fatal[size] == published:
            continue
        missed = [s for s in minimal if len(s.drives) <= size and (claimed or s.type in _UNPUBLISHED_TYPES)]
        if structure(code.family).is_replication:
            yield Erratum(size, published, fatal[size], ("D1", "P1", "P2"), _MISPRINT)
        elif missed:
            note = _TRIPLES if claimed else f"The paper lacks the fatal sets of type {missed[-1].type}."
            yield Erratum(size, published, fatal[size], missed[-1].drives, note)
