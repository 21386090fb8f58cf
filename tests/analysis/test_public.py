"""The public functions take NumPy integers, and their results print briefly."""

import dataclasses
import json

import numpy as np
import pytest

import analysis

DRIVE = {"capacity_bytes": 2_000_000_000, "bandwidth_bytes_per_second": 1_000_000, "mttf_hours": 300_000}
CALLS = {
    "patterns": (["closed:5"], {"max_failures": 3, "seed": 1}),
    "reliability": (["closed:4"], {"mttf_hours": 30_000, "mttr_hours": 48, "years": 5}),
    "durability": (["rs:4+2"], {"drives": 120, "lazy": 1, "burst": 2, **DRIVE}),
    "plan": ([], {"data_bytes": 2_100_000_000, "nines": 4, "max_width": 6, "years": 5, **DRIVE}),
}


def narrowest(settings):
    """Use the smallest NumPy type that holds each value, as it is the first to overflow."""
    return {name: np.min_scalar_type(value).type(value) for name, value in settings.items()}


def as_json(result):
    return json.dumps(dataclasses.asdict(result))


@pytest.mark.parametrize("name", CALLS)
def test_numpy_integers_give_the_same_result(name):
    function, (arguments, settings) = getattr(analysis, name), CALLS[name]
    assert as_json(function(*arguments, **narrowest(settings))) == as_json(function(*arguments, **settings))


def test_a_positional_numpy_integer_is_taken():
    assert analysis.patterns("closed:10", np.int64(4)).fatal == (0, 0, 0, 10, 180)


def test_the_simulator_takes_numpy_integers():
    shape = {"racks": 9, "nodes_per_rack": 2, "stripes": 100, "mission_hours": 60_000}
    run = {"iterations": 200, "seed": 7, "jobs": 1}
    scenario, plain = analysis.Scenario(**narrowest(shape)), analysis.Scenario(**shape)
    assert as_json(scenario) == as_json(plain)
    assert as_json(analysis.simulate(scenario, **narrowest(run))) == as_json(analysis.simulate(plain, **run))


def test_a_study_takes_a_numpy_seed_and_prints_briefly(tmp_path, monkeypatch):
    from analysis.studies.study import Claim, Study

    study = Study("entanglement", "Title", "Source", (Claim("a", "1", "1", "agrees"),) * 50, ())
    monkeypatch.setattr("analysis.studies.entanglement.run", lambda request: study)
    result = analysis.reproduce("entanglement", out=tmp_path, seed=np.int8(3), effort=np.int8(1))
    assert json.dumps(result.seed) == "3"
    assert max(len(repr(result)), len(repr(study))) < 300


def test_large_results_have_a_short_repr(tmp_path):
    patterns = analysis.patterns("rs:20+2", 22)
    assert "fatal=(0, 0, 0, 1540, 7315, 26334, 74613, 170544, ... 15 more)" in repr(patterns)
    assert "minimal=<1540 × MinimalSet>" in repr(patterns)
    rows = (f"2024-01-01,S{number},M{number},0\n" for number in range(100))
    (tmp_path / "day.csv").write_text("date,serial_number,model,failure\n" + "".join(rows))
    for result in (
        patterns,
        analysis.afr(tmp_path / "day.csv"),
        analysis.durability("rs:4+2", drives=120, best_length=True, **DRIVE),
        analysis.durability("rs:4+2", drives=120, sweep="mttf=1e5:1e6:50", **DRIVE),
        analysis.plan(**CALLS["plan"][1]),
    ):
        assert len(repr(result)) < 1500


@pytest.mark.parametrize("several", [[1, 2], (1, 2), range(1, 3), np.array([1, 2])])
@pytest.mark.parametrize("name", CALLS)
def test_a_list_in_place_of_one_value_points_to_sweep(name, several):
    function, (arguments, settings) = getattr(analysis, name), CALLS[name]
    for setting in settings:
        with pytest.raises(analysis.AnalysisError, match=f"{setting} takes one value.*sweep"):
            function(*arguments, **settings | {setting: several})
    if arguments:
        with pytest.raises(analysis.AnalysisError, match="code takes one value"):
            function(["rs:2+1", "rs:2+2"], **settings)
