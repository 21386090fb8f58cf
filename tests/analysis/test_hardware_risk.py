import itertools
import math
import random

import pytest

import codes
from analysis import AnalysisError, Hardware, patterns, reliability
from analysis.errors import Refused
from analysis.fatal_sets import decision_diagram as diagram
from analysis.fatal_sets.codewords import Codeword
from analysis.hardware.description import aliases_of, rates_of, with_names
from analysis.risk.assess import NO_CHAIN, NO_STATES, QUICK, Effort, assess
from analysis.risk.system import System
from tests.analysis.hardware_chain import BLOCK, bad_block, chain_nines, lost_data

RATES = {"mttf_hours": 8760 / 0.02, "mttr_hours": 48}
SITE, HOST = (0.001, 720), (0.01, 168)
SMALL = ["closed:3", "open:3", "mirror:3", "rs:4+2", "rs:2+3", "lrc:4+2+1", "replica:3", "xor:D1+D2,D2+D3"]


def grouped(groups, rates, **defaults):
    domains = {
        f"g{number}": {"drives": group.split(), "afr": rates[0], "mttr_hours": rates[1]}
        for number, group in enumerate(groups.split(";"))
    }
    return Hardware(domains=domains, **defaults)


def assess_code(code, hardware, years=5, effort=QUICK):
    return assess(System.of_code(code, hardware, years), effort)


def units_of(hardware, drives):
    own = [rates_of(hardware, drive) for drive in drives]
    units = [((drive,), each.afr, each.mttr_hours) for drive, each in zip(drives, own, strict=True)]
    return units + [(each.drives, each.afr, each.mttr_hours) for each in hardware.domains.values()]


def assert_close(nines, truth):
    assert truth - 0.05 <= nines <= truth + 0.01


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("mirror:4", (4.057, 0.952, 0.326)),
        ("open:4", (4.659, 1.535, 0.831)),
        ("closed:4", (7.841, 4.410, 3.678)),
        ("closed-triple:4", (11.325, 7.717, 6.985)),
        ("rs:4+1", (3.660, 0.677, 0.406)),
        ("rs:6+2", (6.696, 3.422, 3.213)),
        ("rs:4+4", (14.394, 10.759, 10.434)),
    ],
)
def test_reference_values_with_sector_errors(spec, expected):
    found = [reliability(spec, **RATES, capacity_bytes=20e12, bit_error=rate) for rate in (0, 1e-15, 1e-14)]
    assert [each.nines for each in found] == pytest.approx(expected, abs=0.0015)
    assert [each.causes[0].cause for each in found] == ["drive failures", *["unreadable sectors"] * 2]
    assert not any(each.bound for each in found)


@pytest.mark.parametrize(
    ("spec", "hardware", "expected"),
    [
        ("closed:3", grouped("D1 D2 D3 P1 P2 P3", (0.02, 48), afr=0), 1.022),
        ("closed:4", Hardware(drives={"D2": {"afr": 0.25}}), 7.013),
        ("closed:4", grouped("D1 D2 D3 D4 P1 P2 P3 P4", SITE), 2.302),
        ("closed:4", grouped("D1 D2 D3 D4; P1 P2 P3 P4", SITE), 4.152),
        ("rs:4+4", grouped("D1 D2 D3 D4; P1 P2 P3 P4", SITE), 4.152),
        ("closed:4", grouped("D1 P1 D2 P2; D3 P3 D4 P4", SITE), 2.002),
        ("closed:4", grouped("D1 D2; D3 D4; P1 P2; P3 P4", HOST), 4.057),
        ("closed:4", grouped("D1 D3; D2 D4; P1 P3; P2 P4", HOST), 6.591),
        ("rs:4+2", grouped("D1 D2; D3 D4; P1 P2", HOST), 3.453),
        ("rs:4+2", grouped("D1 D2; D3 D4; P1 P2", HOST, capacity_bytes=20e12, bit_error=1e-15), 1.163),
    ],
)
def test_reference_values_with_domains(spec, hardware, expected):
    """The values are for the long-run rate. A start with everything up gains up to 0.01 nines."""
    result = reliability(spec, hardware=hardware)
    assert (result.nines, result.model) == (pytest.approx(expected + 0.005, abs=0.006), "exact")
    assert sum(each.share for each in result.causes) == pytest.approx(1)
    assert_close(assess_code(codes.parse(spec), hardware, effort=NO_CHAIN).nines, expected)


