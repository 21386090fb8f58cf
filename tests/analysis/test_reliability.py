import math
import random

import mpmath
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

import codes
from analysis import AnalysisError, reliability
from analysis.code_rating.simulation import equal_drives as simulation
from analysis.errors import Refused
from tests.analysis import brute_force

HARSH = {"mttf_hours": 35_000, "mttr_hours": 168}


@pytest.mark.parametrize(
    ("spec", "hours"),
    [
        ("mirror:6", {"exact": 616526.889, "lumped": 616526.889, "published": 629064.991}),
        ("open:6", {"exact": 3545454.789, "lumped": 3532021.003, "published": 3480812.539}),
        ("closed:6", {"exact": 85290406.161, "lumped": 85144125.881, "published": 84040945.109}),
        ("closed:25", {"lumped": 20424450.908, "published": 5911878.934}),
    ],
)
def test_reference_mttdls(spec, hours):
    computed = {model: reliability(spec, model=model, **HARSH).mttdl_hours for model in hours}
    assert computed == pytest.approx(hours, abs=1e-3)


@pytest.mark.parametrize(
    ("n", "mttf", "mttr", "nines"),
    [
        (10, 200_000, 48, [2.9795, 3.9762, 6.4216]),
        (10, 35_000, 168, [0.9631, 1.8819, 3.0374]),
        (25, 200_000, 48, [2.5827, 3.9723, 6.0193]),
        (25, 35_000, 168, [0.6002, 1.6933, 2.1319]),
    ],
)
def test_published_nines(n, mttf, mttr, nines):
    specs = (f"{family}:{n}" for family in ("mirror", "open", "closed"))
    computed = [reliability(s, mttf_hours=mttf, mttr_hours=mttr, model="published").nines for s in specs]
    assert computed == pytest.approx(nines, abs=5e-5)


@pytest.mark.parametrize("spec", ["closed:4", "open:3", "lrc:4+2+1", "xor:D2,D2"])
@pytest.mark.parametrize(("mttf", "mttr", "years"), [(35_000, 168, 5), (900, 800, 0.02), (50_000, 4, 30)])
def test_exact_model_equals_a_matrix_exponential(spec, mttf, mttr, years):
    expected = brute_force.loss_probabilities(codes.parse(spec), mttf, mttr, years * 8760)[frozenset()]
    result = reliability(spec, mttf_hours=mttf, mttr_hours=mttr, years=years, model="exact")
    assert result.loss_probability == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("model", ["lumped", "exact"])
@pytest.mark.parametrize(("mttr", "years"), [(24, 5), (0.01, 100), (24, 1e-4)])
@pytest.mark.quick("24-5|0001-lumped")
def test_accuracy_holds_past_thirty_nines(model, mttr, years):
    drives, parities, mttf = 12, 8, 10**6
    with mpmath.workdps(120):
        rates = mpmath.zeros(parities + 2)
        for down in range(parities + 1):
            rates[down, down + 1] = mpmath.mpf(drives - down) / mttf
            rates[down, max(0, down - 1)] = down / mpmath.mpf(mttr)
            rates[down, down] = -sum(rates[down, :])
        expected = float(mpmath.expm(rates * years * 8760)[0, parities + 1])
        mttdl = float(
            mpmath.lu_solve(-rates[: parities + 1, : parities + 1], mpmath.ones(parities + 1, 1))[0]
        )
    result = reliability("rs:4+8", mttf_hours=mttf, mttr_hours=mttr, years=years, model=model)
    assert result.nines > 30
    assert (result.loss_probability, result.mttdl_hours) == pytest.approx((expected, mttdl), rel=1e-9, abs=0)


def test_wide_mirrors_are_independent_pairs():
    pair = brute_force.loss_probabilities(codes.parse("mirror:1"), 2000, 168, 8.76)[frozenset()]
    result = reliability("mirror:200", mttf_hours=2000, mttr_hours=168, years=0.001)
    assert (result.loss_probability, result.bound) == (pytest.approx(1 - (1 - pair) ** 200, rel=1e-8), False)


