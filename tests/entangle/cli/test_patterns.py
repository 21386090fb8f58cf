import shutil

import pytest

import entangle


def test_json_has_the_counts_and_the_minimal_sets(cli):
    result = cli("patterns", "OPEN:3", "--max-failures", 2, "--json").json
    assert (result["drives"], result["tolerates"], result["fatal"]) == (6, 1, [0, 0, 1])
    assert result["minimal"] == [{"drives": ["D3", "P3"], "type": "A"}]


def test_text_draws_each_type(cli):
    out = cli("patterns", "closed:10").out
    assert "Any 2 may fail." in out
    assert [f"Type {name}," in out for name in ("B", "C", "D", "wrap")] == [True] * 4
    assert "[P10]" in out


def test_text_says_how_to_see_larger_sets(cli):
    assert "--max-failures 6" in cli("patterns", "replica:6").out


@pytest.mark.parametrize(("spec", "last"), [("closed-triple:12", "4,12650,24,,"), ("replica:6", "4,15,0,,")])
def test_figure_and_csv_are_written(cli, tmp_path, spec, last):
    assert cli("patterns", spec, "--plot", tmp_path / "a.svg", "--csv", tmp_path / "a.csv").code == 0
    assert spec in (tmp_path / "a.svg").read_text()
    assert (tmp_path / "a.csv").read_text().splitlines()[-1] == last


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("closed:2", 2),
        ("", 2),
        ("closed:4 --array vault", 2),
        ("--array absent", 1),
        ("closed:4 --max-failures -1", 2),
        ("closed:50 --max-failures 20 --engine enumeration", 1),
    ],
)
def test_errors_have_their_exit_codes(cli, line, code):
    outcome = cli("patterns", *line.split(), "--json")
    assert (outcome.code, list(outcome.json)) == (code, ["error"])


def test_an_array_is_counted_as_its_drives_are_now(cli, tmp_path):
    entangle.create(tmp_path / "vault", "closed:4").put("file", bytes(4096))
    shutil.rmtree(tmp_path / "vault" / "D2")
    line = "patterns", "--array", tmp_path / "vault", "--max-failures", 2
    result = cli(*line, "--json", "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg").json
    assert (result["drives"], result["tolerates"], result["fatal"]) == (7, 1, [0, 0, 2])
    assert result["minimal"] == [{"drives": ["D1", "P1"], "type": "B"}, {"drives": ["D3", "P2"], "type": "B"}]
    assert (tmp_path / "a.csv").read_text().splitlines()[-1] == "2,21,2,True"
    assert "9.52%" in (tmp_path / "a.svg").read_text()
    assert "without D2. Any 1 more may fail." in cli(*line).out


def test_an_arrays_repair_reads_count_what_is_lost_already(cli, tmp_path):
    array = entangle.create(tmp_path / "vault", "xor:D1+D2,D3+D4,D1+D2+D3+D4")
    array.put("a", bytes(range(256)) * 8192)
    drives = ("D1", "D2", "D3", "D4", "P1", "P2", "P3")
    assert cli("patterns", "--array", tmp_path / "vault", "--json").json["repair_reads"] == dict.fromkeys(
        drives, 2
    )
    array.inject("fail", ["D1"])
    reads = cli("patterns", "--array", tmp_path / "vault", "--json").json["repair_reads"]
    assert reads == dict.fromkeys(drives, 2) | {"D2": None}
    array.inject("fail", ["P1"])
    reads = cli("patterns", "--array", tmp_path / "vault", "--json").json["repair_reads"]
    assert (reads["D1"], reads["P1"], reads["P3"]) == (3, 2, None)  # D1 = D2 + P2 + P3.
    assert "Nothing can repair D2" in cli("patterns", "--array", tmp_path / "vault").out
