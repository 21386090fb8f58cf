"""The files of the archiving recipes. `test_manual.py` runs the recipes themselves."""

import runpy
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

RECIPES = Path(__file__).parents[1] / "examples/archive"
troubles = runpy.run_path(RECIPES / "alert.py")["troubles"]
NOW = datetime(2031, 5, 17, 9, tzinfo=UTC)
WELL = {
    "state": "healthy",
    "next": None,
    "drives": [{"name": "V1", "read_only": False}],
    "last_write": "2031-01-01T02:30:00+00:00",
    "last_sync": {"time": "2031-05-16T02:30:00+00:00", "complete": True},
    "last_scrub": "2031-04-01T02:30:00+00:00",
    "data_bytes": 1000,
    "free_bytes": 100,
}


@pytest.mark.parametrize(
    ("status", "lines"),
    [
        (WELL, []),
        (WELL | {"free_bytes": None}, []),
        (WELL | {"free_bytes": 99}, ["Only 99 more bytes will fit."]),
        (WELL | {"last_sync": None}, ["No sync was completed in the last 2 days."]),
        (WELL | {"last_sync": WELL["last_sync"] | {"complete": False}}, ["The last sync left files out."]),
        (WELL | {"last_scrub": None}, ["No scrub was completed in the last 60 days."]),
        (WELL | {"drives": [{"name": "V1", "read_only": True}]}, ["V1 is read-only."]),
        (WELL | {"error": "V1 is stale", "next": "rebuild"}, ["V1 is stale", "Next: rebuild"]),
        ({"error": "no array"}, ["no array"]),
    ],
)
def test_the_alert_names_each_trouble_and_is_otherwise_silent(status, lines):
    assert list(troubles(status, NOW, set_up=NOW - timedelta(365))) == lines


def test_the_alert_is_silent_about_a_new_array():
    new = WELL | {"last_write": None, "last_sync": None, "last_scrub": None}
    assert list(troubles(new, NOW, set_up=NOW - timedelta(1))) == []


@pytest.mark.parametrize("failing", ["sync", "forget", "compact", "scrub"])
def test_a_failed_step_fails_the_night_but_stops_no_other_step(failing, tmp_path):
    stand_in = tmp_path / "entangle"
    stand_in.write_text(f'#!/bin/sh\necho "$1 $2"\n[ "$1" != {failing} ]\n')
    stand_in.chmod(0o755)
    night = subprocess.run(
        ["/bin/sh", RECIPES / "nightly.sh", "my vault", "photos"],
        env={"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert night.returncode == 1
    assert night.stdout == "sync my vault\nforget my vault\ncompact my vault\nscrub my vault\n"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_finds_no_fault_in_the_units():
    units = sorted(RECIPES.glob("entangle-nightly.*"))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (len(units), done.returncode) == (2, 0)
    assert "entangle-nightly" not in done.stderr  # An unknown key is only a warning.