def test_exact_model_takes_sixteen_drives_and_refuses_fifty():
    exact, lumped = (reliability("closed:8", model=model, **HARSH) for model in ("exact", "lumped"))
    assert 0.99 < exact.loss_probability / lumped.loss_probability < 1
    with pytest.raises(Refused, match="too large for the exact model"):
        reliability("closed:25", model="exact", **HARSH)


def test_five_state_model_is_lumped_for_a_short_mds_code():
    five, lumped = (reliability("rs:6+3", model=model, **HARSH) for model in ("five-state", "lumped"))
    assert five.mttdl_hours == pytest.approx(lumped.mttdl_hours, rel=1e-12)


def test_a_loss_too_rare_for_floats_is_a_bound():
    result = reliability("replica:100", mttf_hours=1e6, mttr_hours=1)
    assert (result.nines, result.bound) == (250, True)


@pytest.mark.parametrize(
    ("spec", "mttf", "mttr"),
    [("open:4", 8000, 168), ("closed:25", 2e6, 24), ("rs:10+4", 2e5, 168), ("closed-triple:4", 4e5, 48)],
)
@pytest.mark.quick("open|rs")
def test_simulation_meets_the_chain_within_ten_percent(spec, mttf, mttr):
    rates = {"mttf_hours": mttf, "mttr_hours": mttr}
    expected = reliability(spec, model="lumped" if spec == "closed:25" else "exact", **rates)
    result = reliability(spec, model="simulation", seed=1, **rates)
    low, high = result.interval
    assert high - low < 0.2 * result.loss_probability
    assert abs(result.loss_probability - expected.loss_probability) < high - low  # Four standard errors.


@pytest.mark.parametrize(
    ("spec", "mttf", "mttr", "expected"), [("replica:7", 1000, 100, 1.54e-4), ("open-mirrored:4", 100, 90, 1)]
)
def test_simulation_holds_when_drives_are_down_much_of_the_time(spec, mttf, mttr, expected):
    rates = {"mttf_hours": mttf, "mttr_hours": mttr}
    assert reliability(spec, model="exact", **rates).loss_probability == pytest.approx(expected, rel=0.005)
    result = reliability(spec, model="simulation", seed=1, **rates)
    assert result.loss_probability == pytest.approx(expected, rel=0.06)
    assert math.isnan(result.mttdl_hours) == (expected == 1)


# True 95% intervals fall short of these counts once in 500 at most.
@pytest.mark.parametrize(("repeats", "least"), [(1, 12), pytest.param(5, 70, marks=pytest.mark.soak)])
def test_simulated_intervals_cover_the_exact_chain(repeats, least):
    covered = []
    for spec in ("mirror:3", "closed:4", "rs:6+3", "lrc:6+2+2"):
        for mttf, mttr, years in (1e6, 24, 5), (3000, 100, 0.1), (1000, 400, 0.1), (1000, 900, 0.01):
            rates = {"mttf_hours": mttf, "mttr_hours": mttr, "years": years}
            expected = reliability(spec, model="exact", **rates).loss_probability
            for _ in range(repeats):
                low, high = reliability(spec, model="simulation", seed=len(covered), **rates).interval
                covered.append(low <= expected <= high)
    assert len(covered) == 16 * repeats
    assert sum(covered) >= least


@pytest.mark.parametrize(
    ("parities", "life_shape", "repair_shape"), [(8, 1, None), (3, 1, 0.2), (6, 0.8, None), (3, 4, None)]
)
@pytest.mark.quick("^3-")
def test_simulation_of_rare_losses_meets_their_first_order_rate(parities, life_shape, repair_shape):
    mttf, mttr, drives = 1e8, 2, parities + 2
    scale = mttf / math.gamma(1 + 1 / life_shape)

    def down(hours):
        if repair_shape is None:
            return (hours**life_shape - max(0, hours - mttr) ** life_shape) / scale**life_shape
        reach = (hours * math.gamma(1 + 1 / repair_shape) / mttr) ** repair_shape
        return mttr / mttf * gammainc(1 / repair_shape, reach)

    def losing(hours):
        return life_shape / hours * (hours / scale) ** life_shape * down(hours) ** parities

    flow = quad(losing, 0, 43_800, points=[mttr, 20, 200, 2000], epsabs=0)[0]
    law = "fixed" if repair_shape is None else f"weibull:{repair_shape}"
    laws = {"lifetime": f"weibull:{life_shape}", "repair_time": law}
    result = reliability(
        f"rs:2+{parities}", mttf_hours=mttf, mttr_hours=mttr, model="simulation", seed=1, **laws
    )
    low, high = result.interval
    assert abs(result.loss_probability - drives * math.comb(drives - 1, parities) * flow) < high - low


