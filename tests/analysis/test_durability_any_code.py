"""`durability` for codes that are not MDS, and with a delay before repairs."""

import math
import random
from dataclasses import replace
from itertools import combinations

import pytest

import codes
from analysis import AnalysisError, durability, reliability
from analysis.risk.direct_path import direct_path_risk
from analysis.risk.pool import Pool
from tests.analysis import hardware_chain
from tests.analysis.test_hardware_risk import random_code
from tests.analysis.test_one_answer import assert_can_be_true, near, seeds

DRIVE = {"capacity_bytes": 20e12, "bandwidth_bytes_per_second": 200e6}
READ_HOURS = 20e12 / 200e6 / 3600
GIGABIT = 125e6


def test_a_declustered_chain_by_hand():
    """closed:10 has 10 fatal triples of 1,140, and they hold 19 data blocks."""
    code, drives, rate = codes.parse("closed:10"), 1000, 0.02 / 8760
    pairs = list(combinations(code.drives, 2))
    critical = sum(any(not code.survives({*pair, third}) for third in code.drives) for pair in pairs) / 190
    reads = sum(len(code.repair_plan(pair).reads) for pair in pairs) / 190
    first = rate * READ_HOURS * (2 + 1)
    second = rate * READ_HOURS * (reads + 1) * 19 / 999 * critical
    got = durability(code, drives=drives, afr="2%", **DRIVE)
    assert got.p_dl == near(first * second / 2, 1e-9)
    assert got.mttdl_hours == near(1 / (drives * rate * got.p_dl), 1e-9)
    assert got.loss_bytes == near(20e12 * 19 / 999 * 18 / 998 * 19 / 1140, 1e-9)


@pytest.mark.parametrize(("spec", "nines"), [("closed:4", 6.954), ("open:4", 4.287), ("rs:4+2", 5.897)])
def test_a_clustered_group_has_the_nines_of_the_chain_over_its_sets(spec, nines):
    given = {"network_bytes_per_second": GIGABIT, "detect_hours": 24, "afr": 0.02, **DRIVE}
    got = durability(spec, drives=10 * codes.parse(spec).n, placement="clustered", **given)
    assert got.nines == pytest.approx(nines - 1, abs=0.02)


def random_inputs(rng):
    return DRIVE | {
        "afr": rng.choice([0.005, 0.05]),
        "network_bytes_per_second": rng.choice([None, GIGABIT, 4 * GIGABIT]),
        "detect_hours": rng.choice([0, 24]),
        "bit_error": rng.choice([0, 0, 1e-16, 1e-13]),
    }


@pytest.mark.parametrize("seed", seeds(10, 300))
def test_one_group_of_a_random_code_gets_reliabilitys_answer(seed):
    rng = random.Random(seed)
    code, given = random_code(rng), random_inputs(rng)
    pool, alone = durability(code, drives=code.n, **given), reliability(code, **given)
    assert pool.nines == pytest.approx(alone.nines, abs=1e-3)
    assert pool.mttdl_hours == near(alone.mttdl_hours, 2e-3)
    assert pool.eafdl == near(alone.eafdl, 0.05)
    assert_can_be_true(pool)


@pytest.mark.parametrize("seed", seeds(10, 300))
def test_the_formula_for_lazy_groups_is_near_reliability_when_nothing_waits(seed):
    rng = random.Random(seed)
    code, bit_error = random_code(rng), rng.choice([0, 1e-17])
    sector_error = 4096 * bit_error
    pool = Pool(code.k, code.n, code.n, mttf_hours=1e6, sector_error=sector_error, code=code, **DRIVE)
    alone = reliability(code, mttf_hours=1e6, bit_error=bit_error, **DRIVE)
    assert direct_path_risk(pool).mttdl_hours == near(alone.mttdl_hours, 0.01)


