import tempfile

import pytest

from entangle.layouts.striped import Striped


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def test_the_default_tour_fits_one_screen_and_leaves_nothing(cli, scratch):
    outcome = cli("demo")
    assert (outcome.code, outcome.err) == (0, "")
    assert len(outcome.out.splitlines()) <= 24 and "A mirror would have lost data" in outcome.out
    assert not list(scratch.iterdir())


def test_a_folder_of_ones_own_comes_back(cli, tmp_path, scratch, monkeypatch):
    for name in "ab":
        (tmp_path / name).write_bytes(name.encode() * 5000)
    monkeypatch.chdir(tmp_path)
    result = cli("demo", ".", "--json").json
    assert (result["stored"], result["verified"], result["data_bytes"]) == (2, 2, 10_000)
    assert (result["state"], result["mirror_survives"]) == ("healthy", False)
    assert result["nines"] > result["mirror_nines"] + 3


@pytest.mark.parametrize(("name", "message"), [("absent", "No such file"), ("scratch", "holds no data")])
def test_a_source_with_nothing_in_it_is_refused(cli, tmp_path, scratch, name, message):
    outcome = cli("demo", tmp_path / name, "--json")
    assert outcome.code == 1 and message in outcome.json["error"]
    assert not list(scratch.iterdir())


def test_the_tour_fails_if_the_files_do_not_come_back(cli, scratch, monkeypatch):
    monkeypatch.setattr(Striped, "plan", lambda *arguments: [])
    outcome = cli("demo", "--json")
    assert outcome.code == 1 and outcome.json["verified"] < outcome.json["stored"]
