import math

import mpmath
import pytest

from analysis import Scenario, simulate
from analysis.errors import Refused
from tests.analysis.datacenter.small_scenario import small


def chain_loss_probability(n, parities, rate, rebuild_hours, mission_hours):
    """Solve the Markov chain of one stripe's n disks, observed whenever a rebuild starts.

    The state is the number of crashed disks. Lifetimes are exponential and rebuilds take a fixed time, so
    each working disk fails during one with the same probability. The chain gives the exact chance that a
    busy period ends in a loss; busy periods are many and short, so losses are Poisson.
    """
    with mpmath.workdps(60):
        q = -mpmath.expm1(-mpmath.mpf(rate) * rebuild_hours)
        system, lost = mpmath.eye(parities), mpmath.zeros(parities, 1)
        for crashed in range(1, parities + 1):
            for more in range(n - crashed + 1):
                chance = mpmath.binomial(n - crashed, more) * q**more * (1 - q) ** (n - crashed - more)
                if crashed + more > parities:
                    lost[crashed - 1] += chance
                elif crashed + more > 1:
                    system[crashed - 1, crashed + more - 2] -= chance
        rebuilds = mpmath.lu_solve(system, mpmath.ones(parities, 1))[0]
        cycle_hours = 1 / (n * rate) + rebuilds * rebuild_hours
        return float(-mpmath.expm1(-mission_hours / cycle_hours * mpmath.lu_solve(system, lost)[0]))


def one_group(k, m, rebuild_hours):
    """Every stripe lies on every disk, and disks and nodes together fail once in 5,000 hours."""
    return Scenario(
        code=f"rs:{k}+{m}",
        racks=k + m,
        nodes_per_rack=1,
        stripes=160,
        chunk_size_bytes=round(rebuild_hours * 3600_000),
        network_bytes_per_second=160 * k * 1000,
        disk_shape=1,
        disk_life_hours=7500,
        node_mttf_hours=15_000,
    )


@pytest.mark.parametrize(
    ("k", "m", "rebuild_hours"),
    [(4, 1, 0.01), (6, 3, 2), (14, 4, 1), pytest.param(8, 8, 1, marks=pytest.mark.soak)],
)
@pytest.mark.quick("^[46]-")
def test_rare_losses_match_the_markov_chain(k, m, rebuild_hours):
    exact = chain_loss_probability(k + m, m, 1 / 5000, rebuild_hours, 87_600)
    result = simulate(one_group(k, m, rebuild_hours), iterations=1000, rare=True, seed=1)
    assert exact < 1e-3
    assert result.relative_error < 0.05
    assert result.pdl == pytest.approx(exact, rel=2 * result.relative_error)
    assert result.nomdl == pytest.approx(result.pdl * (m + 1) / (k + m))


def test_plain_sampling_matches_the_markov_chain():
    exact = chain_loss_probability(6, 2, 1 / 5000, 80, 87_600)
    result = simulate(one_group(4, 2, 80), iterations=10_000, seed=1)
    assert result.pdl == pytest.approx(exact, rel=2 * result.relative_error)


SCENARIOS = {
    "worn disks": small(),
    "young disks fail, two a node": small(disks_per_node=2, disk_shape=0.7),
    "drc, transients": small(racks_per_stripe=3, repair="drc", transient=True),
    "lrc": small(code="lrc:4+2+2", racks_per_stripe=4, stripes=50),
    "chain": small(code="closed:4"),
    "an unprotected drive": small(code="xor:D1,D3", mission_hours=60),
    "only nodes fail": small(disk_life_hours=math.inf, node_mttf_hours=500, disks_per_node=2),
    "one crash in eight forks": small(
        racks=32, nodes_per_rack=8, mission_hours=100, stripes=2000, network_bytes_per_second=80
    ),
}


@pytest.mark.parametrize("iterations", [5000, pytest.param(100_000, marks=pytest.mark.soak)])
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.quick("^(drc|young|lrc|an unprotected)")
def test_the_estimator_matches_plain_sampling(name, iterations):
    scenario = SCENARIOS[name]
    plain = simulate(scenario, iterations=iterations, seed=1, jobs=1)
    rare = simulate(scenario, iterations=iterations // 2, rare=True, seed=2, jobs=1)
    allowed = 1.8 * math.hypot(plain.relative_error, rare.relative_error)
    assert allowed < 0.45
    assert any("too narrow" in warning for warning in rare.warnings) == scenario.transient
    assert rare.pdl == pytest.approx(plain.pdl, rel=allowed)
    assert rare.nomdl == pytest.approx(plain.nomdl, rel=1.3 * allowed)


def test_the_estimator_matches_the_reference_at_full_size():
    result = simulate(iterations=200, rare=True, seed=1)
    assert result.relative_error < 0.05
    assert result.pdl == pytest.approx(0.0075, abs=0.0009)


def test_a_wide_code_gets_an_estimate_where_plain_sampling_sees_nothing():
    scenario = Scenario(code="rs:14+4", network_bytes_per_second=1.25e9, chunk_size_bytes=2**31)
    plain = simulate(scenario, iterations=500, seed=1)
    rare = simulate(scenario, iterations=500, rare=True, seed=1)
    assert plain.pdl is None
    assert 0 < rare.pdl < 1e-6
    assert rare.relative_error < 0.1
    assert rare.blocked_ratio == pytest.approx(plain.blocked_ratio, rel=0.01)


@pytest.mark.parametrize(
    "code", [pytest.param("closed:16", marks=pytest.mark.soak), "closed-triple:8", "lrc:24+4+3"]
)
@pytest.mark.quick("closed-triple")
def test_codes_with_few_fatal_sets_are_estimated_as_sharply(code):
    scenario = Scenario(code=code, fill=0.4, network_bytes_per_second=1e10, chunk_size_bytes=2**32)
    result = simulate(scenario, iterations=200, rare=True, seed=1)
    assert result.pdl < 1e-4
    assert result.relative_error < 0.1


@pytest.mark.parametrize("setting", [{"outages": True}, {"trace": "t.csv"}, {"compat": "simedc"}], ids=str)
def test_failures_that_it_cannot_force_are_refused(setting):
    with pytest.raises(Refused, match=f"cannot be used with {next(iter(setting))}"):
        simulate(small(**setting), rare=True)