@pytest.mark.parametrize("seed", seeds(10, 200))
def test_an_mds_code_that_is_not_known_as_one_gets_the_papers_formula(seed):
    rng = random.Random(seed)
    code = codes.parse(f"rs:{rng.randint(1, 6)}+{rng.randint(1, 3)}")
    known = Pool(
        code.k,
        code.n,
        code.n * rng.choice([2, 10]),
        mttf_hours=1e6,
        network_bytes_per_second=rng.choice([None, 1e9]),
        lazy=rng.randrange(code.n - code.k),
        sector_error=rng.choice([0, 4e-12, 4e-9]),
        entity_bytes=rng.choice([None, 1e9]),
        detect_hours=rng.choice([0, 5]),
        **DRIVE,
    )
    expected, got = direct_path_risk(known), direct_path_risk(replace(known, code=code))
    assert vars(got.log10) == pytest.approx(vars(expected.log10), abs=1e-6)


@pytest.mark.parametrize("seed", seeds(10, 300))
def test_the_row_of_a_random_code_can_be_true(seed):
    rng = random.Random(seed)
    code = random_code(rng)
    spread = code.n * rng.choice([1, 3])
    given = random_inputs(rng) | {"drives": 2 * spread, "placement": f"spread:{spread}"}
    given |= {"rebuild": rng.choice(["shared", "replacement"]), "entity_bytes": rng.choice([None, 6e5, 1e9])}
    eager = durability(code, **given)
    assert_can_be_true(eager)
    assert eager.eafdl <= eager.eafel * (1 + 1e-12)
    if all(map(code.survives, combinations(code.drives, 2))):
        lazy = durability(code, lazy=1, **given)
        assert_can_be_true(lazy)
        assert lazy.mttdl_hours < 2 * eager.mttdl_hours


def test_a_delay_alone_leaves_the_window_in_which_all_failures_must_fall():
    got = durability("closed:4", drives=40, afr=0.02, detect_hours=10, **DRIVE | {"capacity_bytes": 1e6})
    assert got.p_dl == near(39 * 38 * (10 * 0.02 / 8760) ** 2 / 2, 1e-5)


def test_an_entity_is_lost_with_any_of_its_blocks():
    """Three of closed:4's four fatal triples hold two neighbouring data blocks, and the other holds one."""
    for placement in ("clustered", "declustered"):
        given = {"drives": 16, "afr": 0.002, "placement": placement, **DRIVE}
        pair, large = (durability("closed:4", entity_bytes=size, **given) for size in (2 * 2**18, 1e9))
        assert (pair.eafel / pair.eafdl, large.eafel / large.eafdl) == near((11 / 7, 16 / 7), 1e-3)


CLUSTERED = {"placement": "clustered"}


@pytest.mark.parametrize(
    ("code", "drives", "mttf_hours", "changes"),
    [
        ("closed:4", 24, 8000, {}),
        ("open:3", 6, 2500, CLUSTERED | {"network_bytes_per_second": 200e6, "detect_hours": 10}),
        ("closed:4", 16, 40_000, {"detect_hours": 20}),
        ("open:4", 24, 10_000, {"network_bytes_per_second": 1e9}),
        ("closed:4", 48, 40_000, {"placement": "spread:24", "lazy": 1}),
        ("closed:4", 24, 20_000, {"bit_error": 1e-14, "detect_hours": 2}),
        ("closed:4", 16, 30_000, {"rebuild": "replacement", "network_bytes_per_second": 200e6}),
        ("lrc:4+2+1", 21, 10_000, {}),
        ("closed:4", 8, 2000, CLUSTERED | {"network_bytes_per_second": 400e6, "repair_time": "exponential"}),
        ("closed:4", 16, 30_000, CLUSTERED | {"lazy": 1}),
        ("closed:4", 8, 100_000, CLUSTERED | {"lazy": 1, "bit_error": 1e-15}),
        ("closed:4", 8, 8000, CLUSTERED | {"bit_error": 1e-14}),
        ("rs:4+2", 12, 40_000, {"detect_hours": 20}),
        ("rs:4+2", 12, 60_000, {"detect_hours": 20, "assume": "paper", "repair_time": "exponential"}),
        ("rs:4+2", 12, 60_000, {"detect_hours": 20, "assume": "paper", "sector_error": 4e-11}),
        ("rs:4+2", 12, 20_000, CLUSTERED | {"detect_hours": 20}),
    ],
)
@pytest.mark.quick("changes[13]$")
def test_the_simulator_confirms_the_formula(code, drives, mttf_hours, changes):
    given = {"drives": drives, "mttf_hours": mttf_hours, "iterations": 400, "seed": 1, **DRIVE}
    got = durability(code, simulate=True, **given, **changes)
    assert got.simulation.ratio == pytest.approx(1, abs=0.17)  # Three standard errors, and the load.
    assert got.simulation.p_dl == near(got.p_dl, 0.2)
    assert math.isnan(got.simulation.eafdl) or got.simulation.eafdl == near(got.eafdl, 0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assume": "paper"}, "only MDS"),
        ({"best_length": True}, "among MDS"),
        ({"sweep": "data-drives=2:6:3"}, "only an MDS code"),
        ({"lazy": 2}, "from 0 to 1"),
        ({"detect_hours": -1}, "detect"),
    ],
)
def test_what_cannot_apply_is_refused(changes, message):
    with pytest.raises(AnalysisError, match=message):
        durability("closed:4", drives=16, afr=0.02, **DRIVE, **changes)


