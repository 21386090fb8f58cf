"""Standard streams that are closed, full or slow, and an account with no home."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from codes.caches import provide_cache_folders
from tests.entangle.end_to_end.vault import finish, noise, start, write

VARIABLES = "NUMBA_CACHE_DIR", "MPLCONFIGDIR"
pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


def shell(line, **environment):
    done = subprocess.run(
        ["sh", "-c", f'"$0" -m entangle {line}', sys.executable],
        env=os.environ | {"PYTHONUNBUFFERED": ""} | environment,
        capture_output=True,
        text=True,
    )
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    "line",
    [
        "ls vault >/dev/full",
        "ls vault --json >&-",
        "cat vault big >/dev/full",
        "cat vault big >&-",
        "--help >/dev/full",
        "--version >&-",
    ],
)
def test_a_closed_or_full_output_is_an_error_of_one_line(make, line):
    make("mirror:1", {"big": noise(100_000)})
    code, err = shell(line)
    assert code == 1
    assert err.startswith("error: cannot write to standard output: ") and err.count("\n") == 1


def test_a_short_write_is_not_taken_for_a_whole_one(make):
    make("mirror:1", {f"{number:0100}": b"" for number in range(30)})
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    with open("listing", "wb") as listing:
        unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
        assert finish(start("ls", "vault", "--json", first=limit, stdout=listing, env=unbuffered))[0] == 1


def test_an_error_keeps_its_message_and_code_when_its_json_cannot_be_written():
    code, err = shell("stats --json >/dev/full")
    assert (code, "Did you mean" in err, "Traceback" in err) == (2, True, False)


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_a_warning_that_cannot_be_shown_stops_no_work_but_is_a_failure(make, redirection):
    vault = make("mirror:1")
    write(".", {"file": b"1"})
    assert shell(f"put vault file --exclude nothing {redirection}")[0] == 1
    assert vault.names() == ["file"]


def test_a_closed_input_replaces_nothing(make):
    vault = make("mirror:1", {"db": b"good"})
    assert shell("put vault - --as db <&-") == (
        1,
        "error: cannot store db: Bad file descriptor\nNothing was changed.\n",
    )
    vault.assert_reads()


@pytest.mark.parametrize("command", ["ls vault", "cat vault big"])
def test_a_reader_that_has_gone_ends_the_command_quietly(make, command):
    make("mirror:1", {"big": noise(100_000)})
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        assert finish(start(*command.split(), stdout=pipe))[::2] == (1, "")


def test_a_non_blocking_pipe_gets_every_byte(make):
    make("mirror:1", {"big": noise(300_000)}, block="64KiB")
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    process = start("cat", "vault", "big", stdout=writing)
    os.close(writing)
    with open(reading, "rb", buffering=0) as pipe:
        first = pipe.read(1)
        time.sleep(0.05)  # The pipe fills up meanwhile.
        assert first + pipe.readall() == noise(300_000)
    assert finish(process)[0] == 0


@pytest.fixture
def environment(monkeypatch, tmp_path):
    """An environment of the test's own, whose home cannot be made."""
    monkeypatch.setattr(os, "environ", {"HOME": "/dev/null/home"})
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    return os.environ


def test_an_account_with_no_home_gets_one_private_cache_folder(environment, tmp_path):
    provide_cache_folders()
    (folder,) = tmp_path.iterdir()
    assert environment["NUMBA_CACHE_DIR"] == environment["MPLCONFIGDIR"] == str(folder)
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_cache_folder_that_others_can_write_is_not_used(environment):
    planted = Path(f"entangle-cache-{os.geteuid()}").absolute()
    planted.mkdir()
    planted.chmod(0o777)
    provide_cache_folders()
    assert Path(environment["NUMBA_CACHE_DIR"]) != planted
    assert os.stat(environment["NUMBA_CACHE_DIR"]).st_mode & 0o777 == 0o700


def test_a_usable_home_and_a_chosen_cache_are_left_alone(environment, tmp_path):
    for settings in (
        {"HOME": str(tmp_path)},
        {"HOME": "/dev/null", "NUMBA_CACHE_DIR": "a", "MPLCONFIGDIR": "b"},
    ):
        environment.update(settings)
        provide_cache_folders()
        assert [environment.get(name) for name in VARIABLES] == [settings.get(name) for name in VARIABLES]


def test_numba_and_matplotlib_use_that_folder(tmp_path):
    homeless = {"HOME": "/dev/null/home", "TMPDIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    source = "import numba, analysis, matplotlib; print(numba.config.CACHE_DIR, matplotlib.get_configdir())"
    done = subprocess.run([sys.executable, "-c", source], env=homeless, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([str(tmp_path / f"entangle-cache-{os.geteuid()}")] * 2, "")
