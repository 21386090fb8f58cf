import shutil
import subprocess
import sys

import pytest

import entangle
from tests.pages import Page

KEYS = (
    "state code layout drives data_bytes stored_bytes free_bytes lost_files tolerates fatal_sets "
    "fatal_set_count nines assumptions next"
).split()


def make(path, code="closed:4", without=(), name="file", **options):
    entangle.create(path, code, block_size=512, **options).put(name, bytes(range(256)) * 48)
    for drive in without:
        shutil.rmtree(path / drive)
    return path


@pytest.mark.parametrize(
    ("without", "state", "code", "verb"),
    [
        ((), "healthy", 0, "nothing"),
        (["D2"], "degraded", 4, "rebuild"),
        (["D1", "P1", "D2"], "unavailable", 3, "get"),
    ],
)
def test_each_state_has_its_exit_code_and_ends_with_the_next_step(cli, tmp_path, without, state, code, verb):
    vault = make(tmp_path / "vault", without=without)
    outcome, text = cli("status", vault, "--json"), cli("status", vault)
    assert (outcome.code, text.code, outcome.json["state"]) == (code, code, state)
    assert set(KEYS) <= set(outcome.json)
    assert ("error" in outcome.json) == bool(code)
    lines = text.out.splitlines()
    assert len(lines) <= 24 and lines[-1].startswith("Next: ") and verb in lines[-1]


def test_a_healthy_array_of_eight_drives_takes_twelve_lines_and_the_first_is_the_answer(cli, tmp_path):
    outcome = cli("status", make(tmp_path / "vault"))
    lines = outcome.out.splitlines()
    assert (len(lines), outcome.err) == (12, "")
    assert "is healthy: 7.8 nines" in lines[0] and "8 simulated drives" in lines[1]


def test_the_first_sync_into_a_new_array_warns_of_nothing(cli, tmp_path):
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/a").write_bytes(b"a")
    outcomes = cli("init", tmp_path / "vault"), cli("sync", tmp_path / "vault", tmp_path / "photos")
    assert [(each.code, each.err) for each in outcomes] == [(0, "")] * 2


def test_fifty_drives_fit_one_screen(cli, tmp_path):
    out = cli("status", make(tmp_path / "vault", "closed:25", ["P7"])).out
    assert len(out.splitlines()) <= 24
    assert "1 fatal set of 2 drives: D7+D8." in out and "The other 49 drives: ok" in out


def test_the_rates_are_stated_and_can_be_changed(cli, tmp_path):
    vault = make(tmp_path / "vault", "mirror:10")
    assert "AFR of 2% (MTTF 438,000 h), and are rebuilt in 48 h" in cli("status", vault, "--verbose").out
    result = cli("status", vault, "--mttf", "200000h", "--mttr", "2d", "--json").json
    assert result["nines"] == pytest.approx(2.9795, abs=0.002)


@pytest.mark.parametrize(
    "line",
    ["--afr 0", "--mttr 0", "--mttr -1", "--mttf nan", "--afr 2% --mttf 1y", "--mttr 99y", "--html no/a"],
)
def test_bad_options_are_usage_errors(cli, tmp_path, line):
    outcome = cli("status", make(tmp_path / "vault"), *line.split(), "--json")
    assert (outcome.code, list(outcome.json)) == (2, ["error"])


@pytest.mark.parametrize(
    ("code", "options", "without"),
    [("rs:10+4", {}, ["D1"]), ("closed:25", {}, ["D1"]), ("lrc:4+2+2", {"pool": 12}, [])],
)
@pytest.mark.quick(r"^lrc")
def test_status_loads_no_heavy_library(tmp_path, code, options, without):
    script = (
        "import sys; from entangle.cli import main; main(['status', sys.argv[1], '--html', sys.argv[2]]); "
        "print(sorted({'numba', 'scipy', 'galois', 'matplotlib'} & set(sys.modules)))"
    )
    line = [sys.executable, "-c", script, make(tmp_path / "vault", code, without, **options), tmp_path / "a"]
    assert subprocess.run(line, capture_output=True, text=True, check=True).stdout.endswith("\n[]\n")


@pytest.mark.parametrize(
    ("code", "options", "drives", "without"),
    [
        ("closed-triple:9", {}, 19, "D2"),
        ("open:3", {"layout": "partition", "drive_size": 5120}, 6, "D2"),
        ("replica:2", {}, 2, "P1"),
        ("lrc:4+2+2", {}, 8, "L1"),
        ("rs:2+2", {"pool": 8, "placement": "clustered"}, 8, "V1"),
        ("closed:3", {"pool": 9}, 9, "V1"),
    ],
)
@pytest.mark.quick("options[15]-")
def test_the_page_draws_each_drive_and_marks_the_failed_and_the_fatal(
    cli, tmp_path, code, options, drives, without
):
    vault = make(tmp_path / "vault", code, [without], **options)
    result = cli("status", vault, "--html", tmp_path / "page.html", "--json").json
    page = Page(tmp_path / "page.html")
    boxes = [group["class"].split() for group in page.all("g")]
    assert (len(boxes), sum("bad" in box for box in boxes)) == (drives, 1)
    assert sum("in0" in box for box in boxes) == len(result["fatal_sets"][0])
    assert page.self_contained and result["next"] in page.text
    assert len(page.all("polyline")) >= 2


def test_names_stay_text(cli, tmp_path):
    name = "<script>&amp;\x1b\n\udcff"
    vault = make(tmp_path / '<img src="x">', "mirror:2", ["D1", "P1"], name)
    outcome = cli("status", vault, "--html", tmp_path / "page.html")
    page, shown = Page(tmp_path / "page.html"), r"<script>&amp;\x1b\n\xff"
    assert page.self_contained and not page.all("img")
    assert shown in page.text and shown in outcome.out and '<img src="x">' in page.text
