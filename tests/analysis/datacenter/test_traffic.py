import itertools

import numba
import numpy as np
import pytest

import codes
from analysis import simulate
from analysis.datacenter import state, stripes
from analysis.datacenter.traffic import DetourPlanner, positions, single_traffic, weakest
from tests.analysis.datacenter.small_scenario import small


@pytest.mark.parametrize(
    ("spec", "racks", "options", "mean"),
    [
        ("rs:6+3", 9, {}, 6),
        ("rs:6+3", 3, {}, 4),
        ("rs:10+4", 14, {}, 10),
        ("rs:10+4", 7, {}, 9),
        ("rs:12+4", 16, {}, 12),
        ("rs:12+4", 4, {}, 9),
        ("rs:6+3", 3, {"drc": True}, 2),
        ("rs:5+4", 3, {"drc": True}, 1),
        ("lrc:12+2+2", 16, {}, 6.75),
        ("lrc:12+2+2", 4, {}, 4.125),
        ("lrc:12+2+2", 4, {"compat": True}, 4.375),
        ("closed:5", 10, {}, 2),
        ("mirror:4", 8, {}, 1),
        ("mirror:4", 4, {}, 0),
    ],
)
def test_traffic_of_a_lone_failure(spec, racks, options, mean):
    assert np.mean(single_traffic(codes.parse(spec), racks, **options)) == mean


@pytest.mark.parametrize(
    ("spec", "order"),
    [
        ("lrc:12+2+2", "D1 D2 D3 D4 D5 D6 L1 G1 D7 D8 D9 D10 D11 D12 L2 G2"),
        ("lrc:4+2+3", "D1 D2 L1 G1 G3 D3 D4 L2 G2"),
        ("closed-triple:3", "D1 P1 D2 P2 D3 P3 Q1"),
        ("mirror:2", "D1 P1 D2 P2"),
        ("rs:2+2", "D1 D2 P1 P2"),
    ],
)
def test_drives_take_their_positions(spec, order):
    assert positions(codes.parse(spec)) == tuple(order.split())


@pytest.mark.parametrize(
    ("spec", "failures"), [("rs:6+3", 3), ("lrc:12+2+2", 3), ("closed:5", 2), ("open:5", 1), ("xor:D1,D3", 0)]
)
def test_tolerance(spec, failures):
    assert weakest(codes.parse(spec))[0] == failures


def test_the_kernel_knows_which_lrc_patterns_survive():
    tables, scratch = (
        DetourPlanner(codes.parse("lrc:12+2+2"), 16, []).tables,
        state.new_scratch(1, 1, 1, 16, 12),
    )
    is_dead = numba.njit(stripes.is_dead.py_func)
    counts = []
    for size in (3, 4, 5):
        dead = []
        for pattern in itertools.combinations(range(16), size):
            scratch.failed[:size] = pattern
            dead.append(is_dead(tables, scratch, size))
        counts.append((dead.count(False), len(dead)))
    assert counts == [(560, 560), (1568, 1820), (0, 4368)]


def test_a_disk_of_3072_chunks_rebuilds_in_the_published_time():
    scenario = small(
        code="rs:6+3",
        racks=9,
        nodes_per_rack=1,
        stripes=3072,
        chunk_size_bytes=2**28,
        network_bytes_per_second=125 * 2**20,
        mission_hours=1e9,
        disk_life_hours=1e9,
        node_mttf_hours=np.inf,
    )
    result = simulate(scenario, iterations=100, seed=1)
    assert result.blocked_ratio * 9 * 1e9 / result.disk_crashes == pytest.approx(10.486, abs=0.0005)
    assert result.single_chunk_share == 1


def test_a_code_from_a_matrix_behaves_like_the_family_that_it_copies():
    family = codes.parse("rs:4+2")
    copy = codes.from_matrix(family.matrix)
    ours, theirs = (simulate(small(code=code), iterations=1000, seed=1) for code in (copy, family))
    assert (ours.losses, ours.blocked_ratio) == (theirs.losses, theirs.blocked_ratio)
    assert ours.losses > 0