def test_21_of_the_35_even_splits_of_a_closed_chain_lose_data_with_one_site():
    drives = codes.parse("closed:4").drives
    halves = [{"D1", *others} for others in itertools.combinations(drives[1:], 3)]
    splits = [grouped(f"{' '.join(half)}; {' '.join(set(drives) - half)}", SITE) for half in halves]
    fatal = [bool(patterns("closed:4", 1, hardware=split).fatal_domains) for split in splits]
    assert (len(fatal), sum(fatal)) == (35, 21)


def random_hardware(rng, drives):
    def rates(afrs, hours):
        return {"afr": rng.choice(afrs), "mttr_hours": rng.choice(hours)}

    return Hardware(
        **rates([0.01, 0.02, 0.05], [24, 48, 168]),
        capacity_bytes=rng.choice([1e12, 20e12]),
        bit_error=rng.choice([0, 1e-15, 1e-14]),
        rot=rng.choice([0, 0.5]),
        scrub_hours=720,
        drives={rng.choice(drives): {**rates([0.002, 0.25], [12, 336]), "bit_error": rng.choice([0, 1e-14])}},
        domains={
            f"g{number}": {"drives": rng.sample(drives, rng.randint(1, 3)), **rates([0.001, 0.02], [24, 720])}
            for number in range(rng.randint(0, 3))
        },
    )


def random_code(rng):
    data = rng.randint(2, 4)
    rows = [[rng.choice([0, 1, 1, 2, 7]) for _ in range(data)] for _ in range(rng.randint(1, 2))]
    return codes.from_matrix([[1] * data, *(row for row in rows if any(row))], name="random")


def bad_blocks(hardware, drives):
    rotten = hardware.rot * BLOCK / 1e12 * 360 / 8760
    return {drive: bad_block(rates_of(hardware, drive).bit_error) + rotten for drive in drives}


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=pytest.mark.soak) for s in range(10, 400))]
)
def test_random_codes_and_hardware_meet_the_brute_force_chain(seed):
    rng = random.Random(seed)
    code = random_code(rng) if seed % 3 == 2 else codes.parse(SMALL[seed % len(SMALL)])
    years = rng.choice([0.25, 1, 5, 10])
    hardware = random_hardware(rng, code.drives)
    stripes = [(code, code.drives, hardware.capacity_bytes / BLOCK)]
    truth = chain_nines(stripes, units_of(hardware, code.drives), bad_blocks(hardware, code.drives), years)
    result = reliability(code, hardware=hardware, years=years)
    assert result.exact
    assert result.nines == pytest.approx(truth, abs=0.001)
    assert_close(assess_code(code, hardware, years, NO_CHAIN).nines, truth)
    for effort in (NO_STATES, Effort((), 12, 0, 2)):
        assert assess_code(code, hardware, years, effort).nines <= truth + 0.01


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=pytest.mark.soak) for s in range(10, 200))]
)
def test_pools_with_a_drive_missing_or_none_meet_the_brute_force_chain(seed):
    rng, drives = random.Random(seed), list("abcdefg")
    code, gone = codes.parse(rng.choice(["rs:3+2", "closed:3"])), drives[: seed % 2]
    hardware = random_hardware(rng, drives)
    placed = {tuple(rng.sample(drives, code.n)): rng.choice([1e3, 1e7]) for _ in range(rng.randint(2, 9))}
    units = units_of(hardware, drives) + [
        ((drive,), 0, rates_of(hardware, drive).mttr_hours) for drive in gone
    ]
    codewords = [(code, where, count) for where, count in placed.items()]
    truth = chain_nines(codewords, units, bad_blocks(hardware, drives), start=[len(units) - 1] * len(gone))
    stripes = {
        Codeword(code, where, frozenset(code.drives[where.index(d)] for d in gone if d in where)): count
        for where, count in placed.items()
    }
    for effort in (QUICK, NO_CHAIN):
        assert_close(assess(System(stripes, tuple(drives), hardware), effort).nines, truth)
    few_states = assess(System(stripes, tuple(drives), hardware), Effort((), 16, 0, 100))
    assert few_states.bound
    assert few_states.nines <= truth + 0.01


