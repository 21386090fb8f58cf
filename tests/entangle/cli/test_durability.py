import csv
import shlex
import subprocess
import sys

import pytest

SYSTEM = shlex.split("--drives 64 --capacity 20TB --bandwidth 100MB/s --afr 1%")
SMALL = shlex.split("durability rs:4+2 --drives 12 --capacity 12TB --bandwidth 96MB/s --mttf 3000h")


def test_every_option_reaches_the_model(cli):
    more = "--placement SPREAD:32 --lazy 1 --network 16Gb/s --sector-error 4.096e-9 --burst 2"
    more += " --entity-size 6656KB --repair-time gamma:2 --assume Paper --json"
    got = cli("durability", "RS:13+3", *SYSTEM, *more.split()).json
    names = ["p_dl", "mttdl_hours", "loss_bytes", "eafdl", "eafel"]
    expected = [6.562496e-4, 4.238712e7, 1.879020e9, 3.733948e-10, 5.257775e-10]
    assert [got[name] for name in names] == pytest.approx(expected, rel=1e-6, abs=0)
    assert [10 ** got["log10"][name] for name in names] == pytest.approx(expected, rel=1e-6, abs=0)
    assert got["warnings"] == []


def test_a_figure_past_the_floats_is_printed_from_its_logarithm(cli):
    wide = ["durability", "rs:150+50", *SYSTEM, "--drives", 1000, "--assume", "paper"]
    shown = cli(*wide)
    assert "6.536e+1063 h" in shown.out
    assert "1.991e-1100" in shown.out
    assert "warning: granularity" in shown.err
    assert cli(*wide, "--json").json["mttdl_hours"] is None


def test_a_sweep_goes_to_a_table_a_file_and_a_figure(cli, tmp_path):
    table, picture = tmp_path / "sweep.csv", tmp_path / "sweep.png"
    shown = cli("durability", "rs:13+3", *SYSTEM, "--sweep", "lazy=0:2:3", "--csv", table, "--plot", picture)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["lazy"] for row in rows] == ["0", "1", "2"]
    assert float(rows[1]["mttdl_hours"]) == pytest.approx(5.468607e12, rel=1e-6)
    assert "5.469e+12" in shown.out
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_best_length_is_named_as_a_code(cli, tmp_path):
    paper = shlex.split("--drives 120 --capacity 3.6TB --bandwidth 100MB/s --mttf 10000h --best-length")
    shown = cli("durability", "rs:3+1", *paper, "--plot", tmp_path / "lengths.svg")
    assert "Best length for MTTDL: 92 (rs:69+23)" in shown.out
    assert "best: 88" in (tmp_path / "lengths.svg").read_text()


def test_a_simulation_reports_its_seed_and_repeats_under_it(cli):
    first = cli(*SMALL, "--simulate", "--iterations", 100, "--json").json["simulation"]
    shown = cli(*SMALL, "--simulate", "--iterations", 100, "--seed", first["seed"])
    assert f"MTTDL  {first['mttdl_hours']:.4g} h" in shown.out
    assert f"seed {first['seed']}" in shown.out


def test_a_simulated_sweep_shows_the_points_out_of_reach(cli, tmp_path):
    table = tmp_path / "sweep.csv"
    shown = cli(*SMALL, "--simulate", "--sweep", "mttf=500h:1e9h:2", "--csv", table)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [bool(row["simulated_low"]) for row in rows] == [True, False]
    assert shown.out.count("too rare") == 1


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["rs:62+3"], 2, "wider than the system"),
        (["rs:13+3", "--lazy", 3], 2, "lazy must be"),
        (["closed:4", "--assume", "paper"], 2, "only MDS codes"),
        (["rs:300+3"], 2, "at most 256"),
        (["rs:13+3", "--mttf", "5y"], 2, "not both"),
        (["rs:13+3", "--simulate"], 1, "too rare to simulate"),
    ],
)
def test_errors_name_their_cause(cli, arguments, code, message):
    outcome = cli("durability", *arguments, *SYSTEM, "--json")
    assert outcome.code == code
    assert message in outcome.json["error"]


def test_the_formula_loads_no_heavy_library():
    script = (
        f"import sys; from entangle.cli import main; assert main({['durability', 'rs:13+3', *SYSTEM]}) == 0;"
        "sys.exit(' '.join({'galois', 'matplotlib', 'numba', 'scipy'} & set(sys.modules)) or None)"
    )
    outcome = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (outcome.returncode, outcome.stderr) == (0, "")


def test_each_figure_of_a_bound_is_marked(cli, tmp_path):
    wide, table = ["durability", "rs:150+50", *SYSTEM, "--drives", 1000], tmp_path / "bound.csv"
    marks = {line.split()[0]: line.split()[1] for line in cli(*wide).out.splitlines()[2:7]}
    assert marks == {"nines": ">=", "MTTDL": ">=", "EAFDL": "<=", "EAFEL": "<=", "P_DL": "<="}
    row = cli(*wide, "--sweep", "lazy=0:1:2", "--csv", table).out.splitlines()[3]
    assert (row.count(">="), row.count("<=")) == (2, 3)
    assert [row["bound"].lower() for row in csv.DictReader(table.read_text().splitlines())] == ["true"] * 2
    assert "=" not in cli(*SMALL).out


def test_the_years_can_be_swept(cli):
    one, ten = cli("durability", "rs:13+3", *SYSTEM, "--sweep", "years=1:10:2", "--json").json["sweep"][
        "points"
    ]
    assert one["nines"] - ten["nines"] == pytest.approx(1)


@pytest.mark.parametrize("absurd", ["--afr 1e300", "--afr 1e-300", "--bandwidth 100", "--detect 1e9"])
def test_absurd_quantities_are_refused(cli, absurd):
    outcome = cli("durability", "closed:4", *SYSTEM, *absurd.split())
    assert (outcome.code, "the MTTF" in outcome.err) == (2, True)