@pytest.mark.parametrize("years", ["1h", "1d", "5y"])
def test_the_size_of_a_loss_does_not_depend_on_the_time_span(years):
    code = codes.parse("closed:3")
    fatal = [drives for drives in combinations(code.drives, 3) if not code.survives(drives)]
    data_drives = sum(drive.startswith("D") for drives in fatal for drive in drives) / len(fatal)
    got = durability(code, drives=12, placement="clustered", afr="2%", years=years, **DRIVE)
    assert got.loss_bytes == near(data_drives * 20e12, 0.01)


@pytest.mark.parametrize("spec", ["rs:4+2", "closed:3"])
def test_an_overloaded_pool_has_figures_that_can_be_true(spec):
    got = durability(spec, drives=3000, afr="10%", network_bytes_per_second="10MB/s", **DRIVE)
    assert "invalid" in got.warnings
    assert got.p_dl == 1
    assert got.mttdl_hours == near(87_600 / 3000, 1e-9)  # No loss comes before the first failure.
    assert got.loss_bytes <= got.user_bytes


def share_lost_with_one_drive(code, bit_error):
    """Of the stripes that bad blocks have spared, the mean share that one failed drive destroys."""
    bad = [hardware_chain.bad_block(bit_error)] * code.n
    whole, *left = (
        hardware_chain.log_survival(code, mask, bad) for mask in (0, *(1 << role for role in range(code.n)))
    )
    return sum(-math.expm1(each - whole) for each in left) / code.n


@pytest.mark.parametrize("spec", ["rs:4+2", "closed:4"])
@pytest.mark.parametrize("bit_error", [1e-8, 1e-6])
def test_every_route_loses_the_same_share_where_bad_blocks_are_common(spec, bit_error):
    code, given = codes.parse(spec), {"afr": 1e-4, "bit_error": bit_error, **DRIVE}
    results = [durability(code, drives=24, placement=kind, **given) for kind in ("clustered", "declustered")]
    results.append(reliability(code, **given))
    expected = code.n * 1e-4 * share_lost_with_one_drive(code, bit_error)
    assert [each.eafdl for each in results] == pytest.approx([expected] * 3, rel=0.01)


@pytest.mark.parametrize("spec", ["rs:30+2", "lrc:24+2+2"])
@pytest.mark.parametrize("model", ["auto", "simulation"])
def test_any_failure_loses_data_where_hardly_a_stripe_can_be_read(spec, model):
    drives, given = codes.parse(spec).n, {"afr": 1e-3, "bit_error": 1e-6, **DRIVE}
    result = reliability(spec, model=model, seed=1, **given)
    assert result.loss_probability == pytest.approx(-math.expm1(-5 * drives * 1e-3), rel=0.01)
    assert result.bound and 0.9 < result.eafdl * 5 / result.loss_probability <= 1
    pool = durability(spec, drives=2 * drives, **given)
    assert pool.loss_probability == pytest.approx(-math.expm1(-10 * drives * 1e-3), rel=0.01)
