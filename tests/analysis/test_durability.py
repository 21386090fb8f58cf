import math
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import codes
from analysis import AnalysisError, durability, reliability
from analysis.errors import Refused
from tests.analysis.durability_oracle import logarithms

BASE = {
    "assume": "paper",
    "drives": 64,
    "capacity_bytes": 20e12,
    "bandwidth_bytes_per_second": 100e6,
    "mttf_hours": 876_000,
}
COPIES = {"drives": 48, "capacity_bytes": 12e12, "bandwidth_bytes_per_second": 96e6, "mttf_hours": 1e4}
CLUSTERED = {"placement": "clustered"}
NETWORK = {"network_bytes_per_second": 1e9}
EVERYTHING = {
    "placement": "spread:32",
    "lazy": 1,
    "network_bytes_per_second": 2e9,
    "sector_error": 4.096e-9,
    "burst": 2,
    "entity_bytes": 1000 * 13 * 512,
    "repair_time": "gamma:2",
}
BURSTS = {"sector_error": 4.096e-9, "burst": 1.0291, "entity_bytes": 1e6 * 13 * 512}
RARE = {"sector_error": 4.096e-12}

# P_DL, MTTDL in hours, bytes lost per rebuild, bytes lost per loss, EAFDL, EAFEL.
REFERENCE = [
    ({}, "1.493278e-12 9.166074e15 1.112128e0 7.447559e11 6.843864e-16 6.843864e-16"),
    (CLUSTERED, "1.160597e-10 1.179350e14 7.543883e3 6.500000e13 4.642389e-12 4.642389e-12"),
    ({"placement": "spread:32"}, "1.274585e-11 1.073879e15 8.386176e1 6.579533e12 5.160724e-14 5.160724e-14"),
    (NETWORK, "3.557975e-10 3.846992e13 2.649823e2 7.447559e11 1.630660e-13 1.630660e-13"),
    (CLUSTERED | NETWORK, "2.549832e-10 5.368000e13 1.657391e4 6.500000e13 1.019933e-11 1.019933e-11"),
    (
        {"repair_time": "exponential"},
        "8.959671e-12 1.527679e15 6.672767 7.447559e11 4.106318e-15 4.106318e-15",
    ),
    ({"lazy": 1}, "5.045574e-9 5.468607e12 5.010295e3 9.930078e11 1.529490e-12 1.529490e-12"),
    (CLUSTERED | {"lazy": 1}, "3.660060e-7 7.728699e10 3.172052e7 8.666667e13 9.445315e-9 9.445315e-9"),
    (
        CLUSTERED | {"lazy": 1, "cycle": "paper"},
        "3.660060e-7 1.969572e11 3.172052e7 8.666667e13 3.706390e-9 3.706390e-9",
    ),
    (RARE, "3.404111e-9 4.020874e12 1.112151e0 3.267083e8 6.844007e-16 6.844007e-16"),
    (BURSTS, "9.826438e-8 1.392926e11 1.134795e0 1.154838e7 6.983352e-16 1.359540e-11"),
    (EVERYTHING, "6.562496e-4 4.238712e7 1.233106e6 1.879020e9 3.733948e-10 5.257775e-10"),
    (
        CLUSTERED | RARE | {"code": "rs:15+1"},
        "9.102333e-1 1.503735e4 1.426941e11 1.567665e11 7.610351e-5 7.610351e-5",
    ),
    (
        COPIES | {"code": "replica:3"},
        "1.026070e-6 2.030400e8 3.796745e3 3.700278e9 8.314872e-10 8.314872e-10",
    ),
    (
        COPIES | CLUSTERED | {"code": "replica:3"},
        "1.205633e-5 1.728000e7 4.822531e7 4.000000e12 1.056134e-5 1.056134e-5",
    ),
]


def rate(code="rs:13+3", **changes):
    return durability(code, **BASE | changes)


