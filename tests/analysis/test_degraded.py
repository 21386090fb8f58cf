import pickle
import subprocess
import sys
from itertools import combinations
from math import comb

import pytest

import codes
from analysis import reliability
from analysis.fatal_sets.codewords import Codeword
from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.union import count_union
from analysis.risk.assess import assess
from analysis.risk.lumped import lumped_loss
from analysis.risk.system import Mission, System
from tests.analysis import brute_force

SPECS = ["closed:4", "open:3", "mirror:3", "closed-triple:3", "rs:3+3", "lrc:4+2+1", "xor:D1+D2,D1,D1+D3,D1"]
MISSION = Mission(35_000, 168)


def margin(code, failed=()):
    left = tuple(drive for drive in code.drives if drive not in failed)
    return count_union((Codeword(code, code.drives, frozenset(failed)),), left)


def risk_with(code, failed, mission=MISSION):
    stripes = {Codeword(code, code.drives, frozenset(failed)): 1.0}
    return assess(System(stripes, code.drives, mission.hardware, mission.years))


@pytest.mark.parametrize("spec", SPECS)
def test_margin_names_the_smallest_further_fatal_sets(spec):
    code = codes.parse(spec)
    cases = [failed for size in range(4) for failed in combinations(code.drives, size)]
    for failed in filter(code.survives, cases):
        fatal, found = brute_force.fatal_counts(code, failed), margin(code, failed)
        smallest = brute_force.minimal_sets(code, fatal.count(0), failed)
        assert (found.fatal, found.tolerates) == (fatal, fatal.count(0) - 1)
        assert list(found.smallest) == smallest
    assert len(cases) == sum(comb(code.n, size) for size in range(4))


def test_margin_counts_more_sets_than_it_names():
    found = margin(codes.parse("rs:40+10"), ["D1"])
    assert (found.tolerates, len(found.smallest), found.fatal[10]) == (9, 1000, comb(49, 10))


def test_margin_beyond_reach_claims_only_what_is_proven():
    code = codes.parse("lrc:40+5+5")
    found = margin(code)
    assert (found.tolerates, found.exact_up_to) == (6, 6)
    assert found.smallest and not any(code.survives(drives) for drives in found.smallest)
    assert risk_with(code, []).bound


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("years", [0.01, 5])
@pytest.mark.quick("0.01-open|5-mirror")
def test_risk_is_never_understated_from_any_state_and_is_close(spec, years):
    code, mission = codes.parse(spec), Mission(35_000, 168, years)
    exact = brute_force.loss_probabilities(code, 35_000, 168, mission.hours)
    for failed, probability in exact.items():
        risk = risk_with(code, failed, mission)  # Unlike the reference, it lets a replacement fail too.
        assert 1 - 1e-7 < risk.loss_probability / probability < (1.005 if risk.exact else 1.03)
    assert len(exact) == 2**code.n - sum(count_fatal(code))


def test_healthy_risk_is_the_lumped_models():
    code = codes.parse("closed:4")
    healthy = risk_with(code, [])
    assert (healthy.nines, healthy.bound) == (
        reliability(code, mttf_hours=35_000, mttr_hours=168).nines,
        False,
    )


def test_fewer_or_overstated_counts_give_a_higher_loss():
    fatal = count_fatal(codes.parse("closed:10"))
    whole = lumped_loss(20, fatal, MISSION)
    bounds = [lumped_loss(20, fatal[:known], MISSION) for known in (3, 4, 5)]
    assert bounds[0] > bounds[1] > bounds[2] > whole
    assert lumped_loss(20, [0, 0, 0, 10**9, 0], MISSION) == bounds[0]


def test_an_arrays_risk_loads_no_heavy_package():
    script = """
import pickle, sys
from analysis import Hardware
from analysis.fatal_sets.codewords import Codeword
from analysis.risk.assess import assess
from analysis.risk.system import System
for code in pickle.load(sys.stdin.buffer):
    for failed in ([], ["D1", "D3"]):
        assess(System({Codeword(code, code.drives, frozenset(failed)): 1.0}, code.drives, Hardware()))
print(*sorted({"numba", "scipy", "galois", "matplotlib"} & sys.modules.keys()), "done")
"""
    stored = pickle.dumps([codes.parse(spec) for spec in ("closed:25", "rs:40+10", "lrc:12+2+2")])
    done = subprocess.run([sys.executable, "-c", script], input=stored, capture_output=True, check=True)
    assert done.stdout.split() == [b"done"]
