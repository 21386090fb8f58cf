import math
from collections import defaultdict

import pytest

import codes
from analysis import AnalysisError, durability, plan, reliability
from analysis.search.systems.designs import designs
from analysis.search.systems.rating import ceiling, rate

ASKED = {"data_bytes": 2e15, "capacity_bytes": 20e12, "nines": 6, "mttf_hours": 584_000}
DRIVE = {"capacity_bytes": 20e12, "bandwidth_bytes_per_second": 100e6, "mttf_hours": 584_000}


def ask(**changes):
    return plan(**ASKED | changes)


def kind(option):
    return option.code.partition(":")[0], option.placement == "clustered"


def test_every_family_is_weighed_and_the_options_come_cheapest_first():
    result = ask()
    chains = {"open", "open-mirrored", "closed", "closed-paired", "closed-triple", "ae"}
    others = {"mirror", "replica", "rs", "lrc", "tamo-barg"}
    assert {kind(o)[0] for o in result.options + result.short} == chains | others
    assert [o.drives for o in result.options] == sorted(o.drives for o in result.options)
    assert min(o.nines for o in result.options) >= 6 > max(o.nines for o in result.short)
    assert result.reached
    assert result.choice == result.options[0]


def test_no_cheaper_reed_solomon_system_reaches_the_target():
    """Every system of up to 111 drives that holds the data, not only those that the planner tries."""
    tried, enough = 0, []
    for drives in range(101, 112):
        for width in range(2, 33):
            for data in range(math.ceil(100 * width / drives), width):
                for spread in (k for k in range(width, drives + 1) if drives % k == 0):
                    tried += 1
                    got = durability(
                        f"rs:{data}+{width - data}", drives=drives, placement=f"spread:{spread}", **DRIVE
                    )
                    enough += [drives] * (43_800 / got.mttdl_hours <= 1e-6)
    assert tried > 300
    assert ask().choice.drives == min(enough) == 111


@pytest.mark.parametrize("network", [None, 400e6])
@pytest.mark.parametrize("data_bytes", [2e15, 5e16])
def test_each_figure_is_that_of_the_model_named(data_bytes, network):
    result = ask(data_bytes=data_bytes, network_bytes_per_second=network, max_width=14, years=3, nines=4)
    assert len(result.options + result.short) == 13
    for option in result.options + result.short:
        code = codes.parse(option.code)
        assert option.drives * 20e12 * code.k / code.n >= data_bytes
        assert option.overhead == code.n / code.k
        if option.placement != "clustered":
            where = {"drives": option.drives, "placement": option.placement}
            mttdl = durability(code, network_bytes_per_second=network, **where, **DRIVE).mttdl_hours
            loss = -math.expm1(-3 * 8760 / mttdl)
        else:
            group = reliability(code, network_bytes_per_second=network, years=3, **DRIVE)
            loss = -math.expm1(option.drives / code.n * math.log1p(-group.loss_probability))
            assert option.model == ("exact" if code.is_mds else "lumped")
        assert option.nines == pytest.approx(-math.log10(loss), abs=1e-9)


def test_the_two_models_rate_the_same_system_alike():
    """Mirrored pairs are rated by the chain, and two clustered copies by the formula."""
    nines = {kind(option): option.nines for option in ask(nines=2, max_width=4).options}
    assert nines["mirror", True] == pytest.approx(nines["replica", True], abs=0.002)


def test_repair_reads_show_what_local_codes_gain():
    reads = {kind(o)[0]: (codes.parse(o.code), o.repair_reads) for o in ask().options}
    assert (reads["closed"][1], reads["replica"][1], reads["rs"][1]) == (2, 1, reads["rs"][0].k)
    lrc, lrc_reads = reads["lrc"]
    assert lrc_reads == lrc.k // sum(drive.startswith("L") for drive in lrc.drives)


@pytest.mark.parametrize(
    "changes",
    [{"nines": 11}, {"nines": 40}, {"nines": 3, "mttf_hours": 5000}, {"nines": 9, "bit_error": 1e-14}],
)
@pytest.mark.quick("[012]")
def test_pruning_changes_no_answer(changes):
    result = ask(max_width=13, **changes)
    ratings = defaultdict(list)
    for design in designs(100, 13):
        if rating := rate(design, result.assumptions):
            assert rating.nines <= ceiling(design, result.assumptions)
            ratings[design.family, design.clustered].append(rating)
    assert (len(ratings["lrc", True]), len(ratings["tamo-barg", True])) == (21, 4)
    for option in result.options if result.reached else ():
        assert option.drives == min(
            r.design.drives for r in ratings[kind(option)] if r.nines >= changes["nines"]
        )
    for option in result.short:
        assert option.nines == pytest.approx(max(r.nines for r in ratings[kind(option)]), abs=0.005)


def test_a_large_system_is_equal_arrays_that_init_can_make():
    result = ask(data_bytes=1e17, max_width=12)
    for option in result.options:
        words = option.command.split()
        width = codes.parse(option.code).n
        each = int(words[words.index("--drives") + 1]) if "--drives" in words else width
        assert each <= 1024
        assert each * option.arrays == option.drives
        if option.placement == "clustered":
            assert each % width == 0
        else:
            assert (option.placement, words[-1]) == (f"spread:{each}", "declustered")
    assert {option.placement == "clustered" for option in result.options} == {True, False}


def test_sector_errors_count_for_every_family_so_that_an_entanglement_can_be_the_choice():
    result = ask(data_bytes=6e13, capacity_bytes=2e13, years=5, nines=4.55, bit_error=1e-15, max_width=6)
    assert (result.choice.code, result.choice.warnings) == ("closed:3", ())
    others = [option for option in result.options + result.short if option.placement == "clustered"]
    assert len(others) > 3
    for option in others:
        code, drive = codes.parse(option.code), {"capacity_bytes": 2e13, "bit_error": 1e-15}
        group = reliability(code, mttf_hours=584_000, mttr_hours=result.rebuild_hours, **drive)
        whole = 1 - (1 - group.loss_probability) ** (option.drives // code.n)
        assert option.nines == pytest.approx(-math.log10(whole), abs=0.001)


def test_a_declustered_choice_that_needs_a_shared_rebuild_comes_with_a_clustered_one():
    result = ask()
    one_stripe = durability("rs:108+3", drives=111, **DRIVE)
    assert result.nines_drive_by_drive == pytest.approx(math.log10(one_stripe.mttdl_hours / 43_800), abs=2e-3)
    assert (result.choice.placement, result.clustered_choice.placement) == ("declustered", "clustered")
    assert result.nines_drive_by_drive < 6 <= result.clustered_choice.nines


def test_a_target_out_of_reach_gives_the_best():
    result = ask(nines=60, max_width=4)
    assert not result.reached
    assert result.options == (result.choice,)
    assert result.choice.code == "replica:4"
    assert result.choice.nines > max(option.nines for option in result.short)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_bytes": 0}, "data"),
        ({"nines": math.nan}, "nines"),
        ({"years": -1}, "years"),
        ({"max_width": 1}, "from 2 to 256"),
        ({"max_width": 10**6}, "from 2 to 256"),
        ({"capacity_bytes": 20}, "check the units"),
        ({"mttf_hours": 10}, "shorter than the MTTF"),
        ({"network_bytes_per_second": 1}, "shorter than the MTTF"),
        ({"sector_error": 2}, "probability"),
    ],
)
def test_impossible_inputs_are_named(changes, message):
    with pytest.raises(AnalysisError, match=message):
        ask(**changes)
