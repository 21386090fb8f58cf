import math
import os

import pytest

from analysis import AnalysisError, durability
from analysis.errors import Refused
from analysis.pool_rating.simulation import simulate
from analysis.risk.pool import Pool

DRIVE = {"capacity_bytes": 12e12, "bandwidth_bytes_per_second": 96e6}
READ_HOURS = 12e12 / 96e6 / 3600


def run(code, drives, mttf_hours, **changes):
    return durability(
        code, drives=drives, mttf_hours=mttf_hours, **DRIVE | {"seed": 1} | changes, simulate=True
    )


@pytest.mark.parametrize(
    ("code", "drives", "mttf_hours", "changes"),
    [
        ("replica:2", 12, 10_000, {"placement": "clustered"}),
        ("replica:2", 4, 10_000, {}),
        ("replica:2", 100, 10_000, {}),
        ("rs:4+2", 12, 17_361, {}),
        ("rs:4+2", 12, 17_361, {"placement": "clustered", "repair_time": "exponential"}),
        ("rs:4+2", 24, 40_000, {"placement": "spread:12", "repair_time": "gamma:0.5", "lazy": 1}),
        ("rs:4+2", 12, 40_000, {"placement": "clustered", "network_bytes_per_second": 96e6}),
        ("rs:4+1", 20, 100_000, {"network_bytes_per_second": 500e6, "repair_time": "weibull:2"}),
        ("rs:4+1", 20, 40_000, {"lifetime": "weibull:1.5"}),
        ("rs:4+1", 5, 40_000, {"lifetime": "gamma:2"}),
        ("rs:4+2", 12, 40_000, {"sector_error": 4e-11, "burst": 2}),
        ("rs:14+2", 64, 876_000, {"placement": "clustered", "lazy": 1}),
    ],
)
@pytest.mark.quick("changes[04]")
def test_the_formula_is_inside_the_interval_where_the_load_is_low(code, drives, mttf_hours, changes):
    got = run(code, drives, mttf_hours, iterations=600, **changes)
    low, high = got.simulation.interval
    assert low < got.mttdl_hours < high < 1.2 * low
    assert got.simulation.agree
    assert got.simulation.p_dl == pytest.approx(got.p_dl, rel=0.12)


@pytest.mark.parametrize("placement", ["clustered", "declustered"])
def test_the_size_of_a_loss_is_the_formulas(placement):
    got = run("rs:4+2", 12, 5000, placement=placement)
    assert got.simulation.loss_bytes == pytest.approx(got.loss_bytes, rel=0.1)
    assert got.simulation.eafdl == pytest.approx(got.eafdl, rel=0.15)


@pytest.mark.soak
def test_intervals_cover_an_exact_answer_nineteen_times_in_twenty():
    """A mirrored pair is a renewal process, whose mean time to loss is known at any load."""
    mttf_hours = 100
    fatal = -math.expm1(-READ_HOURS / mttf_hours)
    exact = (mttf_hours / 2 + fatal * mttf_hours) / fatal
    pair = Pool(1, 2, 2, mttf_hours=mttf_hours, **DRIVE)
    intervals = [simulate(pair, 40, seed).interval for seed in range(300)]
    assert 0.91 < sum(low < exact < high for low, high in intervals) / 300 < 0.98
    assert simulate(pair, 40_000, 0).mttdl_hours == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize(
    ("copies", "drives", "mttf_hours", "restore_reads", "ratio"),
    [(3, 12, 1000, 1, 0.86), (4, 8, 400, 1, 0.11), (4, 12, 400, 1, 0.16), (4, 12, 400, 0, 0.24)],
)
@pytest.mark.quick("1-0.16")
def test_the_formula_flatters_declustering_under_load(copies, drives, mttf_hours, restore_reads, ratio):
    system = Pool(1, copies, drives, mttf_hours=mttf_hours, **DRIVE)
    got = simulate(system, 1500, 1, restore_reads=restore_reads)
    assert got.ratio == pytest.approx(ratio, rel=0.15)
    assert not got.agree


def test_the_printed_lazy_cycle_is_outside_the_interval():
    got = run("rs:14+2", 64, 876_000, placement="clustered", lazy=1, cycle="paper")
    assert not got.simulation.agree
    assert got.simulation.ratio == pytest.approx(1 / 2.548, rel=0.07)


@pytest.mark.parametrize(
    ("lifetime", "longer_of_two"), [("exponential", 1.5), ("weibull:0.5", 1.75), ("gamma:2", 1.375)]
)
@pytest.mark.quick("weibull")
def test_a_pair_that_is_never_rebuilt_lasts_as_long_as_its_better_drive(lifetime, longer_of_two):
    got = run("replica:2", 2, 0.01, lifetime=lifetime, iterations=40_000)
    assert got.simulation.mttdl_hours == pytest.approx(0.01 * longer_of_two, rel=0.025)


def test_a_seed_repeats_a_run_on_any_number_of_cores(monkeypatch):
    first = run("replica:2", 8, 2000, seed=None).simulation
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(5)), raising=False)
    assert run("replica:2", 8, 2000, seed=first.seed).simulation == first
    assert run("replica:2", 8, 2000, seed=first.seed + 1).simulation.mttdl_hours != first.mttdl_hours


def test_a_sweep_simulates_the_points_within_reach():
    points = run("rs:4+2", 12, 1000, sweep="mttf=500:5e8:2").sweep.points
    assert [point.simulation is not None for point in points] == [True, False]


def test_rare_losses_are_refused_with_a_lifetime_that_works():
    with pytest.raises(Refused, match="too rare") as refusal:
        run("rs:13+3", 64, 876_000)
    advice = float(str(refusal.value).split("--mttf ")[1].split("h")[0])
    assert run("rs:13+3", 64, advice, iterations=10).simulation.iterations == 10


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"lifetime": "fixed"}, "at once"), ({"iterations": 1}, "iterations"), ({"seed": -1}, "seed")],
)
def test_impossible_simulations_are_named(changes, message):
    with pytest.raises(AnalysisError, match=message):
        run("replica:2", 8, 2000, **changes)


@pytest.mark.parametrize(
    ("rebuild", "bit_error"), [("shared", 1e-14), ("replacement", 0), ("replacement", 1e-14)]
)
def test_the_simulator_follows_the_stores_assumptions(rebuild, bit_error):
    given = {"drives": 12, "mttf_hours": 30_000, "repair_time": "exponential", "seed": 1, **DRIVE}
    result = durability(
        "rs:4+2", rebuild=rebuild, bit_error=bit_error, simulate=True, iterations=400, **given
    )
    assert result.simulation.ratio == pytest.approx(1, abs=0.17)
    assert bit_error or result.simulation.eafdl == pytest.approx(result.eafdl, rel=0.2)
