"""Repair times that follow a code's reads, the range of the nines, and real hardware that ages."""

import math
import random

import pytest

import codes
from analysis import AnalysisError, Hardware, design, reliability
from analysis.hardware.description import rates_of
from analysis.hardware.file import to_arguments, to_document
from analysis.risk.assess import NO_CHAIN, NO_LUMPING, assess
from analysis.risk.system import System
from tests.analysis.brute_force import survived_sets

SPEEDS = {"afr": "2%", "capacity_bytes": "20TB", "bandwidth_bytes_per_second": "200MB/s"}
LIMITS = [
    {},
    {"network_bytes_per_second": "1Gb/s"},
    {"network_bytes_per_second": "1Gb/s", "detect_hours": "1d"},
]


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("mirror:4", (4.295, 4.090, 3.903)),
        ("open:4", (4.897, 4.391, 4.287)),
        ("closed:4", (8.316, 7.130, 6.954)),
        ("xor:D1+D2+D3,D1+D2+D4,D1+D3+D4,D2+D3+D4", (11.845, 9.552, 9.370)),
        ("rs:4+2", (7.618, 6.006, 5.897)),
        ("rs:4+4", (15.344, 12.121, 11.901)),
        ("rs:10+4", (13.791, 8.981, 8.890)),
    ],
)
@pytest.mark.quick("closed|open|rs:4.2")
def test_reference_values(spec, expected):
    assert [reliability(spec, **SPEEDS, **each).nines for each in LIMITS] == pytest.approx(
        expected, abs=0.015
    )
    system = System.of_code(codes.parse(spec), Hardware(**SPEEDS, **LIMITS[2]))
    assert assess(system, NO_CHAIN).nines <= expected[2] + 0.005
    assert spec == "rs:10+4" or assess(system, NO_LUMPING).nines == pytest.approx(expected[2], abs=0.01)


def test_a_time_and_a_bandwidth_displace_each_other():
    hardware = Hardware(**SPEEDS, detect_hours=2, drives={"D1": {"mttr_hours": 5}})
    assert [rates_of(hardware, name).mttr_hours for name in ("D1", "D2")] == pytest.approx(
        [5, 2 + 1e5 / 3600]
    )
    assert reliability("rs:2+1", hardware=Hardware(**SPEEDS), mttr_hours=48).mttr_hours == 48
    assert reliability("rs:2+1", hardware=Hardware(mttr_hours=1), **SPEEDS).mttr_hours == pytest.approx(
        1e5 / 3600
    )


def test_the_file_takes_speeds_and_gives_them_back():
    document = {"capacity": "20TB", "bandwidth": "200MB/s", "network": "1Gb/s", "detect": "1d", "afr": "2%"}
    hardware = Hardware(**to_arguments(document))
    assert hardware == Hardware(**SPEEDS, **LIMITS[2]) == Hardware(**to_arguments(to_document(hardware)))
    with pytest.raises(AnalysisError, match="give a unit"):
        to_arguments({"bandwidth": 200})


def test_design_follows_the_reads():
    slow = Hardware(**SPEEDS, **LIMITS[1])
    nines = {each.code: each.nines for each in design(data=4, parity=4, hardware=slow, seed=1).designs}
    assert (nines["closed:4"], nines["rs:4+4"]) == pytest.approx((7.130, 12.121), abs=0.015)
    assert design(data=2, parity=1, afr="4%", mttr_hours="1d").designs[0].nines == pytest.approx(
        3.88, abs=0.01
    )


@pytest.mark.parametrize(
    ("spec", "own", "expected"),
    [
        ("closed:4", {}, (6.595, 10.634)),
        ("closed:4", {"D2": 0.45}, (5.527, 9.563)),
        ("closed:4", {"D2": 0.45, "P2": 0.1}, (5.063, 9.099)),
        ("rs:4+2", {"D2": 0.45}, (4.829, 8.865)),
    ],
)
def test_the_range_of_the_nines(spec, own, expected):
    hardware = Hardware(drives={name: {"afr": afr} for name, afr in own.items()})
    assert reliability(spec, hardware=hardware).nines_range == pytest.approx(expected, abs=0.005)


def naive_mission_is_lost(rng, shape, bad_per_drive):
    """A mirrored pair and a host under D1. A lone survivor is read whole, and may meet a bad block."""
    scale, safe = 9000 / math.gamma(1 + 1 / shape), survived_sets(codes.parse("mirror:1"))
    lives = dict.fromkeys(("D1", "P1"), lambda: rng.weibullvariate(scale, shape))
    lives["host"] = lambda: rng.expovariate(1 / 20_000)
    due, down, erased = {unit: life() for unit, life in lives.items()}, set(), frozenset()
    while due[unit := min(due, key=due.get)] < 8760:
        down ^= {unit}
        before, erased = erased, frozenset("D1" if each == "host" else each for each in down)
        if erased not in safe or (erased > before and rng.random() < bad_per_drive):
            return True
        due[unit] += 300 if unit in down else lives[unit]()
    return False


@pytest.mark.parametrize("shape", [0.6, pytest.param(3, marks=pytest.mark.soak)])
def test_lifetimes_domains_and_sector_errors_together_meet_a_naive_simulation(shape):
    rng, trials = random.Random(1), 5000
    lost = sum(naive_mission_is_lost(rng, shape, -math.expm1(-8e12 * 5e-15)) for _ in range(trials))
    host = {"host": {"drives": ["D1"], "afr": 8760 / 20_000}}
    hardware = Hardware(afr=8760 / 9000, mttr_hours=300, capacity_bytes=1e12, bit_error=5e-15, domains=host)
    laws = {"lifetime": f"weibull:{shape}", "repair_time": "fixed"}
    result = reliability("mirror:1", hardware=hardware, years=1, seed=1, **laws)
    error = math.hypot(math.sqrt(lost) / trials, (result.interval[1] - result.interval[0]) / 3.92)
    assert abs(result.loss_probability - lost / trials) < 3.5 * error
    assert {each.cause for each in result.causes} == {"host", "drive failures", "unreadable sectors"}
    assert result.model == "simulation" and 0 < result.eafdl < result.loss_probability
