"""Repairs read the fewest blocks, found from the matrix alone, and say when that is proven."""

import pickle
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest

import codes
from tests.codes import oracle, published


def reads_of_each(code):
    return {drive: len(code.repair_plan([drive]).reads) for drive in code.drives}


def as_matrix(spec):
    """The same code with no family to go by, and its parities in another order."""
    code = codes.parse(spec)
    return codes.from_matrix(np.random.default_rng(1).permutation(code.matrix[code.k :]), generator=False)


def fewest_reads_by_brute_force(code):
    """Rank every set of drives, and return for each drive the smallest set that spans it, or None."""
    times, fewest = oracle.products(), np.full(code.n, code.n)

    def visit(rest, chosen):
        spanned = ~rest.any(axis=1)
        spanned[chosen] = False
        fewest[spanned] = np.minimum(fewest[spanned], len(chosen))
        for drive in range(chosen[-1] + 1 if chosen else 0, code.n):
            if rest[drive].any():
                column = rest[drive].argmax()
                visit(
                    times[rest[drive, column], rest] ^ times[rest[:, column, None], rest[drive]],
                    [*chosen, drive],
                )

    visit(code.matrix, [])
    return [None if count == code.n else count for count in fewest]


def random_code(rng):
    n = rng.choice([*range(3, 15), 14, 14])
    k = rng.integers(1, n)
    factors = rng.integers(1, rng.choice([2, 4, 256]), (n - k, k)) * (
        rng.random((n - k, k)) < rng.uniform(0.3, 1)
    )
    factors[~factors.any(axis=1), 0] = 1
    return codes.from_matrix(factors, generator=False)


@pytest.mark.soak
@pytest.mark.parametrize("count", [40, 1500])
def test_a_single_repair_of_a_random_code_equals_the_brute_force_minimum(count):
    rng, repaired = np.random.default_rng(count), 0
    for code in (random_code(rng) for _ in range(count)):
        data = rng.integers(0, 256, (code.k, 8), np.uint8)
        blocks = dict(zip(code.drives, oracle.multiply(code.matrix, data), strict=True))
        for drive, fewest in zip(code.drives, fewest_reads_by_brute_force(code), strict=True):
            if fewest is None:
                with pytest.raises(codes.Unrecoverable):
                    code.repair_plan([drive])
                continue
            plan = code.repair_plan([drive])
            assert (len(plan.reads), plan.minimal, drive in plan.reads) == (fewest, True, False)
            made = np.empty(8, np.uint8)
            plan._schedule.run([blocks[read] for read in plan.reads], [made])
            assert np.array_equal(made, blocks[drive])
            repaired += 1
    assert repaired > 6 * count


def test_every_drive_of_xorbas_takes_five_reads():
    code = published.xorbas()
    assert set(reads_of_each(code).values()) == {5}
    assert code.repair_plan(["P1"]).reads == ("P2", "P3", "P4", "P5", "P6")
    assert code.repair_plan(["P1"]).minimal


def test_a_wide_lrc_is_repaired_within_the_groups_that_cover_its_global_parities():
    code = published.uniform_cauchy_lrc()
    plan = code.repair_plan(["D48"])
    assert (code.n, len(plan.reads), plan.minimal) == (55, 13, True)
    assert oracle.determines(code, plan.reads, ["D48"])
    assert set(reads_of_each(code).values()) == {12, 13}
    assert len(code.repair_plan(["D1", "D48"]).reads) == 25


@pytest.mark.parametrize(
    ("spec", "reads"), [("12+12:2", 2), ("48+52:4", 4), ("70+26:7", 7), ("42+48:14", 14)]
)
@pytest.mark.quick("^48")
def test_local_groups_are_found_in_a_bare_matrix(spec, reads):
    assert set(reads_of_each(as_matrix(f"tamo-barg:{spec}")).values()) == {reads}


@pytest.mark.parametrize("spec", ["rs:80+20", "ae:3,5,5:25", "tamo-barg:42+48:14", "lrc:12+2+2", "closed:64"])
def test_the_named_families_repairs_are_proven_minimal(spec):
    code = codes.parse(spec)
    assert all(code.repair_plan([drive]).minimal for drive in code.drives)


def test_a_plan_beyond_the_reach_of_the_proof_is_not_called_minimal():
    plan = codes.from_matrix(np.random.default_rng(1).integers(0, 2, (30, 70))).repair_plan(["D1"])
    assert not pickle.loads(pickle.dumps(plan)).minimal


def test_several_wanted_blocks_take_the_fewest_reads_even_if_some_survive():
    code, tried = codes.parse("matrix:1,1,1,0/1,2,4,8/0,0,3,6/1,1,0,0"), 0
    for lost in combinations(code.drives, 2):
        alive = [drive for drive in code.drives if drive not in lost]
        for wanted in (lost, (lost[0], *alive[-2:])):
            plan = code.repair_plan(lost, wanted)
            assert plan.minimal
            assert oracle.determines(code, plan.reads, wanted)
            assert not any(
                oracle.determines(code, few, wanted) for few in combinations(alive, len(plan.reads) - 1)
            )
            tried += 1
    assert tried == 56


def test_planning_loads_no_numpy_and_a_known_family_needs_no_search_for_light_checks():
    script = """
import sys, codes
rows = [[(7 * i * j + j) % 251 for j in range(1, 41)] for i in range(8)]
codes.from_matrix(rows).repair_plan(["D1"]).minimal
codes.plans.lightest_checks = None
for spec in ("closed:50", "ae:3,5,5:25", "mirror:50", "lrc:96+4+0"):
    code = codes.parse(spec)
    [code.repair_plan([drive]) for drive in code.drives]
sys.exit(" ".join({"galois", "numpy"} & set(sys.modules)) or None)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
