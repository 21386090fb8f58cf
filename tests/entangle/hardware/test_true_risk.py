"""`status` on real hardware against reference values, and its advice against doing as it says."""

import re
import time

import pytest

import analysis
import entangle
from analysis import Hardware
from analysis.hardware.description import with_names
from entangle import lab
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_status import improvements
from tests.entangle.hardware.hosts import hosts, made
from tests.pages import Page


def sites(*groups):
    return hosts(*groups, afr=0.001, mttr_hours=720)


@pytest.mark.parametrize(
    ("code", "hardware", "nines"),
    [
        ("closed:4", Hardware(drives={"D2": {"afr": 0.25}}), 7.013),
        ("closed:4", sites("D1 D2 D3 D4", "P1 P2 P3 P4"), 4.152),
        ("closed:4", sites("D1 P1 D2 P2", "D3 P3 D4 P4"), 2.002),
        ("rs:4+2", hosts("D1 D2", "D3 D4", "P1 P2"), 3.453),
    ],
)
def test_the_nines_are_those_of_the_hardware(tmp_path, code, hardware, nines):
    result = lab.status(made(tmp_path / "a", code, hardware))
    assert result.nines == pytest.approx(nines, abs=0.01)
    assert result.ideal_nines == lab.status(made(tmp_path / "b", code)).nines
    assert sum(each.share for each in result.causes) == pytest.approx(1)


def test_folders_on_one_disk_fail_as_one(tmp_path, cli):
    array = made(tmp_path / "vault", None, drives=[tmp_path / str(number) for number in range(6)])
    result = lab.status(array)
    assert (result.nines, result.ideal_nines) == pytest.approx((1.022, 7.84), abs=0.005)
    assert result.fatal_domains == (result.causes[0].cause,) and result.eafdl == pytest.approx(0.02, rel=0.05)
    assert "does not survive the loss of disk" in cli("status", tmp_path / "vault").out
    said = cli("status", tmp_path / "vault", "--verbose").out
    assert "holds every drive" in said and "1 in 10." in said
    assert "disks of their own" in result.improvements[0].change and "rs:3+3" in result.improvements[1].change
    assert any("bit error rate of 1e-15" in each for each in result.assumptions)


@pytest.mark.parametrize(
    ("code", "options", "data_drives", "nines"),
    [("rs:4+1", {}, 4, 0.677), ("mirror:4", {}, 4, 0.952), ("open:4", {"layout": "partition"}, 4, 1.535)],
)
@pytest.mark.quick(r"^rs:4\+1-options0")
def test_sector_errors_count_on_the_bytes_stored(tmp_path, code, options, data_drives, nines):
    # 4 MiB at this rate meets as many errors as 20 TB at 1e-15. Small blocks seldom have two in a stripe.
    size_bytes = 4 << 20
    options = options and options | {"drive_size": size_bytes}
    array = made(tmp_path / "vault", code, size_bytes=data_drives * size_bytes, **options)
    result = lab.status(array, bit_error=1e-15 * 20e12 / size_bytes)
    assert result.nines == pytest.approx(nines, abs=0.03)
    assert result.causes[0].cause == "unreadable sectors"
    assert lab.status(array).nines == result.ideal_nines  # Simulated drives read perfectly unless told.


def test_options_override_the_defaults_of_the_description(tmp_path, cli):
    made(tmp_path / "vault", "mirror:4", Hardware(afr=0.2, mttr_hours=500, bit_error=1e-7))
    options = "--afr", "2%", "--mttr", "48h", "--bit-error", "0"
    assert cli("status", tmp_path / "vault", "--json").json["nines"] < 2
    assert cli("status", tmp_path / "vault", "--json", *options).json["nines"] == pytest.approx(
        4.057, abs=0.005
    )


def test_converting_gives_the_nines_that_were_promised(tmp_path):
    array = made(tmp_path / "vault", "closed:3")
    (advice,) = lab.status(array).improvements
    assert "rs:3+3" in advice.command and "in the same space" in advice.change
    array.convert("rs:3+3")
    assert lab.status(array).nines == pytest.approx(advice.nines, abs=0.01)