def test_damage_on_many_drives_gives_a_bound():
    code, drives = codes.parse("rs:2+2"), "abcdef"
    stripes = {Codeword(code, tuple((drives * 2)[at:][:4]), frozenset({"D1"})): 1.0 for at in range(6)}
    healthy = {Codeword(code, each.drives, frozenset()): 1.0 for each in stripes}
    damaged = assess(System(stripes, tuple(drives), Hardware()))
    assert damaged.bound
    assert damaged.nines < assess(System(healthy, tuple(drives), Hardware())).nines


@pytest.mark.parametrize("spec", ["closed:4", "rs:4+2", "open:3"])
def test_eafdl_is_the_rate_of_each_smallest_fatal_set_times_the_data_in_it(spec):
    code, failing = codes.parse(spec), 0.001
    down = failing * 48 / 8760
    shares = {mask: lost_data(code, mask) for mask in range(2**code.n)}
    size = min(mask.bit_count() for mask, share in shares.items() if share)
    lost = sum(share for mask, share in shares.items() if mask.bit_count() == size)
    expected = lost * size * failing * down ** (size - 1)
    assert reliability(code, mttf_hours=8760 / failing, mttr_hours=48, years=100).eafdl == pytest.approx(
        expected, 1e-3, 0
    )
    assert assess_code(code, Hardware(afr=failing), effort=NO_STATES).eafdl == pytest.approx(
        expected, 1e-3, 0
    )


def test_a_bad_block_costs_one_stripe():
    lost = [
        reliability("mirror:1", **RATES, capacity_bytes=1e12, bit_error=rate).eafdl for rate in (0, 1e-10)
    ]
    assert lost[1] - lost[0] == pytest.approx(2 * 0.02 * bad_block(1e-10), 2e-3)


def test_the_causes_share_the_risk_by_their_rates():
    domains = {"site": {"drives": ["D1", "P1"], "afr": 0.003}, "room": {"drives": ["D1", "P1"], "afr": 0.001}}
    result = reliability("mirror:1", hardware=Hardware(afr=0.2, domains=domains))
    by_drives = 2 * 0.2 * 0.2 * 48 / 8760
    assert [each.cause for each in result.causes] == ["site", "room", "drive failures"]
    expected = [rate / (0.004 + by_drives) for rate in (0.003, 0.001, by_drives)]
    assert [each.share for each in result.causes] == pytest.approx(expected, 0.01)


def test_past_exact_reach_the_result_is_a_bound_and_says_so():
    hardware = Hardware(drives={"D1": {"afr": 0.020001}})
    result = reliability("rs:16+8", hardware=hardware)
    assert (result.bound, result.model) == (True, "long-run")
    assert "bound" in result.assumptions[-1]
    assert_close(result.nines, reliability("rs:16+8", **RATES).nines)
    with pytest.raises(Refused, match="too large for the exact model"):
        reliability("rs:16+8", hardware=hardware, model="exact")


