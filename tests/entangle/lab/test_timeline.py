import random

import pytest

import codes
from analysis import AnalysisError
from entangle.lab import experiment
from entangle.lab.experiments.timeline import run_timeline
from entangle.lab.experiments.timeline_file import EVENTS, Event, read_timeline


@pytest.fixture
def saved(tmp_path):
    def save(rows, header="hours,event,drive\n", encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes((header + rows.replace(" / ", "\n")).encode(encoding))
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize(
    ("rows", "lost_at", "unavailable"),
    [
        ("1,fail,D1 / 2,rebuild,D1 / 3,fail,P1", None, 0),
        ("1,fail,D1 / 3,fail,P1 / 4,rebuild,", 3, 0),
        ("3,fail,P1 / 1,fail,D1 / 2,rebuild", None, 0),
        ("1,corrupt,P1 / 5,fail,D1", 5, 0),
        ("1,corrupt,P1 / 2,scrub / 5,fail,D1", None, 0),
        ("1,corrupt,P1 / 5,scrub / 5,fail,D1", None, 0),
        ("1,corrupt,P1 / 5,fail,D1 / 5,scrub", 5, 0),
        ("1,fail,D1 / 2,scrub / 3,fail,P1", 3, 0),
        ("1,offline,D1+P1 / 7,online,P1", None, 6),
        ("1,fail,D1 / 2,offline,P1 / 3,rebuild,D1 / 4,online,P1 / 9,fail,P1", 9, 2),
        ("1,offline,D1+D2+P1+P2 / 2,rebuild / 3,online,D1+D2", None, 2),
    ],
)
def test_a_mirror_is_lost_when_both_copies_are_ruined(saved, rows, lost_at, unavailable):
    result = experiment("mirror:2", timeline=saved(rows))
    (row,) = result.results
    assert result.agree and (row.lost_at_hours, row.predicted_lost_at_hours) == (lost_at, lost_at)
    assert (row.unavailable_hours, row.lost_share) == (unavailable, 0.5 if lost_at else 0)


@pytest.mark.parametrize("count", [4, pytest.param(300, marks=pytest.mark.soak)])
@pytest.mark.parametrize("spec", ["open:3", "closed:4", "rs:2+3", "lrc:4+2+2"])
@pytest.mark.quick("open|rs")
def test_random_timelines_go_as_predicted(spec, count):
    code = codes.parse(spec)
    for seed in range(count):
        rng = random.Random(seed)
        kinds = rng.choices(EVENTS, [2, 2, 3, 3, 4, 2], k=25)
        events = [Event(hour, kind, (rng.choice(code.drives),)) for hour, kind in enumerate(kinds)]
        row = run_timeline(code, events, seed, lambda: None)
        assert (row.mispredicted, row.wrong_bytes, row.lost_at_hours) == (
            0,
            0,
            row.predicted_lost_at_hours,
        ), seed


def test_a_scrub_that_repairs_nothing_shows(saved, monkeypatch):
    monkeypatch.setattr("entangle.repair.repair.rewrite", lambda *arguments, **options: ())
    result = experiment("mirror:2", timeline=saved("1,corrupt,P1 / 2,scrub / 5,fail,D1"))
    (row,) = result.results
    assert (result.agree, row.lost_at_hours, row.predicted_lost_at_hours) == (False, 5, None)


def test_the_command_gives_each_drives_strip_and_the_moment_of_loss(saved, cli, tmp_path):
    line = "experiment", "mirror:1", "--timeline", saved("1,fail,d1 / 2,rebuild / 1d,corrupt,P1 / 2d,fail,D1")
    (row,) = cli(*line, "--plot", tmp_path / "a.svg", "--json").json["results"]
    strip = [(period["state"], period["from_hours"]) for period in row["periods"] if period["drive"] == "D1"]
    assert strip == [("ok", 0), ("failed", 1), ("ok", 2), ("failed", 48)]
    assert "data lost at 48 h" in (tmp_path / "a.svg").read_text() and "48 h" in cli(*line).out


@pytest.mark.parametrize(
    ("header", "rows", "encoding"),
    [
        ("Hours,Event,Drive\r\n", "1.5,FAIL,D1\r\n\r\n1250,Scrub,\r\n", "utf-8-sig"),
        ("My test;;\n;;\nhours;event;drive\n", "1,5;fail;D1 / 1.250;scrub;-", "utf-8"),
        ("drive\tnote\tevent\tHours (h)\n", "D1\tgone\tfail\t90min / \t\tscrub\t1 250", "utf-8"),
        ("hours, event, drive\n", '# A comment / 1.5, fail, D1 / "1,250", scrub', "utf-8"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(saved, header, rows, encoding):
    events = read_timeline(saved(rows, header, encoding))
    assert [(e.hours, e.kind, e.drives) for e in events] == [(1.5, "fail", ("D1",)), (1250, "scrub", ())]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no events"),
        ("1,fail,D1 / 2,melt,D1", "line 3: the event is one of"),
        ("1,fail,D9", "line 2: mirror:2 has no drive 'D9'"),
        ("1,fail,", "line 2: fail needs"),
        ("soon,fail,D1", "line 2: 'soon' is not a time"),
        ("#N/A,fail,D1", "line 2: '#N/A' is not a time"),
        ("-1,fail,D1", "not negative"),
        ('"1,250",fail,D1', "thousands or have decimals"),
        ("1,fail,D1,P1", "line 2: it has more cells"),
        ('1,fail,"D1 / 2,fail,P1 / ', "never closed"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(saved, rows, message):
    with pytest.raises(AnalysisError, match=message):
        experiment("mirror:2", timeline=saved(rows))
