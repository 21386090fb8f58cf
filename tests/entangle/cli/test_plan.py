import csv
import shlex

ASKED = shlex.split("plan --data 2PB --capacity 20TB --afr 1.5%")


def test_the_plan_ends_in_commands_and_writes_its_table_and_figure(cli, tmp_path):
    table, picture = tmp_path / "plan.csv", tmp_path / "plan.svg"
    shown = cli(*ASKED, "--nines", 6, "--max-width", 16, "--csv", table, "--plot", picture)
    options = cli(*ASKED, "--nines", 6, "--max-width", 16, "--json").json["options"]
    keys = {"code", "placement", "drives", "overhead", "repair_reads", "nines", "model", "command"}
    assert keys <= options[0].keys()
    assert f"\n  {options[0]['command']}\n" in shown.out
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["command"] for row in rows] == [option["command"] for option in options]
    assert f"choice: {options[0]['code']}" in picture.read_text()


def test_it_says_where_sector_errors_are_left_out(cli):
    small = [*ASKED, "--nines", 3, "--max-width", 8]
    assert "Sector errors are left out" in cli(*small).out
    assert "left out" not in cli(*small, "--bit-error", "1e-15").out


def test_a_target_out_of_reach_fails_and_gives_the_best(cli):
    outcome = cli(*ASKED, "--nines", 30, "--max-width", 3, "--json")
    assert outcome.code == 1
    assert "no design reaches 30 nines; the best is replica:3" in outcome.json["error"]
    assert [option["code"] for option in outcome.json["options"]] == ["replica:3"]


def test_a_missing_failure_rate_is_bad_usage(cli):
    outcome = cli(*ASKED[:-2], "--nines", 6)
    assert outcome.code == 2
    assert "--afr" in outcome.err


def test_only_a_bad_repair_time_is_blamed_on_the_repair_time(cli):
    for bad, blamed in (("--years 1e300", False), ("--detect 1e300", False), ("--bandwidth 100", True)):
        outcome = cli(*ASKED, "--nines", 6, *bad.split())
        assert (outcome.code, "MTTR" in outcome.err) == (2, blamed)