def naive_mission_is_lost(rng, safe, drives, life, repair, hours):
    due, down = {drive: life(rng) for drive in drives}, frozenset()
    while due[drive := min(due, key=due.get)] < hours:
        down ^= {drive}
        if down not in safe:
            return True
        due[drive] += repair(rng) if drive in down else life(rng)
    return False


@pytest.mark.parametrize(
    ("shape", "law", "repair"),
    [
        (0.7, "fixed", lambda rng: 700),
        (3, "gamma:2", lambda rng: rng.gammavariate(2, 350)),
        (1.5, "weibull:0.5", lambda rng: rng.weibullvariate(350, 0.5)),
    ],
)
@pytest.mark.quick("fixed")
def test_simulation_of_other_laws_meets_a_naive_one(shape, law, repair):
    code, rng, trials = codes.parse("open:2"), random.Random(5), 30_000
    scale, safe = 6000 / math.gamma(1 + 1 / shape), brute_force.survived_sets(code)
    lost = sum(
        naive_mission_is_lost(rng, safe, code.drives, lambda r: r.weibullvariate(scale, shape), repair, 8760)
        for _ in range(trials)
    )
    laws = {"lifetime": f"weibull:{shape}", "repair_time": law}
    result = reliability(code, mttf_hours=6000, mttr_hours=700, years=1, model="simulation", seed=2, **laws)
    error = math.hypot(math.sqrt(lost) / trials, (result.interval[1] - result.interval[0]) / 3.92)
    assert abs(result.loss_probability - lost / trials) < 3.5 * error


def test_a_simulation_repeats_under_the_seed_that_it_reports():
    first = reliability("mirror:2", model="simulation", **HARSH)
    assert reliability("mirror:2", model="simulation", seed=first.seed, **HARSH) == first


def test_a_simulation_that_cannot_finish_is_refused(monkeypatch):
    with pytest.raises(Refused, match="fewer years"):
        reliability("closed:4", model="simulation", years=1e6, **HARSH)
    monkeypatch.setattr(simulation, "_BUDGET", 1)
    with pytest.raises(Refused, match="too few losses"):
        reliability("rs:100+60", model="simulation", seed=1, **HARSH)


@pytest.mark.soak
def test_splitting_ends_where_the_lumped_chain_is_no_guide(monkeypatch):
    monkeypatch.setattr(simulation, "_BUDGET", 10**7)
    rates = {"mttf_hours": 5000, "mttr_hours": 0.15, "years": 0.008}
    with pytest.raises(Refused, match="too few losses"):
        reliability(
            "replica:40", model="simulation", lifetime="weibull:0.1", repair_time="fixed", seed=1, **rates
        )


@pytest.mark.parametrize("name", ["mttf_hours", "mttr_hours", "years"])
@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, 1e300, 1e-300])
def test_absurd_rates_are_refused(name, value):
    with pytest.raises(AnalysisError, match="must be from"):
        reliability("closed:4", **HARSH | {name: value})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mttr_hours": 40_000}, "shorter than the MTTF"),
        ({"model": "guess"}, "must be one of"),
        ({"model": "published"}, "five-state model"),
        ({"repair_time": "fixed", "model": "exact"}, "need the simulation"),
        ({"model": "simulation", "lifetime": "fixed"}, "exponential or weibull"),
    ],
)
def test_impossible_requests_say_why(arguments, message):
    with pytest.raises(AnalysisError, match=message):
        reliability("rs:4+2", **HARSH | arguments)


def test_hazards_that_underflow_give_a_bound(monkeypatch):
    # Each drive fails with a chance of 5e-97, and a loss takes three.
    monkeypatch.setattr(simulation, "_BUDGET", 3 * 10**8)
    rates = {"mttf_hours": 4e5, "mttr_hours": 48}
    result = reliability("closed:4", model="simulation", lifetime="weibull:100", seed=1, **rates)
    assert (result.nines, result.bound) == (250, True)
