import pickle
import subprocess
import sys
from itertools import combinations
from math import comb

import pytest

import codes
from analysis import reliability
from analysis.fatal_sets.counting import count_fatal
from analysis.markov.degraded import degraded_bound, degraded_loss, margin
from analysis.markov.loss import Mission
from analysis.markov.lumped import lumped_loss
from tests.analysis import brute_force

SPECS = ["closed:4", "open:3", "mirror:3", "closed-triple:3", "rs:3+3", "lrc:4+2+1", "xor:D1+D2,D1,D1+D3,D1"]
MISSION = Mission(35_000, 168)


@pytest.mark.parametrize("spec", SPECS)
def test_margin_names_the_smallest_further_fatal_sets(spec):
    code = codes.parse(spec)
    cases = [failed for size in range(4) for failed in combinations(code.drives, size)]
    for failed in cases:
        fatal, found = brute_force.fatal_counts(code, failed), margin(code, failed)
        smallest = brute_force.minimal_sets(code, fatal.count(0), failed)
        assert (found.fatal, found.tolerates) == (fatal, fatal.count(0) - 1)
        assert list(found.smallest) == smallest
    assert len(cases) == sum(comb(code.n, size) for size in range(4))


def test_margin_counts_more_sets_than_it_names():
    found = margin(codes.parse("rs:40+10"), ["d1"], first=7)
    assert (found.tolerates, len(found.smallest), found.fatal[10]) == (9, 7, comb(49, 10))


def test_margin_beyond_reach_claims_only_what_is_proven():
    code = codes.parse("lrc:40+5+5")
    found = margin(code, first=3)
    assert (found.tolerates, found.fatal[7:]) == (6, ())
    assert [code.survives(drives) for drives in found.smallest] == [False] * 3
    assert degraded_loss(code, [], MISSION).bound


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("years", [0.01, 5])
@pytest.mark.quick("0.01-closed:4|rs:|open|mirror|5-xor")
def test_risk_is_never_understated_from_any_state_and_is_close(spec, years):
    code, mission = codes.parse(spec), Mission(35_000, 168, years)
    exact = brute_force.loss_probabilities(code, 35_000, 168, mission.hours)
    for failed, probability in exact.items():
        assert 1 - 1e-9 < degraded_loss(code, failed, mission).probability / probability < 1.03
        now = count_fatal(code, failed=failed)
        rough = degraded_bound(code.n, count_fatal(code), len(failed), now, mission)
        assert rough.probability / probability > 1 - 1e-9
    assert len(exact) == 2**code.n - sum(count_fatal(code))


def test_healthy_risk_is_the_lumped_models_and_lost_is_certain():
    code = codes.parse("closed:4")
    healthy = degraded_loss(code, [], MISSION)
    assert (healthy.nines, healthy.bound) == (
        reliability(code, mttf_hours=35_000, mttr_hours=168).nines,
        False,
    )
    assert degraded_loss(code, ["D2", "P2", "D3"], MISSION).probability == 1


def test_fewer_or_overstated_counts_give_a_higher_loss():
    fatal = count_fatal(codes.parse("closed:10"))
    whole = lumped_loss(20, fatal, MISSION)
    bounds = [lumped_loss(20, fatal[:known], MISSION) for known in (3, 4, 5)]
    assert [loss.bound for loss in (*bounds, whole)] == [True, True, True, False]
    assert bounds[0].probability > bounds[1].probability > bounds[2].probability > whole.probability
    assert lumped_loss(20, [0, 0, 0, 10**9, 0], MISSION).probability == bounds[0].probability


def test_an_arrays_risk_loads_no_heavy_package():
    script = """
import pickle, sys
from analysis.markov.degraded import degraded_loss, margin
from analysis.markov.loss import Mission
for code in pickle.load(sys.stdin.buffer):
    for failed in ([], ["D1", "D3"]):
        margin(code, failed), degraded_loss(code, failed, Mission(438_000, 48))
print(*sorted({"numpy", "numba", "scipy", "galois", "matplotlib"} & sys.modules.keys()), "done")
"""
    stored = pickle.dumps([codes.parse(spec) for spec in ("closed:25", "rs:40+10", "lrc:12+2+2")])
    done = subprocess.run([sys.executable, "-c", script], input=stored, capture_output=True, check=True)
    assert done.stdout.split() == [b"done"]
