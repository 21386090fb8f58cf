"""Overlapping exposures, against every set tried in turn and a Markov chain with a state for each."""

import random
from itertools import combinations
from math import comb

import numpy as np
import pytest
from scipy.linalg import expm

import codes
from analysis.markov.loss import Mission
from entangle.lab import union
from entangle.lab.risk import Risk
from entangle.upkeep.exposure import Exposure
from entangle.upkeep.health import DriveHealth, Health
from tests.analysis.brute_force import survived_sets

SPECS = ["closed:3", "open:3", "rs:3+2", "mirror:2", "lrc:2+2+1", "replica:3"]


def pool(specs, width, placements, seed, missing=()):
    chance, names = random.Random(seed), [f"V{number}" for number in range(1, width + 1)]
    exposures = set()
    for _ in range(placements):
        code = codes.parse(chance.choice(specs))
        drives = tuple(chance.sample(names, code.n))
        erased = frozenset(role for role, name in zip(code.drives, drives, strict=True) if name in missing)
        exposures.add(Exposure(code, drives, erased))
    drives = tuple(DriveHealth(name, "", "missing" if name in missing else "ok", "", 0) for name in names)
    return Health("healthy", "", "striped", None, drives, 1, 1, 1, (), None, None, frozenset(exposures))


def is_fatal(health, down):
    return any(
        frozenset(role for role, name in zip(each.code.drives, each.drives, strict=True) if name in down)
        not in survived_sets(each.code)
        for each in health._exposures
    )


def fatal_sets(health, missing):
    left = [drive.name for drive in health.drives if drive.name not in missing]
    return [
        [more for more in combinations(left, size) if is_fatal(health, {*more, *missing})]
        for size in range(len(left) + 1)
    ]


@pytest.mark.parametrize("table_drives", [0, 22])
@pytest.mark.parametrize("seed", range(12))
def test_both_ways_of_counting_give_the_true_union(monkeypatch, seed, table_drives):
    monkeypatch.setattr(union, "_TABLE_DRIVES", table_drives)
    missing = ("V4",) * (seed % 2)
    health = pool(SPECS, 10, 2 + seed // 2, seed, missing)
    tally, expected = Risk(health).tally, fatal_sets(health, missing)
    assert (tally.fatal, tally.exact) == (tuple(map(len, expected)), True)
    assert list(tally.smallest) == next(filter(None, expected))


@pytest.mark.parametrize("table_drives", [0, 22])
@pytest.mark.parametrize("steps", [0, 100, 400])
def test_counts_beyond_the_budget_are_never_too_low(monkeypatch, steps, table_drives):
    health, mission = pool(["closed:3", "rs:3+2"], 10, 9, 5), Mission(35_000, 168)
    exact = Risk(health).loss(mission)
    monkeypatch.setattr(union, "_TABLE_DRIVES", table_drives)
    monkeypatch.setattr(union, "_STEPS", steps)
    risk, expected = Risk(health), fatal_sets(health, ())
    excess = [count - len(sets) for count, sets in zip(risk.tally.fatal, expected, strict=True)]
    assert min(excess) == 0 < max(excess)
    assert not any(excess[: risk.tally.exact_up_to + 1])
    assert set(risk.tally.smallest) <= set(expected[3])
    assert risk.loss(mission).bound and not exact.bound
    assert risk.loss(mission).probability > exact.probability


@pytest.mark.parametrize("missing", [(), ("V1",), ("V5",)])
@pytest.mark.parametrize("seed", range(4))
def test_the_loss_probability_is_close_above_the_exact_chains(seed, missing):
    health, mission = pool(["closed:3", "rs:3+2"], 8, 3, seed, missing), Mission(35_000, 168)
    names = [drive.name for drive in health.drives]
    states = [frozenset(down) for size in range(9) for down in combinations(names, size)]
    numbers = {down: number for number, down in enumerate(s for s in states if not is_fatal(health, s))}
    generator = np.zeros((len(numbers) + 1,) * 2)
    for down, number in numbers.items():
        for name in names:
            rate = 1 / (mission.mttr_hours if name in down else mission.mttf_hours)
            generator[number, numbers.get(down ^ {name}, -1)] += rate
            generator[number, number] -= rate
    exact = expm(generator * mission.hours)[numbers[frozenset(missing)], -1]
    assert exact <= Risk(health).loss(mission).probability <= 1.1 * exact


def test_thousands_of_placements_have_their_smallest_sets_counted_exactly():
    health = pool(["closed:4"], 50, 3000, 1)
    triples = [(0, 4, 1), (1, 5, 2), (2, 6, 3), (3, 7, 4)]
    expected = {
        frozenset(each.drives[role] for role in roles) for each in health._exposures for roles in triples
    }
    tally = Risk(health).tally
    assert (tally.tolerates, tally.fatal[3], tally.smallest_exact) == (2, len(expected), True)
    assert len(tally.smallest) == 1000 and expected.issuperset(map(frozenset, tally.smallest))


def test_millions_of_sets_give_a_bound():
    tally = Risk(pool(["rs:10+4"], 50, 2000, 1)).tally
    assert (tally.tolerates, tally.fatal[5], tally.smallest_exact) == (4, comb(50, 5), False)
    assert len(tally.smallest) == 1000