def test_a_code_too_large_for_a_whole_diagram_gives_a_bound(monkeypatch):
    code, hardware = codes.parse("lrc:6+2+2"), grouped("D1 D4", HOST)
    truth = assess_code(code, hardware).nines
    for steps in (1, 60, 120):
        monkeypatch.setattr(diagram, "QUICK_STEPS", steps)
        diagram.diagram_of.cache_clear()
        found = assess_code(code, hardware)
        assert found.nines <= truth + 1e-9
        assert found.bound or found.nines == pytest.approx(truth)
    diagram.diagram_of.cache_clear()


def test_the_simulation_covers_the_chain():
    hardware = grouped("D1 D3; D2 P1 P3", HOST, capacity_bytes=4e12, bit_error=1e-15)
    low, high = reliability("closed:3", hardware=hardware, model="simulation", seed=1).interval
    assert low / 1.02 < reliability("closed:3", hardware=hardware).loss_probability < high * 1.02 < 1.2 * low


def test_labels_get_the_roles_that_lose_least():
    hosts = grouped("a b; c d; e f; g h", HOST)
    result = reliability("closed:4", hardware=hosts)
    assert sorted(result.roles.values()) == sorted(codes.parse("closed:4").drives)
    assert result.nines >= 6.591
    assert reliability("closed:4", hardware=with_names(hosts, result.roles)).nines == result.nines


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(s, marks=pytest.mark.soak) for s in range(3, 40))])
def test_no_other_roles_are_safer_for_a_small_code(seed):
    rng, labels = random.Random(seed), list("abcdef")
    code, hardware = codes.parse(["closed:3", "open:3", "mirror:3"][seed % 3]), random_hardware(rng, labels)
    named = aliases_of(hardware)
    choices = (
        dict(zip(named, roles, strict=True)) for roles in itertools.permutations(code.drives, len(named))
    )
    distinct = {
        (*(frozenset(each.drives) for each in renamed.domains.values()), *renamed.drives): renamed
        for renamed in (with_names(hardware, choice) for choice in choices)
    }
    best = max(assess_code(code, each, effort=NO_CHAIN).nines for each in distinct.values())
    assert reliability(code, hardware=hardware).nines >= best - 0.01


def test_a_drive_named_by_its_role_keeps_it():
    roles = reliability("mirror:2", hardware=grouped("d1 spare", HOST)).roles
    assert roles["d1"] == "D1"
    assert roles["spare"] in ("D2", "P2")


def test_a_fatal_domain_with_no_rate_is_warned_of():
    result = reliability("rs:2+1", hardware=Hardware(domains={"nas": {"drives": ["D1", "D2"]}}))
    assert result.nines == reliability("rs:2+1", **RATES).nines
    assert "nas alone" in result.warnings[0]


def test_arguments_override_the_defaults_but_not_a_drive_s_own_figures():
    own = {"D1": {"afr": 0.3}}
    overridden = reliability("rs:2+1", hardware=Hardware(afr=0.5, mttr_hours=1, drives=own), **RATES)
    assert overridden.nines == pytest.approx(reliability("rs:2+1", hardware=Hardware(drives=own)).nines)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give mttf_hours and mttr_hours, or hardware"),
        ({**RATES, "bit_error": 1e-15}, "give the capacity"),
        ({**RATES, "bit_error": math.nan, "capacity_bytes": 1e12}, "bit_error must be"),
        ({"hardware": 7}, "must be a Hardware"),
        ({"hardware": grouped("D1", HOST), "model": "five-state"}, "equal, independent drives"),
        ({"afr": 0.02, "bandwidth_bytes_per_second": 1e8}, "give the capacity"),
        ({**RATES, "detect_hours": 5}, "go with a drive's bandwidth"),
        ({**RATES, "capacity_bytes": 1e12, "bandwidth_bytes_per_second": 1e8}, "not both"),
    ],
)
def test_what_cannot_be_modelled_is_refused(arguments, message):
    with pytest.raises(AnalysisError, match=message):
        reliability("closed:4", **arguments)
