import pytest


def test_json_table_and_figure_hold_the_same_rows(cli, tmp_path):
    files = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg"
    outcome = cli("experiment", "open:2", "replica:2", "--failures", "2-3", "--exhaustive", *files, "--json")
    keys = "code failures trials lost predicted_lost wrong_bytes".split()
    rows = [tuple(row[key] for key in keys) for row in outcome.json["results"]]
    assert rows == [("open:2", 2, 6, 1, 1, 0), ("open:2", 3, 4, 4, 4, 0), ("replica:2", 2, 1, 1, 1, 0)]
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("open:2,2,6,1,1,")
    assert "replica:2" in (tmp_path / "a.svg").read_text()


def test_text_names_the_seed_and_shows_no_warning(cli):
    outcome = cli("experiment", "closed:3", "--fault", "corrupt", "--trials", 2, "--seed", 5)
    assert (outcome.code, outcome.err) == (0, "")
    assert "Seed 5." in outcome.out and "as predicted" in outcome.out


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("closed:4 --failures 3-2", 2),
        ("closed:4 --failures many", 2),
        ("closed:4 --failures 9", 2),
        ("closed:4 --source absent", 1),
        ("closed:50 --exhaustive", 1),
    ],
)
def test_errors_have_their_exit_codes(cli, line, code):
    outcome = cli("experiment", *line.split(), "--json")
    assert (outcome.code, list(outcome.json)) == (code, ["error"])