def test_a_scrub_gives_the_nines_that_were_promised_and_they_fade(tmp_path, monkeypatch):
    array = made(tmp_path / "vault", "mirror:1", Hardware(rot=1e6, scrub_hours=24), 1 << 20)
    advice = lab.status(array).improvements[0]
    array.scrub()
    assert advice.change == "scrub" and lab.status(array).nines == pytest.approx(advice.nines, abs=0.01)
    later = time.time() + 365 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert lab.status(array).nines < advice.nines - 1


def test_replacing_an_old_drive_gives_the_nines_that_were_promised(tmp_path):
    array = made(tmp_path / "vault", "mirror:1", Hardware(drives={"P1": {"afr": 0.25}}))
    advice = lab.status(array).improvements[0]
    array.rebuild({"P1": tmp_path / "new"})
    assert "P1=NEW_PATH" in advice.command and lab.status(array).nines == pytest.approx(
        advice.nines, abs=0.01
    )


def test_moving_a_drive_gives_the_nines_that_were_promised(tmp_path):
    array = made(tmp_path / "vault", "open:2", None, 900, layout="partition", drive_size=5120)
    lab.hardware(array, hosts("D1 P1", "D2 P2"))
    advice = lab.status(array).improvements[0]
    assert advice.change.startswith("move P1 out of h1")
    lab.hardware(array, hosts("D1", "D2 P2"))
    assert lab.status(array).nines == pytest.approx(advice.nines, abs=0.01)


def test_the_page_leads_with_the_cause_and_draws_the_domains(tmp_path):
    name = "<b>attic</b>"
    hardware = Hardware(domains={name: {"drives": ["D1", "P1"], "afr": 0.01}, "shed": {"drives": ["D2"]}})
    lab.status(made(tmp_path / "vault", "mirror:2", hardware), html=tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert page.text.index(f"losing {name}") < page.text.index("Next step") and page.self_contained
    assert "shed: no rate yet" in page.text and len(page.all("g")) == 4 + 3
    assert sum(frame.get("class") == "fatal" for frame in page.all("div")) == 1


def test_a_lost_array_has_no_causes(tmp_path, cli):
    made(tmp_path / "vault", "mirror:2", hosts("D1 D2")).inject("fail", ["D1", "P1"])
    result = cli("status", tmp_path / "vault", "--json", "--html", tmp_path / "page.html").json
    assert (result["nines"], result["eafdl"], result["causes"], result["improvements"]) == (0, None, [], [])


def test_a_swap_of_two_disks_gives_the_nines_that_were_promised(tmp_path):
    groups = "D1 D2", "D3 D4", "P1 P2", "P3 P4"
    array = made(tmp_path / "vault", "closed:4", hosts(*groups, afr=0.05))
    now = ArrayModel.of(array.health())
    best = max(improvements._swaps(now), key=lambda change: change.after.risk.nines)
    one, other = re.findall(r"[DP]\d", best.text)[:2]
    lab.hardware(array, with_names(hosts(*groups, afr=0.05), {one: other, other: one}))
    assert (
        lab.status(array).nines == pytest.approx(best.after.risk.nines)
        and best.after.risk.nines > now.risk.nines + 0.1
    )


def test_status_follows_the_speeds_and_agrees_with_reliability_and_durability(tmp_path):
    speeds = {"capacity_bytes": 20e12, "bandwidth_bytes_per_second": 100e6, "afr": 0.02}
    limited = Hardware(**speeds, network_bytes_per_second=125e6)
    lab.init(tmp_path / "chain", "closed:4", hardware=limited)
    chain, alone = (
        lab.status(entangle.open(tmp_path / "chain")),
        analysis.reliability("closed:4", hardware=limited),
    )
    assert (chain.nines, *chain.nines_range) == pytest.approx((alone.nines, *alone.nines_range))
    lab.init(tmp_path / "pool", "rs:4+2", pool=24, placement="declustered", hardware=Hardware(**speeds))
    pool = lab.status(entangle.open(tmp_path / "pool"))
    assert pool.nines == pytest.approx(analysis.durability("rs:4+2", drives=24, **speeds).nines)
    assert pool.nines == pytest.approx(6.98, abs=0.01)
