"""Under the same assumptions every route gives one answer, bounds hold, and a row can be true as a whole."""

import math
import random
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import expm

import codes
from analysis import Hardware, durability, patterns, plan, reliability
from analysis.fatal_sets import engines
from analysis.fatal_sets.counting import count_fatal
from analysis.risk.assess import NO_CHAIN, NO_LUMPING, NO_STATES, QUICK, Effort, assess
from analysis.risk.system import System
from tests.analysis.brute_force import _rank, survived_sets
from tests.analysis.hardware_chain import BLOCK, bad_block, chain_nines
from tests.analysis.test_hardware_risk import SMALL, random_code, random_hardware

R = {"afr": 0.02, "mttr_hours": 48}
DRIVE = {"capacity_bytes": 20e12, "bandwidth_bytes_per_second": 100e6, "mttf_hours": 438_000}


def seeds(quick, in_all):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(quick, in_all))]


def near(expected, rel):
    return pytest.approx(expected, rel=rel, abs=0)


def assert_can_be_true(risk):
    hours = risk.years * 8760
    assert 0 <= risk.eafdl * risk.years <= risk.loss_probability * (1 + 1e-12) <= 1 + 1e-12
    assert risk.nines == pytest.approx(-math.log10(risk.loss_probability))
    # The rate of loss rises from a healthy start, or falls a little where one failure can lose data.
    assert risk.loss_probability <= -math.expm1(-hours / risk.mttdl_hours) * (1 + 1e-3)
    assert sum(cause.share for cause in risk.causes) == pytest.approx(1)
    assert not (risk.exact and risk.bound)


@pytest.mark.parametrize("seed", seeds(20, 400))
def test_durability_reliability_and_brute_force_agree_on_a_clustered_group(seed):
    rng = random.Random(seed)
    code = codes.parse(f"rs:{rng.randint(1, 4)}+{rng.randint(1, 3)}")
    afr, hours, years = rng.choice([0.005, 0.02, 0.3]), rng.choice([5, 55, 400]), rng.choice([0.1, 1, 5])
    capacity, bit_error = rng.choice([1e12, 20e12]), rng.choice([0, 0, 1e-16, 1e-15, 1e-12])
    given = {"mttf_hours": 8760 / afr, "years": years, "capacity_bytes": capacity, "bit_error": bit_error}
    speed, law = capacity / hours / 3600, rng.choice(["fixed", "exponential"])
    pool = durability(code, drives=code.n, bandwidth_bytes_per_second=speed, repair_time=law, **given)
    alone = reliability(code, mttr_hours=hours, **given)
    units = [((drive,), afr, hours) for drive in code.drives]
    bad = dict.fromkeys(code.drives, bad_block(bit_error))
    truth = chain_nines([(code, code.drives, capacity / BLOCK)], units, bad, years)
    assert pool.exact and alone.exact
    assert pool.nines == pytest.approx(alone.nines, abs=1e-4)
    assert truth > 11 or pool.nines == pytest.approx(truth, abs=1e-3)  # The brute force has 13 digits.
    assert pool.mttdl_hours == near(alone.mttdl_hours, 2e-4)
    if years * 8760 > 40 * hours or not bit_error:
        assert pool.eafdl == near(alone.eafdl, 1e-3 + 2 * code.n * afr * hours / 8760)
    assert_can_be_true(pool)
    assert_can_be_true(alone)


@pytest.mark.parametrize("seed", seeds(16, 400))
def test_every_method_gives_a_row_that_can_be_true_and_each_bound_holds(seed):
    rng = random.Random(seed)
    code = random_code(rng) if seed % 2 else codes.parse(rng.choice(SMALL))
    ideal = Hardware(afr=rng.choice([0.01, 0.2]), mttr_hours=rng.choice([12, 168]))
    system = System.of_code(
        code, random_hardware(rng, code.drives) if seed % 4 < 2 else ideal, rng.choice([1, 5])
    )
    best = assess(system, NO_LUMPING)
    assert best.exact
    few_counts = Effort((lambda code: count_fatal(code)[:2],), QUICK.states, QUICK.chain_work)
    for effort in (NO_LUMPING, QUICK, few_counts, NO_CHAIN, NO_STATES, Effort((), 12, 0, 2)):
        risk = assess(system, effort)
        assert_can_be_true(risk)
        if risk.bound:
            assert risk.loss_probability >= best.loss_probability * (1 - 1e-4)
        else:
            load = code.n * 0.2 * 168 / 8760
            assert risk.loss_probability == near(best.loss_probability, 1e-3 if risk.exact else load)
            assert risk.eafdl == near(best.eafdl, 2 * load)


@pytest.mark.parametrize("seed", seeds(20, 400))
def test_a_pools_row_can_be_true(seed):
    rng = random.Random(seed)
    data, parities = rng.randint(1, 12), rng.randint(1, 4)
    spread = rng.choice([1, 2, 5]) * (data + parities)
    risk = durability(
        f"rs:{data}+{parities}",
        drives=spread * rng.choice([1, 3]),
        placement=f"spread:{spread}",
        rebuild=rng.choice(["shared", "replacement"]),
        lazy=rng.randrange(parities),
        bit_error=rng.choice([0, 1e-15, 1e-12]),
        entity_bytes=rng.choice([None, 1e6, 1e9]),
        **DRIVE | {"mttf_hours": rng.choice([2e4, 1e6])},
    )
    assert_can_be_true(risk)
    assert risk.eafdl <= risk.eafel * (1 + 1e-12) and risk.p_dl <= 1 + risk.load


