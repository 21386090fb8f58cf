"""How much data a fatal set destroys: the data blocks that can no longer be decoded, and not the others."""

from collections import Counter
from functools import lru_cache

from analysis.fatal_sets.minimal import small_fatal_sets
from codes import Code, field

_EXTRA_SIZES, _SETS = 2, 1000


def undecodable_data(code: Code, mask: int) -> int:
    """Return how many data blocks are lost: those that take part in a dependence among the erased columns."""
    span, involved = field.Span(), 0
    for role, column in enumerate(code.check_columns):
        if mask >> role & 1 and not span.add(column, field.unit(role)):
            involved |= span.reduce(column, field.unit(role))[1]
    return sum(role < code.k for role in field.support(involved))


def share_per_loss(code: Code, odds_down: float, steps: int = 2000) -> float:
    """Return the mean share of the data that a loss takes, if each drive has these odds of being down.

    The failure that loses data completes exactly one minimal fatal set, and the data in that set is lost.
    The small ones, which matter most, are searched for within so many `steps`.
    """
    sets = _small_sets(code, steps)
    if not sets:  # All sets of the smallest possible size stand in, which is exact for an MDS code.
        return (code.proven_tolerance + 1) / code.n
    smallest = min(sets)[0]
    rates = {
        (size, data): count * size * odds_down ** (size - smallest) for (size, data), count in sets.items()
    }
    return sum(data * rate for (_, data), rate in rates.items()) / sum(rates.values()) / code.k


@lru_cache(maxsize=64)
def _small_sets(code: Code, steps: int) -> Counter[tuple[int, int]]:
    """Count the small minimal sets that a quick search finds, by their drives and their data drives."""
    if not steps or code.proven_tolerance == code.n - code.k:
        return Counter()
    sets = small_fatal_sets(code, _EXTRA_SIZES, _SETS, steps)
    return Counter((len(roles), sum(role < code.k for role in roles)) for roles in sets)
