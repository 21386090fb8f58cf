import random

import numpy as np
import pytest

from analysis import simulate
from tests.analysis.datacenter.reference_simulator import Iteration
from tests.analysis.datacenter.small_scenario import small
from tests.analysis.field_data.samples import lanl_row, lanl_text

SCENARIOS = {
    "flat": small(),
    "two disks a node, compat": small(disks_per_node=2, compat="simedc", stripes=16),
    "two disks a node, young disks fail": small(disks_per_node=2, disk_shape=0.7, stripes=16),
    "drc, transients": small(racks_per_stripe=3, repair="drc", transient=True),
    "hierarchical, outages": small(racks_per_stripe=3, outages=True),
    "lrc, outages, compat": small(
        code="lrc:4+2+2", racks_per_stripe=4, outages=True, compat="simedc", stripes=30
    ),
    "long absences": small(racks_per_stripe=3, transient=True, rack_transient_duration_hours=50),
    "a chain, long absences": small(code="closed:3", transient=True, node_transient_duration_hours=200),
    "closed chain": small(code="closed:4", stripes=30),
    "open chain, hierarchical": small(code="open:3", racks_per_stripe=3, stripes=20),
}


def assert_alike(scenario, plain_iterations, trace=None):
    rng = random.Random(1)
    plain = np.array([Iteration(scenario, rng, trace).run() for _ in range(plain_iterations)])
    fast = simulate(scenario, iterations=3 * plain_iterations, seed=1, jobs=1)
    errors = plain.std(axis=0) * np.sqrt(4 / 3 / plain_iterations)
    assert 0.03 < plain[:, 0].mean() < 0.9
    ours = fast.pdl, fast.nomdl, fast.blocked_ratio, fast.disk_crashes
    assert np.all(np.abs(ours - plain.mean(axis=0)) < 3.5 * errors), (ours, plain.mean(axis=0), errors)


EFFORTS = [400, pytest.param(15_000, marks=pytest.mark.soak)]


@pytest.mark.parametrize("iterations", EFFORTS)
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.quick("^long absences-400$")
def test_the_fast_simulator_matches_the_plain_one(name, iterations):
    assert_alike(SCENARIOS[name], iterations)


def test_the_comparison_notices_a_rebuild_that_does_not_wait(monkeypatch):
    monkeypatch.setattr(Iteration, "wait", lambda self, disk: 0)
    with pytest.raises(AssertionError, match="array"):
        assert_alike(SCENARIOS["long absences"], 400)


@pytest.mark.parametrize("iterations", [150, EFFORTS[1]])
def test_a_replayed_trace_matches_the_plain_simulator(tmp_path, iterations):
    # September 2003 has 720 hours. Nodes 0, 1 and 4 fail together, and node 7 has overlapping absences.
    month = {"nodes": 16, "decom": "3-Oct"}
    rows = [
        lanl_row(node, "9/2/2003 0:00", "9/9/2003 0:00", hardware="Disk Drive", **month) for node in (0, 1, 4)
    ]
    rows.append(lanl_row(7, "9/3/2003 0:00", "9/5/2003 0:00", **month))
    rows.append(lanl_row(7, "9/4/2003 0:00", "9/6/2003 0:00", **month))
    rows.append(lanl_row(0, "10/20/2003 0:00", "10/21/2003 0:00", system=8))  # Recording went on.
    (tmp_path / "t.csv").write_text(lanl_text(rows))
    once = [(24, None, 0), (24, None, 1), (24, None, 4), (48, 96, 7), (72, 120, 7)]
    twice = once + [(start + 720, end and end + 720, node) for start, end, node in once]
    scenario = small(trace=tmp_path / "t.csv", system=7, racks_per_stripe=3, mission_hours=1000)
    assert_alike(scenario, iterations, twice)


def test_one_placement_does_not_decide_all_the_replays_of_a_trace(tmp_path):
    # Two of 128 nodes fail together and nothing else does, so a loss needs a stripe on just those two.
    rows = [lanl_row(node, end="11/1/2005 0:00", hardware="Disk Drive", nodes=128) for node in (0, 9)]
    (tmp_path / "t.csv").write_text(lanl_text(rows))
    scenario = small(
        code="mirror:1",
        trace=tmp_path / "t.csv",
        racks=16,
        nodes_per_rack=8,
        stripes=8000,
        disk_life_hours=np.inf,
    )
    pairs_across_racks = 128 * 120 / 2
    expected = 1 - (1 - 1 / pairs_across_racks) ** 8000
    assert simulate(scenario, iterations=500, seed=1).pdl == pytest.approx(expected, abs=0.07)
