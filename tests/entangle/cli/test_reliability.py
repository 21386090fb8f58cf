import csv

import pytest


def test_json_has_a_result_for_each_code_and_repair_time(cli):
    line = "mirror:6 closed:6 --mttf 35000h --mttr 2d,1w --json"
    results = cli("reliability", *line.split()).json["results"]
    assert [(r["code"], r["mttr_hours"], r["model"]) for r in results] == [
        (code, hours, "lumped") for code in ("mirror:6", "closed:6") for hours in (48, 168)
    ]
    assert results[3]["mttdl_hours"] == pytest.approx(85144125.881)


@pytest.mark.parametrize("times", ["12h", "12h,2d"])
def test_table_states_its_assumptions_and_files_are_written(cli, tmp_path, times):
    files = "--plot", tmp_path / "a.svg", "--csv", tmp_path / "a.csv"
    out = cli("reliability", "open:4", "replica:100", "--afr", "2%", "--mttr", times, *files).out
    assert [text in out for text in ("438,000 h", "fail independently", ">= 250.00")] == [True] * 3
    assert ">= 250.0 to 250.0" in out
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert len(rows) == 2 * len(times.split(","))
    assert f"{float(rows[0]['nines']):.2f}" in out
    assert "replica:100 (at least)" in (tmp_path / "a.svg").read_text()


def test_a_simulation_reports_its_seed_and_interval(cli):
    line = (
        "closed:4 --afr 2% --mttr 2d --model simulation --lifetime weibull:1.2 --repair-time fixed --seed 7"
    )
    (result,) = cli("reliability", *line.split(), "--json").json["results"]
    assert result["interval"][0] < result["loss_probability"] < result["interval"][1]
    out = cli("reliability", *line.split()).out
    assert [text in out for text in ("seed 7", "weibull:1.2", f"{result['interval'][0]:.2e}")] == [True] * 3


@pytest.mark.parametrize(
    "line",
    ["--mttr 2d", "--afr 0 --mttr 2d", "--afr 2% --mttr 0", "--afr 2% --mttr 2d,", "--mttf 48 --mttr 35000"],
)
def test_bad_rates_are_usage_errors(cli, line):
    outcome = cli("reliability", "closed:4", *line.split())
    assert (outcome.code, outcome.out, outcome.err[:6]) == (2, "", "error:")


def test_years_may_carry_a_unit(cli):
    run = ("reliability", "mirror:1", "--afr", "2%", "--mttr", "2d", "--json", "--years")
    assert [cli(*run, text).json["results"][0]["years"] for text in ("2", "2y", "730d")] == [2, 2, 2]


def test_rates_are_listed_or_swept_and_speeds_stand_for_the_repair_time(cli, tmp_path):
    line = "closed:4 --afr 1%,2% --capacity 20TB --bandwidth 200MB/s --network 1Gb/s --sweep detect=0:1d:2"
    results = cli("reliability", *line.split(), "--json").json["results"]
    assert [(r["afr"], r["detect_hours"], r["overhead"]) for r in results] == [
        (afr, hours, 2) for afr in (0.01, 0.02) for hours in (0, 24)
    ]
    assert [r["nines"] for r in results[2:]] == pytest.approx([7.130, 6.954], abs=0.01)
    shown = cli("reliability", *line.split(), "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert "6.96" in shown.out and "detect_hours" in (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize("command", [["reliability"], ["durability", "--drives", 6]])
def test_a_seed_that_changes_nothing_gets_a_warning(cli, command):
    asked = [*command, "rs:4+2", "--afr", "2%", "--capacity", "20TB", "--bandwidth", "100MB/s"]
    assert "seed changes nothing" in cli(*asked, "--seed", 1).err
    assert "seed" not in cli(*asked).err
