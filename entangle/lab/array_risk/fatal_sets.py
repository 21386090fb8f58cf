"""`patterns --array`: the fatal sets of the bytes that an array holds, among the drives that it still has."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from math import comb
from pathlib import Path

from analysis.fatal_sets.codewords import Codeword
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.fatal_sets.plots import draw_shares
from analysis.fatal_sets.set_types import type_of
from analysis.fatal_sets.summary import MAX_LISTED, MinimalSet, check_max_failures, repair_reads
from analysis.public import public
from analysis.report.figures import figure, short_label
from codes import Code, Unrecoverable
from codes.short_repr import ShortRepr
from entangle.array import Array, home_of
from entangle.commands import Commands
from entangle.errors import DataLost
from entangle.health.health import Health, exposures_of
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.remedy import Step, advise

_STEPS = 3_000_000
"""The budget for listing minimal sets. One step is one look-up of a subset among those found."""

_STEPS_TO_FIND = 100
"""What it costs to find one minimal set of a code."""


@dataclass(frozen=True, repr=False)
class ArrayPatterns(ShortRepr):
    """`fatal[f]` counts the fatal sets of f of the `drives` that are not `missing`.

    The counts are exact up to `exact_up_to`, and upper bounds beyond. `minimal` is smallest first, and
    complete for sets of up to `minimal_up_to` drives. `repair_reads` has the most blocks that one block of
    each drive takes to repair, given what is lost already, or None if some block could not be repaired.
    """

    code: str
    drives: int
    missing: tuple[str, ...]
    tolerates: int
    fatal: tuple[int, ...]
    exact_up_to: int
    minimal: tuple[MinimalSet, ...]
    minimal_up_to: int
    repair_reads: dict[str, int | None] = field(default_factory=dict, hash=False)


@public
def array_patterns(
    array: Array, max_failures: int = 4, *, plot: str | os.PathLike[str] | None = None
) -> ArrayPatterns:
    """Return the sets of up to `max_failures` further losses that would destroy stored data."""
    check_max_failures(max_failures)
    health = array.health()
    if not health.is_readable:
        raise DataLost(
            "some files cannot be read even with no further loss. "
            f"{advise(Step.SEE_STATUS, Commands(home_of(array).shown))}"
        )
    model = ArrayModel.of(health)
    sets = model.fatal_sets
    largest = min(max_failures, len(sets.present))
    minimal, complete = _minimal(sets.codewords, sets.present, range(sets.counts.tolerates + 1, largest + 1))
    result = ArrayPatterns(
        code=health.code,
        drives=len(sets.present),
        missing=tuple(drive.name for drive in health.drives if drive.name not in sets.present),
        tolerates=sets.counts.tolerates,
        fatal=sets.counts.fatal[: largest + 1],
        exact_up_to=0 if model.caveat else min(largest, sets.counts.exact_up_to),
        minimal=minimal,
        minimal_up_to=min(largest, complete),
        repair_reads=_repair_reads(health),
    )
    if plot is not None:
        missing = f", {len(result.missing)} more missing" if result.missing else ""
        title = f"{short_label(result.code)} on {result.drives} drives{missing}"
        bounds = {size: (0, count) for size, count in enumerate(result.fatal) if size > result.exact_up_to}
        with figure(Path(plot)) as (panel,):
            draw_shares(panel, title, result.drives, result.fatal, bounds)
    return result


def _repair_reads(health: Health) -> dict[str, int | None]:
    """Return each drive's costliest repair of one block. A drive that holds no block takes no reads."""

    @cache
    def of_roles(code: Code, erased: frozenset[str]) -> list[int | None]:
        if not erased:
            return list(repair_reads(code).values())
        return [_reads(code, erased, role) for role in code.drives]

    costs: dict[str, set[int | None]] = {drive.name: set() for drive in health.drives}
    for each in exposures_of(health):
        for drive, reads in zip(each.drives, of_roles(each.code, each.erased), strict=True):
            costs[drive].add(reads)
    return {
        drive: None if None in reads else max(filter(None, reads), default=0)
        for drive, reads in costs.items()
    }


def _reads(code: Code, erased: frozenset[str], role: str) -> int | None:
    try:
        return len(code.repair_plan(erased | {role}, wanted=[role]).reads)
    except Unrecoverable:
        return None


def _minimal(
    codewords: Sequence[Codeword], drives: Sequence[str], sizes: range
) -> tuple[tuple[MinimalSet, ...], int]:
    """Return the minimal fatal sets of these sizes, and the size up to which that list is complete.

    A set that is minimal for one codeword is left out if it contains a smaller fatal set of another.
    """
    place = {drive: index for index, drive in enumerate(drives)}
    found: dict[tuple[int, ...], str] = {}
    steps, complete = _STEPS, sizes.start - 1

    @cache
    def of_roles(code: Code, erased: frozenset[str], size: int) -> list[tuple[list[int], str]]:
        nonlocal steps
        typed = []
        for roles in MinimalSets(code, erased).of_size(size):
            typed.append((list(map(code.index, roles)), _type(code, roles, erased)))
            steps -= _STEPS_TO_FIND
            if len(typed) > MAX_LISTED:
                break
        return typed

    try:
        for size in sizes:
            for each in codewords:
                for roles, kind in of_roles(each.code, each.erased, size):
                    lost = tuple(sorted(place[each.drives[role]] for role in roles))
                    steps -= sum(comb(size, smaller) for smaller in range(sizes.start, size + 1))
                    if steps < 0 or len(found) == MAX_LISTED:
                        raise OutOfSteps
                    if found.keys().isdisjoint(_subsets(lost, sizes.start)):
                        found[lost] = kind
            complete = size
    except OutOfSteps:
        pass  # `complete` says how far the list goes.
    ordered = sorted(found, key=lambda lost: (len(lost), lost))
    return tuple(MinimalSet(tuple(drives[i] for i in lost), found[lost]) for lost in ordered), complete


def _subsets(lost: tuple[int, ...], smallest: int) -> Iterator[tuple[int, ...]]:
    return (subset for size in range(smallest, len(lost) + 1) for subset in combinations(lost, size))


def _type(code: Code, roles: tuple[str, ...], erased: frozenset[str]) -> str:
    """Return the type (such as A or B) of the minimal set that these roles form with some erased ones."""
    needed = [role for role in erased if code.survives({*roles, *erased} - {role})]
    return type_of(code, (*roles, *needed))
