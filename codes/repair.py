"""The linear algebra of repairs, and quick ways to choose their reads. Drives are indices here.

A *check* is a sum of multiples of drives that is 0 in every stripe, and a *recipe* is one that equals a
wanted block. Both are `field` vectors over the drives.
"""

from collections.abc import Iterable, Sequence

from codes import field
from codes.least_reads import drives_used
from codes.schedule import Schedule, schedule

QUICK_STEPS = 1_500
"""A budget for `least_reads.search` that takes about a millisecond."""


def plain_checks(rows: Sequence[int], k: int) -> list[int]:
    """Return the check that defines each parity."""
    return [row | field.unit(index) for index, row in enumerate(rows) if index >= k]


def checks_among(rows: Sequence[int], drives: Iterable[int]) -> list[int]:
    """Return a basis of the checks that hold only these drives."""
    span, checks = field.Span(), []
    for drive in drives:
        rest, combination = span.reduce(rows[drive], field.unit(drive))
        if not span.add(rest, combination):
            checks.append(combination)
    return checks


def sparse_checks(rows: Sequence[int], k: int) -> list[int]:
    """Return a low-weight basis of the checks."""
    checks = plain_checks(rows, k)
    while sum(map(field.weight, lighter := _lightest_tree(checks))) < sum(map(field.weight, checks)):
        checks = lighter
    return checks


def _lightest_tree(checks: Sequence[int]) -> list[int]:
    """Return the lowest-weight basis among the checks and their pairwise sums, by Prim's algorithm."""
    basis = list(checks)
    waiting = {index: field.weight(check) for index, check in enumerate(checks)}
    while waiting:
        done = min(waiting, key=waiting.__getitem__)
        del waiting[done]
        for index, weight in waiting.items():
            both = checks[index] ^ checks[done]
            if field.weight(both) < weight:
                basis[index], waiting[index] = both, field.weight(both)
    return basis


def needed_reads(rows: Sequence[int], candidates: Sequence[int], wanted: Sequence[int]) -> list[int] | None:
    """Return candidates that determine `wanted`, all of them needed, favouring early ones; or None."""
    recipes = recipes_from(rows, candidates, wanted)
    return None if recipes is None else field.support(drives_used(recipes))


def recipes_from(rows: Sequence[int], candidates: Sequence[int], wanted: Iterable[int]) -> list[int] | None:
    """Return a recipe for each wanted drive that favours early candidates, or None if one is out of reach."""
    span = field.Span()
    for drive in candidates:
        span.add(rows[drive], field.unit(drive))
    reduced = [span.reduce(rows[drive]) for drive in wanted]
    return None if any(rest for rest, _ in reduced) else [recipe for _, recipe in reduced]


def schedule_over(reads: Sequence[int], recipes: Iterable[int]) -> Schedule:
    """Return the kernel's steps for these recipes, whose sources are the blocks on `reads`."""
    rows = [field.pack(bytes(field.at(recipe, drive) for drive in reads)) for recipe in recipes]
    return schedule(rows, len(reads))


def lightest_recipe(checks: Iterable[int], drive: int) -> list[int] | None:
    """Return the one recipe that the lightest check with this drive gives, or None if no check has it."""
    check = min((check for check in checks if field.at(check, drive)), key=field.weight, default=0)
    return [field.scale(check, field.inverse(field.at(check, drive))) ^ field.unit(drive)] if check else None


def peeled_recipes(
    rows: Sequence[int], checks: Sequence[int], alive: Sequence[int], wanted: Sequence[int]
) -> list[int] | None:
    """Return the better of plain elimination and of elimination that starts from the nearest checks."""
    best = needed_reads(rows, alive, wanted)
    if best is None:
        return None
    supports = sorted((set(field.support(check)) for check in checks), key=len)
    for first in [support for support in supports if not support.isdisjoint(wanted)][:8]:
        nearby = needed_reads(rows, _nearest_first([first, *supports], alive, wanted), wanted)
        if nearby is not None and len(nearby) < len(best):
            best = nearby
    return recipes_from(rows, best, wanted)


def _nearest_first(supports: list[set[int]], alive: Sequence[int], wanted: Sequence[int]) -> list[int]:
    """Order the survivors as a peeling decoder reads them: the first check given, then the cheapest."""
    living, unsolved = set(alive), set(wanted)
    order: dict[int, None] = {}
    known: set[int] = set()
    check, *remaining = supports
    while True:
        order.update(dict.fromkeys(sorted(check & living)))
        lost = check - living - known
        unsolved |= lost
        if len(lost) == 1:
            known |= lost
            unsolved -= lost
        useful = [support for support in remaining if support & unsolved]
        if not useful:
            return [*order, *(drive for drive in alive if drive not in order)]
        check = min(useful, key=lambda s: (len(s - living - known), len((s & living).difference(order))))
        remaining.remove(check)