def near(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(("changes", "expected"), REFERENCE)
def test_the_reference_values_hold_to_six_digits(changes, expected):
    got = rate(**changes)
    figures = [got.p_dl, got.mttdl_hours, got.p_dl * got.loss_bytes, got.loss_bytes, got.eafdl, got.eafel]
    assert figures == near([float(text) for text in expected.split()])
    assert got.warnings == (("saturated",) if changes.get("code") == "rs:15+1" else ())


def test_logarithms_hold_figures_that_no_float_can():
    got = rate("rs:150+50", drives=1000)
    assert (got.log10.mttdl_hours, got.log10.eafdl) == pytest.approx((1063.815336, -1099.701026), abs=1e-6)
    assert (got.mttdl_hours, got.eafdl, got.warnings) == (math.inf, 0, ("granularity",))


@settings(max_examples=40)
@given(st.data())
def test_every_option_together_matches_exact_arithmetic(data):
    def power(low, high):
        return 10 ** data.draw(st.floats(low, high))

    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    k, parities = data.draw(st.integers(1, 40)), data.draw(st.integers(1, 10))
    spread = k + parities + pick(0, 1, 30, 900)
    drives, lazy = spread * pick(1, 3), data.draw(st.integers(0, parities - 1))
    capacity, mttf, cap = power(10, 14), power(3, 30), pick(None, power(7, 11))
    error = pick(0, 1, power(-35, -15), power(-15, -5), power(-5, 0), 1 - power(-12, -1))
    law, cycle = pick("fixed", "exponential", "gamma:0.3", "weibull:2.5"), pick("groups", "paper")
    burst, codewords = pick(1, 1.0291, 50), pick(1, 7, 10**6)
    got = durability(
        f"rs:{k}+{parities}",
        drives=drives,
        capacity_bytes=capacity,
        bandwidth_bytes_per_second=1e8,
        mttf_hours=mttf,
        placement=f"spread:{spread}",
        network_bytes_per_second=cap,
        repair_time=law,
        lazy=lazy,
        sector_error=error,
        burst=burst,
        entity_bytes=codewords * k * 512,
        cycle=cycle,
        assume="paper",
    )
    shape = drives, spread, k + parities, k
    exact = logarithms(*shape, capacity, 1e8, cap, mttf, law, lazy, error, burst, codewords, cycle)
    assert asdict(got.log10) == pytest.approx(exact, abs=1e-10)


def test_a_probability_near_the_end_of_the_floats_keeps_its_digits():
    x = 20e12 / 100e6 / 3600 / 1e12
    got = rate("replica:30", drives=30, mttf_hours=1e12)
    assert 1e-300 < got.p_dl < 1e-295
    assert got.p_dl == near(x**29, 1e-10)


@pytest.mark.parametrize("spec", ["replica:2", "replica:3", "rs:4+2", "rs:13+3", "rs:10+4"])
def test_one_clustered_group_agrees_with_the_lumped_chain(spec):
    """The chain repairs in parallel at random times, and the formula in turn at a fixed time."""
    width = codes.parse(spec).n
    errors = []
    for mttf_hours in (1e6, 1e8):
        chain = reliability(spec, mttf_hours=mttf_hours, mttr_hours=20e12 / 100e6 / 3600, model="lumped")
        formula = rate(spec, drives=width, mttf_hours=mttf_hours, **CLUSTERED)
        errors.append(abs(chain.mttdl_hours / formula.mttdl_hours - 1))
        assert errors[-1] < 3 * formula.load + 1e-12
    assert errors[1] < errors[0] / 90


def test_a_bit_error_rate_is_that_of_4096_bits():
    assert rate(bit_error=1e-15).p_dl == near(3.404111e-9)
    assert rate(bit_error=1).p_dl == rate(sector_error=1).p_dl


def test_entities_smaller_than_a_codeword_are_lost_with_it():
    got = rate(sector_error=1e-9, entity_bytes=100)
    assert got.eafel == got.eafdl


@pytest.mark.parametrize(
    ("changes", "warnings"),
    [
        ({"mttf_hours": 78_000}, ()),
        ({"mttf_hours": 77_000}, ("load",)),
        ({"mttf_hours": 7_700}, ("load", "invalid")),
        ({"network_bytes_per_second": 99e6, "mttf_hours": 1e8}, ("cap",)),
        ({"entity_bytes": 1e12}, ("granularity",)),
    ],
)
def test_warnings_name_the_limit_that_was_passed(changes, warnings):
    assert rate(**changes).warnings == warnings


@pytest.mark.parametrize(
    ("spec", "twin"), [("mirror:1", "replica:2"), ("xor:D1+D2+D3", "rs:3+1"), ("lrc:5+1+2", "rs:5+3")]
)
def test_any_mds_code_is_taken(spec, twin):
    assert rate(spec).log10 == rate(codes.parse(twin)).log10


def test_a_full_matrix_with_a_zero_minor_is_not_mds():
    weak, strong = codes.from_matrix([[1, 1, 1], [1, 1, 2]]), "rs:3+2"
    assert rate(weak, assume="store").mttdl_hours < rate(strong, assume="store").mttdl_hours / 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drives": 15}, "16 drives wide"),
        ({"drives": 64.5}, "whole number"),
        ({"drives": 10**30}, "whole number"),
        ({"lazy": 3}, "lazy must be a whole number from 0 to 2"),
        ({"lazy": -1}, "lazy must be"),
        ({"drives": 70, **CLUSTERED}, "use 64 or 80 drives"),
        ({"placement": "spread:8"}, "spread must be from"),
        ({"placement": "spread:0"}, "spread must be from"),
        ({"placement": "random"}, "placement must be"),
        ({"capacity_bytes": 0}, "capacity"),
        ({"mttf_hours": math.nan}, "mttf"),
        ({"network_bytes_per_second": 0}, "network"),
        ({"sector_error": 1.5}, "probability"),
        ({"bit_error": math.nan}, "probability"),
        ({"sector_error": 0, "bit_error": 0}, "not both"),
        ({"burst": 0.5}, "burst"),
        ({"entity_bytes": 2e15}, "entity size"),
        ({"cycle": "weekly"}, "cycle"),
        ({"assume": "nothing"}, "store or paper"),
        ({"rebuild": "replacement"}, "only where placement is clustered"),
        ({"years": 1e300}, "time span"),
        ({"lifetime": "weibull:3"}, "add --simulate"),
        ({"iterations": 100}, "add --simulate"),
        ({"sweep": "afr"}, "OPTION=FROM:TO:POINTS"),
        ({"sweep": "colour=1:2:3"}, "cannot sweep"),
        ({"sweep": "afr=1%:2%:1"}, "points"),
        ({"sweep": "afr=0:2%:3"}, "reaches afr=0"),
        ({"sweep": "lazy=0:3:4"}, "reaches lazy=3"),
        ({"sweep": "spread=17:31:4"}, "no spread"),
        ({"sweep": "afr=1%:2%:3", "best_length": True}, "not both"),
    ],
)
def test_impossible_inputs_are_named(changes, message):
    with pytest.raises(AnalysisError, match=message):
        rate(**changes)


