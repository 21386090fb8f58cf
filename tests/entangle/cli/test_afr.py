import pytest

from analysis.quantities import fraction


@pytest.fixture
def stats(tmp_path):
    rows = [f"2024-01-01,S{number},Acme,{int(number == 0)}" for number in range(3650)]
    rows += ["2024-01-01,T,=Bolt\x1b[2J,0", "never,U,Acme,0"]
    (tmp_path / "d.csv").write_text("\n".join(["date,serial_number,model,failure", *rows]))
    return tmp_path / "d.csv"


def test_json_has_totals_models_and_skipped_rows(cli, stats):
    result = cli("afr", stats, "--json").json
    assert (result["drive_days"], result["failures"]) == (3651, 1)
    assert result["models"][0] == {
        "model": "Acme",
        "drive_days": 3650,
        "failures": 1,
        "afr": pytest.approx(0.1),
        "interval": pytest.approx([0.002532, 0.5572], rel=1e-3),
    }
    assert [(skip["reason"], skip["rows"]) for skip in result["skipped"]] == [("unreadable date", 1)]


def test_the_table_prints_rates_that_afr_options_read(cli, stats):
    outcome = cli("afr", stats)
    assert fraction(outcome.out.splitlines()[1].split()[3]) == pytest.approx(0.1)
    assert "warning: skipped 1 row: unreadable date" in outcome.err


def test_model_names_stay_text(cli, stats, tmp_path):
    assert "\x1b" not in cli("afr", stats, "--csv", tmp_path / "out.csv").out
    assert (tmp_path / "out.csv").read_text().splitlines()[2].startswith("'=Bolt")


def test_a_missing_file_is_named(cli, tmp_path):
    outcome = cli("afr", tmp_path / "absent.csv", "--json")
    assert outcome.code == 1
    assert "absent.csv: No such file" in outcome.json["error"]
