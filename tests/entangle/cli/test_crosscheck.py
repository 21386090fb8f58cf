import pytest

from entangle.lab.crosschecks import crosscheck


def test_text_shows_the_checks_and_the_errata(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(crosscheck, "_MOST_HISTORIES", 20)
    outcome = cli("crosscheck", "open:3", "--seed", 1, "--csv", tmp_path / "a.csv")
    assert outcome.code == 0 and "All 22 checks agree." in outcome.out
    assert "6 published, 7 true. Witness: D2 P2 P3." in outcome.out
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 23


def test_json_has_both_sides_of_each_check(cli, monkeypatch):
    monkeypatch.setattr(crosscheck, "_READING_WORK", 800)
    result = cli("crosscheck", "replica:2", "--mttf", "1y", "--mttr", "1d", "--seed", 1, "--json").json
    assert (result["agree"], result["errata"], result["mttf_hours"]) == (True, [], 8760)
    assert [result["checks"][0][key] for key in ("left", "right", "agree")] == [[0, 1], [0, 1], True]


@pytest.mark.parametrize("line", ["closed:2", "open:3 --mttf 0", "open:3 --mttr -5", "open:3 --mttr 1e99"])
def test_impossible_input_is_a_usage_error(cli, line):
    outcome = cli("crosscheck", *line.split(), "--json")
    assert (outcome.code, list(outcome.json)) == (2, ["error"])