@pytest.mark.parametrize("seed", seeds(8, 150))
def test_repair_times_from_the_reads_meet_a_brute_force_chain(seed):
    rng = random.Random(seed)
    code = random_code(rng) if seed % 2 else codes.parse(rng.choice(SMALL))
    afr, network, detect = rng.choice([0.01, 0.05]), rng.choice([5e7, 3e8]), rng.choice([0, 24])
    rows = dict(zip(code.drives, code.matrix.tolist(), strict=True))

    def hours(failed):
        left = [row for drive, row in rows.items() if drive not in failed]
        helpers = (list(some) for size in range(code.k + 1) for some in combinations(left, size))
        reads = next(len(h) for h in helpers if _rank([*h, *map(rows.get, failed)]) == _rank(h))
        return detect + 4e12 * max(1 / 2e8, reads / network) / 3600

    numbers = {failed: number for number, failed in enumerate(sorted(survived_sets(code), key=sorted))}
    rates = np.zeros((len(numbers) + 1,) * 2)
    for failed, number in numbers.items():
        repair = 1 / hours(failed) if failed else 0
        for drive in code.drives:
            rates[number, numbers.get(failed ^ {drive}, -1)] += repair if drive in failed else afr / 8760
    truth = expm((rates - np.diag(rates.sum(axis=1))) * 43_800)[0, -1]
    speeds = {"bandwidth_bytes_per_second": 2e8, "network_bytes_per_second": network, "detect_hours": detect}
    system = System.of_code(code, Hardware(afr=afr, capacity_bytes=4e12, **speeds))
    assert assess(system, NO_LUMPING).loss_probability == pytest.approx(truth, rel=1e-3, abs=1e-13)
    assert assess(system).loss_probability == pytest.approx(truth, rel=0.045, abs=1e-13)  # 0.02 nines.
    assert assess(system, NO_CHAIN).loss_probability >= truth * (1 - 5e-3) - 1e-13
    assert_can_be_true(assess(system, NO_LUMPING))


def test_the_papers_assumptions_are_a_choice_that_is_printed():
    store, paper = (durability("rs:6+3", drives=9, assume=whose, **DRIVE) for whose in ("store", "paper"))
    assert (store.eafdl, paper.eafdl) == near((9.11e-12, 5.14e-12), 3e-3)
    assert ["--assume paper" in " ".join(each.assumptions) for each in (store, paper)] == [False, True]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"repair_time": "exponential"}, "law of repair"),
        ({"burst": 2}, "burst"),
        ({"cycle": "paper"}, "cycle"),
    ],
)
def test_an_input_that_changes_nothing_is_named(changes, named):
    plain, changed = (durability("rs:6+3", drives=18, **DRIVE, **each) for each in ({}, changes))
    assert (changed.log10, plain.unused) == (plain.log10, ())
    assert named in changed.unused[0]


def test_plan_rates_reed_solomon_by_blocks_like_every_other_family():
    result = plan(data_bytes=120e12, nines=6, bit_error=1e-12, max_width=9, **DRIVE)
    assert reliability("rs:6+3", afr=0.02, mttr_hours=55.56, capacity_bytes=20e12, bit_error=1e-12).nines == (
        pytest.approx(5.16, abs=0.01)
    )
    assert ("rs:6+3", 9) not in [(option.code, option.drives) for option in result.options]


def test_a_wide_codes_eafdl_belongs_to_its_loss_probability():
    risk = reliability("lrc:24+4+4", **R)
    assert 0.05 < risk.eafdl * 5 / risk.loss_probability < 0.25  # Of 24 data drives, a loss takes 2 to 6.


def test_a_simulations_eafdl_comes_from_the_simulation():
    risk = reliability("closed:6", model="simulation", lifetime="weibull:0.6", seed=1, **R)
    # Five of the six fatal triples hold two of the six data drives, and the other holds one.
    assert risk.eafdl == near(risk.loss_probability / 5 * 11 / 36, 0.05)


def test_counting_goes_on_while_the_uncounted_sets_matter(monkeypatch):
    expected = reliability("lrc:12+2+2", **R)
    monkeypatch.setattr(engines, "_cheap_counts", lambda code: ((0, 0, 0, 0), "counting"))
    engines.furthest_counts.cache_clear()
    assert reliability("lrc:12+2+2", **R) == expected


@pytest.mark.soak
def test_a_wide_lrc_is_rated_by_all_that_can_be_counted():
    """Its fatal sets of six drives alone give 15.26 nines, and those of seven add 4% to the loss."""
    assert reliability("lrc:48+4+4", **R).nines == pytest.approx(15.24, abs=0.005)


def test_a_listed_fatal_set_is_counted(monkeypatch):
    code = codes.parse("ae:2,2,3:12")  # Its smallest fatal sets are ten of seven drives.
    monkeypatch.setattr(engines, "_cheap_counts", lambda code: ((0, 0), "counting"))
    monkeypatch.setattr(engines, "count_fatal", lambda *given, **budget: (0, 0))
    monkeypatch.setattr(engines, "_MUCH_WORK", 0)
    monkeypatch.setattr("analysis.fatal_sets.summary._SAMPLING_WORK", 10**5)
    found = patterns(code, 8, seed=1)
    assert (found.tolerates, found.tolerates_bound, found.fatal[7]) == (6, False, 10)
    (estimate,) = found.sampled
    assert (
        29 <= estimate.interval[0] <= found.fatal[8]
        and estimate.interval[0] <= count_fatal(code, 8, steps=10**6)[8]
    )
