"""Fit XOR codes to unequal drives, domains and sector errors, where it matters which drive has which role."""

import itertools
import random
from collections.abc import Sequence
from functools import cache

import codes
from analysis.hardware.description import Hardware, aliases_of, with_names
from analysis.risk.assess import NO_STATES, assess
from analysis.risk.roles import by_role
from analysis.risk.system import System
from analysis.runs import Progress
from analysis.search.xor_codes.annealing import is_valid, neighbour
from analysis.search.xor_codes.binary import Checks, parity_rows, systematic, xor_spec

_MAX_MATRICES = 700
_JUDGED_TIMES_DRIVES, _TRIES_FOR_EACH_JUDGED = 3000, 30
"""A walk judges fewer codes the wider they are. Most neighbours break the limit on reads, and cost little."""


def within_reach(data: int, parity: int, hardware: Hardware) -> bool:
    """Whether every matrix can be rated, with each drive that is named held to its role."""
    roles = codes.parse(f"rs:{data}+{parity}").drives
    return ((1 << data) - 1) ** parity <= _MAX_MATRICES and all(
        x.upper() in roles for x in aliases_of(hardware)
    )


def safest_codes(
    data: int, parity: int, max_reads: int, hardware: Hardware, progress: Progress
) -> list[Checks]:
    """Return the safest of all codes within each limit on reads, by the reference chain."""
    hardware = with_names(hardware, {alias: alias.upper() for alias in aliases_of(hardware)})
    matrices = list(itertools.product(range(1, 1 << data), repeat=parity))
    best: dict[int, tuple[float, Checks]] = {}
    for done, rows in enumerate(matrices, 1):
        checks = systematic(rows, data)
        if reads := next((r for r in range(1, max_reads + 1) if is_valid(checks, data + parity, r)), 0):
            found = assess(System.of_code(codes.parse(xor_spec(rows)), hardware)).loss_probability, checks
            best[reads] = min(found, best.get(reads, found))
        progress(done, len(matrices))
    return [checks for _, checks in best.values()]


def improved(
    starts: Sequence[Checks], drives: int, hardware: Hardware, chooser: random.Random, progress: Progress
) -> list[Checks]:
    """Return a code for each start that reads no more, and that a descent found to be no less safe."""
    found = []
    for checks in starts:
        found.append(_descend(checks, drives, hardware, chooser))
        progress(len(found), len(starts))
    return found


def _descend(checks: Checks, drives: int, hardware: Hardware, chooser: random.Random) -> Checks:
    data = drives - len(checks)
    reads = next(limit for limit in range(1, drives) if is_valid(checks, drives, limit))
    rows = parity_rows(checks, drives)
    code, checks = codes.parse(xor_spec(rows)), systematic(rows, data)
    hardware = by_role(code, hardware)[0]

    @cache
    def loss(rows: tuple[int, ...]) -> float:
        return assess(System.of_code(codes.parse(xor_spec(rows)), hardware), NO_STATES).loss_probability

    budget = _JUDGED_TIMES_DRIVES // drives
    for _ in range(budget * _TRIES_FOR_EACH_JUDGED):
        if chooser.random() < 0.5:
            candidate = neighbour(checks, drives, chooser)
        else:
            candidate = _swapped(checks, *chooser.sample(range(drives), 2))
        if not is_valid(candidate, drives, reads):
            continue
        changed = parity_rows(candidate, drives)
        if loss(changed) <= loss(rows):
            rows, checks = changed, systematic(changed, data)
        if loss.cache_info().misses >= budget:
            break
    return checks


def _swapped(checks: Checks, one: int, other: int) -> Checks:
    pair = 1 << one | 1 << other
    return tuple(check ^ pair if (check & pair).bit_count() == 1 else check for check in checks)
