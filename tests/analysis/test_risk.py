"""Overlapping codewords, against every set tried in turn and a Markov chain with a state for each."""

import random
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import expm

import codes
from analysis.fatal_sets import union
from analysis.fatal_sets.codewords import Codeword
from analysis.fatal_sets.of_codewords import FatalSets
from analysis.quantities import chance_of_any
from analysis.risk.assess import assess
from analysis.risk.system import Mission, System
from tests.analysis.brute_force import survived_sets

SPECS = ["closed:3", "open:3", "rs:3+2", "mirror:2", "lrc:2+2+1", "replica:3"]


class Pool(NamedTuple):
    codewords: set
    drives: list
    missing: tuple


def pool(specs, width, placements, seed, missing=()):
    chance, names = random.Random(seed), [f"V{number}" for number in range(1, width + 1)]
    codewords = set()
    for _ in range(placements):
        code = codes.parse(chance.choice(specs))
        drives = tuple(chance.sample(names, code.n))
        erased = frozenset(role for role, name in zip(code.drives, drives, strict=True) if name in missing)
        codewords.add(Codeword(code, drives, erased))
    return Pool(codewords, names, missing)


@pytest.fixture(autouse=True)
def _nothing_cached():
    yield
    union.count_union.cache_clear()


def risk_of(placed, mission):
    return assess(System(dict.fromkeys(placed.codewords, 1.0), tuple(placed.drives), mission.hardware))


def is_fatal(placed, down):
    return any(
        frozenset(role for role, name in zip(each.code.drives, each.drives, strict=True) if name in down)
        not in survived_sets(each.code)
        for each in placed.codewords
    )


def fatal_sets(placed, missing):
    left = [drive for drive in placed.drives if drive not in missing]
    return [
        [more for more in combinations(left, size) if is_fatal(placed, {*more, *missing})]
        for size in range(len(left) + 1)
    ]


@pytest.mark.parametrize("table_drives", [0, 22])
@pytest.mark.parametrize("seed", range(12))
def test_both_ways_of_counting_give_the_true_union(monkeypatch, seed, table_drives):
    monkeypatch.setattr(union, "_TABLE_DRIVES", table_drives)
    missing = ("V4",) * (seed % 2)
    placed = pool(SPECS, 10, 2 + seed // 2, seed, missing)
    counts, expected = FatalSets(*placed).counts, fatal_sets(placed, missing)
    assert (counts.fatal, counts.exact) == (tuple(map(len, expected)), True)
    assert list(counts.smallest) == next(filter(None, expected))


@pytest.mark.parametrize("table_drives", [0, 22])
@pytest.mark.parametrize("steps", [0, 100, 400])
def test_counts_beyond_the_budget_are_never_too_low(monkeypatch, steps, table_drives):
    placed, mission = pool(["closed:3", "rs:3+2"], 10, 9, 5), Mission(35_000, 168)
    exact = risk_of(placed, mission)
    monkeypatch.setattr(union, "_TABLE_DRIVES", table_drives)
    monkeypatch.setattr(union, "_STEPS", steps)
    union.count_union.cache_clear()
    risk, expected = FatalSets(*placed), fatal_sets(placed, ())
    excess = [count - len(sets) for count, sets in zip(risk.counts.fatal, expected, strict=True)]
    assert min(excess) == 0 < max(excess)
    assert not any(excess[: risk.counts.exact_up_to + 1])
    assert set(risk.counts.smallest) <= set(expected[3])
    assert risk_of(placed, mission).bound and not exact.bound
    assert risk_of(placed, mission).loss_probability > exact.loss_probability


@pytest.mark.parametrize("missing", [(), ("V1",), ("V5",)])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick("^0-")
def test_the_loss_probability_is_close_above_the_exact_chains(seed, missing):
    placed, mission = pool(["closed:3", "rs:3+2"], 8, 3, seed, missing), Mission(35_000, 168)
    names = placed.drives
    states = [frozenset(down) for size in range(9) for down in combinations(names, size)]
    numbers = {down: number for number, down in enumerate(s for s in states if not is_fatal(placed, s))}
    generator = np.zeros((len(numbers) + 1,) * 2)
    for down, number in numbers.items():
        for name in names:
            rate = 1 / (mission.mttr_hours if name in down else mission.mttf_hours)
            generator[number, numbers.get(down ^ {name}, -1)] += rate
            generator[number, number] -= rate
    exact = expm(generator * mission.hours)[numbers[frozenset(missing)], -1]
    assert exact * (1 - 1e-8) <= risk_of(placed, mission).loss_probability <= 1.1 * exact


def test_thousands_of_placements_have_their_smallest_sets_counted_exactly():
    placed = pool(["closed:4"], 50, 3000, 1)
    triples = [(0, 4, 1), (1, 5, 2), (2, 6, 3), (3, 7, 4)]
    expected = {
        frozenset(each.drives[role] for role in roles) for each in placed.codewords for roles in triples
    }
    counts = FatalSets(*placed).counts
    assert (counts.tolerates, counts.fatal[3], counts.smallest_exact) == (2, len(expected), True)
    assert len(counts.smallest) == 1000 and expected.issuperset(map(frozenset, counts.smallest))


def test_millions_of_sets_give_a_bound():
    counts = FatalSets(*pool(["rs:10+4"], 50, 2000, 1)).counts
    assert (counts.tolerates, counts.fatal[5], counts.smallest_exact) == (4, comb(50, 5), False)
    assert len(counts.smallest) == 1000


@pytest.mark.parametrize(
    ("probabilities", "copies", "expected"),
    [
        ([0.5, 0.2], 1, 0.6),
        ([0.5], 3, 0.875),
        ([1e-200, 2e-200], 1000, 3e-197),
        ([1.0, 0.1], 2, 1),
        ([1.0], 0, 0),
    ],
)
def test_the_chance_that_any_group_is_lost(probabilities, copies, expected):
    assert chance_of_any(probabilities, copies) == pytest.approx(expected, rel=1e-12, abs=0)
