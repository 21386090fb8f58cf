import logging

import pytest

from analysis import AnalysisError
from entangle.lab import experiment
from entangle.lab.experiments import set_experiment
from entangle.layouts.striped import Striped


@pytest.mark.parametrize("fault", ["fail", "corrupt"])
@pytest.mark.quick("corrupt")
def test_every_pattern_goes_as_the_known_counts_say(fault, caplog):
    with caplog.at_level(logging.WARNING):
        result = experiment(["closed:3", "mirror:3"], fault=fault, failures=range(7), exhaustive=True, seed=1)
    assert result.agree and not caplog.records
    assert [row.trials for row in result.results] == [1, 6, 15, 20, 15, 6, 1] * 2
    assert [row.lost for row in result.results] == [0, 0, 0, 4, 15, 6, 1, 0, 0, 3, 12, 15, 6, 1]
    assert all(row.lost == row.predicted_lost and not row.wrong_bytes for row in result.results)
    # A mirror loses a third of its data with each of 3 pairs in 15.
    assert (result.results[9].lost_share, result.results[-1].lost_share) == (pytest.approx(1 / 15), 1)


def test_an_open_chain_loses_only_its_last_block():
    (row,) = experiment("open:3", failures=2, exhaustive=True, seed=1).results
    assert (row.lost, row.lost_share) == (1, pytest.approx(1 / 15 / 12))


def test_repair_traffic_is_what_each_code_promises():
    rows = experiment(["mirror:4", "closed:4", "rs:4+2"], failures=1, exhaustive=True, seed=1).results
    assert [row.reads_per_block for row in rows] == pytest.approx([1, 2, 4], rel=0.02)
    assert rows[2].read_bytes == pytest.approx(rows[2].data_bytes, rel=0.02)


def test_a_one_byte_source_still_fills_every_drive(tmp_path):
    (tmp_path / "tiny").write_bytes(b"x")
    (row,) = experiment("mirror:3", failures=2, exhaustive=True, source=tmp_path, seed=1).results
    assert row.lost == row.predicted_lost == 3


def test_a_seed_repeats_a_row_whatever_else_is_asked():
    (alone,) = experiment("mirror:3", failures=3, trials=20, seed=7).results
    assert alone == experiment(["open:2", "mirror:3"], failures=[2, 3], trials=20, seed=7).results[-1]
    assert alone != experiment("mirror:3", failures=3, trials=20, seed=8).results[0]


def test_a_broken_decoder_shows(monkeypatch, cli):
    monkeypatch.setattr(Striped, "plan", lambda *arguments: [])
    outcome = cli("experiment", "mirror:2", "--failures", 1, "--exhaustive", "--json")
    (row,) = outcome.json["results"]
    assert (outcome.code, row["lost"], row["predicted_lost"], row["mispredicted"]) == (1, 2, 0, 2)
    assert row["wrong_bytes"] > 0  # The parities could not be rebuilt.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "1 or more"),
        ({"trials": 10**9}, "at most 1,000,000"),
        ({"trials": 5, "exhaustive": True}, "not both"),
        ({"failures": -1}, "from 0 to the 8 drives"),
        ({"failures": range(10**12)}, "from 0 to the 8 drives"),
        ({"failures": []}, "no number of failures"),
        ({"fault": "melt"}, "fail or corrupt"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(AnalysisError, match=message):
        experiment("closed:4", **options)


def test_a_source_must_hold_some_data_and_not_too_much(tmp_path, monkeypatch):
    with pytest.raises(AnalysisError, match="holds no data"):
        experiment("closed:4", source=tmp_path)
    monkeypatch.setattr(set_experiment, "MAX_SOURCE_BYTES", 10)
    (tmp_path / "big").write_bytes(bytes(11))
    with pytest.raises(AnalysisError, match="holds over 10 B"):
        experiment("closed:4", source=tmp_path)
