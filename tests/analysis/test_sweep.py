import subprocess
import sys

import numpy as np
import pandas
import pytest

import analysis
import codes
import entangle.lab
from analysis import AnalysisError, sweep
from entangle.format.records import load_code, store_code

DRIVE = {"capacity_bytes": "20TB", "bandwidth_bytes_per_second": "100MB/s"}


def test_a_study_goes_to_parquet_and_to_a_figure(tmp_path):
    results = sweep(analysis.reliability, code=["closed:6", "rs:6+6"], afr=["1%", 0.02], mttr_hours="2d")
    pandas.DataFrame(results).to_parquet(tmp_path / "study.parquet")
    table = pandas.read_parquet(tmp_path / "study.parquet")
    assert list(zip(table.code, table.afr, table.mttr_hours, strict=True)) == [
        (code, afr, 48) for code in ("closed:6", "rs:6+6") for afr in (0.01, 0.02)
    ]
    assert [table.nines[1], results[3].nines] == pytest.approx([7.67, 21.02], abs=0.005)
    results.plot(tmp_path / "nines.svg", x="afr", y="nines")
    assert "rs:6+6" in (tmp_path / "nines.svg").read_text()
    with pytest.raises(AnalysisError, match="no column 'colour'"):
        results.plot(tmp_path / "nines.svg", x="colour")


@pytest.mark.parametrize(
    ("name", "inputs", "column"),
    [
        ("patterns", {"code": ["closed:4", "mirror:40"], "max_failures": 40}, "tolerates"),
        ("durability", {"code": "rs:4+2", "drives": np.array([12, 24]), "afr": "2%", **DRIVE}, "log10_eafdl"),
        (
            "plan",
            {"data_bytes": "1PB", "nines": [2, 4], "afr": "2%", "max_width": 4, **DRIVE},
            "choice_nines",
        ),
        ("design", {"data": 2, "parity": range(1, 3), "hardware": analysis.Hardware(afr="1%")}, "parity"),
    ],
)
@pytest.mark.quick("patterns|durability")
def test_any_function_is_swept(tmp_path, name, inputs, column):
    pandas.DataFrame(sweep(getattr(analysis, name), **inputs)).to_parquet(tmp_path / "a.parquet")
    assert pandas.read_parquet(tmp_path / "a.parquet")[column].nunique() == 2


@pytest.mark.parametrize(
    ("inputs", "message"),
    [({"afr": []}, "from 1 to"), ({"colour": [1]}, "colour"), ({"afr": ["often"]}, "afr: 'often'")],
)
def test_bad_inputs_are_named(inputs, message):
    with pytest.raises(AnalysisError, match=message):
        sweep(analysis.reliability, code="rs:2+1", mttr_hours=48, **inputs)


def test_dir_shows_the_public_names():
    assert {"sweep", "reliability"} < set(dir(analysis)) and "status" in dir(entangle.lab)


@pytest.mark.parametrize("name", [None, "Mine", "a = b", " open:2 "])
def test_the_spec_of_a_users_matrix_gives_it_back(name):
    code = codes.from_matrix([[1, 2, 3], [1, 1, 0]], name=name)
    assert codes.parse(code.spec) == code == load_code(store_code(code))


def test_a_test_with_an_offline_drive_prints_nothing():
    script = """
import entangle, entangle.testing
drives = [entangle.testing.FaultyDrive() for _ in range(2)]
array = entangle.create(None, "mirror:1", drives=drives)
array.put("note", b"x")
drives[0].offline = True
assert array.read("note") == b"x"
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""


def test_bare_results_go_to_parquet(tmp_path):
    for results in (
        [analysis.reliability(spec, afr="2%", mttr_hours=48) for spec in ("closed:3", "rs:2+1")],
        [analysis.patterns(spec) for spec in ("closed:3", "rs:2+1")],
        [analysis.design(data=2, parity=parity) for parity in (1, 2)],
    ):
        pandas.DataFrame(results).to_parquet(tmp_path / "a.parquet")
        assert len(pandas.read_parquet(tmp_path / "a.parquet")) == 2


def test_a_scenario_takes_an_afr_as_its_file_does(tmp_path):
    (tmp_path / "s.toml").write_text('afr = "2%"')
    scenario = analysis.Scenario(afr="2%", mission_hours="10y")
    assert (scenario.disk_life_hours, scenario.disk_shape) == (438_000, 1)
    assert scenario == analysis.Scenario.read(tmp_path / "s.toml")


@pytest.mark.parametrize(("spec", "marked"), [("rs:4+2", False), ("rs:100+100", True)])
@pytest.mark.quick("True")
def test_figures_mark_the_points_that_are_bounds(tmp_path, spec, marked):
    """A hundred parities make a loss rarer than 1e-250, which stands as a bound."""
    path = tmp_path / "a.svg"
    rows = sweep(analysis.reliability, code=spec, afr="1%", mttr_hours=[1, 2])
    for draw, expected in (
        (lambda: rows.plot(path, x="mttr_hours"), marked),
        (lambda: rows.plot(path, x="mttr_hours", y="overhead"), False),
        (lambda: analysis.plot_reliability(rows.results, path), marked),
        (lambda: analysis.durability(spec, drives=400, afr="1%", plot=path, **DRIVE), marked),
    ):
        draw()
        assert ("a bound" in path.read_text()) == expected