@pytest.mark.parametrize("name", [*list(BASE)[2:], "network_bytes_per_second"])
@pytest.mark.parametrize("value", [5e-324, 1e-90, 1e90, 1.7e308])
@pytest.mark.parametrize("changes", [{}, {"assume": "store"}, {"assume": "store", **CLUSTERED}])
def test_absurd_sizes_are_refused_or_give_finite_logarithms(name, value, changes):
    try:
        logs = rate(sector_error=1e-9, **{name: value}, **changes).log10
    except AnalysisError as error:
        assert "absurd" in str(error)
    else:
        assert all(map(math.isfinite, asdict(logs).values()))


@pytest.mark.parametrize(
    ("phi", "for_mttdl", "mttdl", "for_eafdl", "eafdl"),
    [
        (1, 92, 4.024472e78, 88, 4.099021e-84),
        (0.1, 84, 6.315462e57, 80, 9.452207e-64),
        (0.01, 76, 6.571841e37, 72, 2.656973e-44),
        (0.001, 68, 8.717360e19, 64, 5.857972e-27),
    ],
)
def test_the_best_lengths_are_the_published_ones(phi, for_mttdl, mttdl, for_eafdl, eafdl):
    inputs = {"capacity_bytes": 8.76 * 3600e8, "mttf_hours": 8760, "network_bytes_per_second": phi * 120e8}
    best = rate("rs:6+2", drives=120, best_length=True, **inputs).best_length
    rows = {row.length: row for row in best.lengths}
    assert (best.mttdl, best.eafdl, list(rows)) == (for_mttdl, for_eafdl, list(range(4, 121, 4)))
    assert (rows[for_mttdl].mttdl_hours / 8760, rows[for_eafdl].eafdl) == near((mttdl, eafdl))


def test_clustered_lengths_make_whole_groups_and_leave_room_for_laziness():
    best = rate("rs:6+2", drives=48, lazy=1, best_length=True, **CLUSTERED).best_length
    assert [row.code for row in best.lengths] == ["rs:6+2", "rs:9+3", "rs:12+4", "rs:18+6", "rs:36+12"]


def test_a_search_of_a_huge_group_is_refused_at_once():
    with pytest.raises(Refused, match="spread:K"):
        rate(drives=10**6, best_length=True)


@pytest.mark.parametrize(
    ("sweep", "values", "last"),
    [
        ("drives=16:64:4", [16, 32, 48, 64], {}),
        ("capacity=10TB:30TB:3", [1e13, 2e13, 3e13], {"capacity_bytes": 3e13}),
        ("bandwidth=1MB/s:100MB/s:3", [1e6, 1e7, 1e8], {}),
        ("--network=2GB/s:1GB/s:2", [2e9, 1e9], NETWORK),
        ("MTTF=1y:3y:3", [8760, 17520, 26280], {"mttf_hours": 26280}),
        ("afr=1%:2%:3", [0.01, 0.015, 0.02], {"mttf_hours": 438_000}),
        ("spread=64:16:30", [64, 32, 16], CLUSTERED),
        ("lazy=0:2:9", [0, 1, 2], {"lazy": 2}),
        ("sector-error=1e-15:1e-12:4", [1e-15, 1e-14, 1e-13, 1e-12], {"sector_error": 1e-12}),
        ("bit_error=0:1e-15:2", [0, 1e-15], {"bit_error": 1e-15}),
        ("data-drives=9:10:2", [9, 10], {"code": "rs:10+3"}),
        ("parity-drives=1:2:2", [1, 2], {"code": "rs:13+2"}),
    ],
)
def test_a_sweep_visits_its_points_and_changes_only_its_input(sweep, values, last):
    points = rate(sweep=sweep).sweep.points
    assert [point.value for point in points] == values
    assert points[-1].log10 == rate(**last).log10


@pytest.mark.parametrize("sweep", ["burst=1:2:2", "entity-size=1KB:6656KB:2", "repair-time=1:2:2"])
def test_a_sweep_reaches_the_inputs_that_need_others(sweep):
    first, last = rate(sweep=sweep, **EVERYTHING).sweep.points
    assert first.eafel != last.eafel == near(5.257775e-10)


def test_a_sweep_of_drives_keeps_groups_whole():
    assert [p.value for p in rate(sweep="drives=20:100:50", **CLUSTERED).sweep.points] == [32, 48, 64, 80, 96]
