"""The speed of counting fatal sets, and of the reliability models. Compiling is not timed."""

import pytest

from analysis import patterns, reliability, sweep
from analysis.fatal_sets import counting, engines
from bench.measure import Side


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    patterns("closed:4", engine="enumeration")
    reliability("mirror:1", mttf_hours=1000, mttr_hours=48, model="simulation", seed=1)


def uncached(function, *arguments, **options):
    for cached in (counting._count_fatal, engines._cheap_counts, engines.furthest_counts):
        cached.cache_clear()
    return function(*arguments, **options)


@pytest.mark.parametrize(
    ("spec", "largest", "engine", "quadruples", "seconds"),
    [
        ("closed:10", 20, "enumeration", 180, 2),
        ("closed:25", 6, "enumeration", 1200, 20),
        ("closed:100", 200, "counting", 19_800, 2),
    ],
)
def test_patterns(limit, spec, largest, engine, quadruples, seconds):
    side = Side(
        lambda: uncached(patterns, spec, largest, engine=engine),
        check=lambda result: result.fatal[4] == quadruples and len(result.fatal) == largest + 1,
    )
    limit(f"`patterns {spec}`, sets of up to {largest} drives, by {engine}", side, at_most=seconds, rounds=3)


def test_exact_model(limit):
    side = Side(
        lambda: uncached(reliability, "closed:8", mttf_hours=35_000, mttr_hours=168, model="exact"),
        check=lambda result: 3 < result.nines < 4,
    )
    limit("`reliability closed:8`, exact model", side, rounds=3)


@pytest.mark.parametrize(("spec", "mttf", "mttr"), [("closed:25", 2e6, 48), ("rs:10+4", 2e5, 150)])
def test_simulation(limit, spec, mttf, mttr):
    side = Side(
        lambda: uncached(reliability, spec, mttf_hours=mttf, mttr_hours=mttr, model="simulation", seed=1),
        check=lambda result: result.nines > 8.9 and result.interval[1] < 1.1 * result.loss_probability,
    )
    limit(f"`reliability {spec}`, simulated to ±10% at 9 nines", side, at_most=10, rounds=3)


def test_sweep_of_a_thousand_points(compare, limit):
    rates = [0.005 + point * 1e-4 for point in range(1000)]
    side = Side(
        lambda: uncached(sweep, reliability, code="closed:10", afr=rates, mttr_hours=48),
        check=lambda rows: len(rows) == 1000 and rows[0].nines > rows[-1].nines,
    )
    one = Side(lambda: uncached(reliability, "closed:10", afr=0.02, mttr_hours=48))
    work = "`sweep` of `reliability closed:10` over 1,000 failure rates"
    limit(work, side, at_most=2, rounds=3)
    compare(work, "one call", side, one, rounds=3)
