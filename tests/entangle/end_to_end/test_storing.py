"""`put` says what it leaves out, drops or replaces, and keeps the array its owner's."""

import os
import shutil
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import entangle
from entangle.names.attributes import read_attributes
from tests.entangle.end_to_end.vault import UNPRIVILEGED, finish, noise, paths, start, write

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="giving files away needs root")


def test_put_counts_what_it_replaced(make):
    vault = make("mirror:1", {"s/a": b"1", "s/b": b"2"})
    assert "Stored 2 files (2 B); 1 replaced." in vault.put({"s/a": b"3", "s/c": b"4"}).out
    assert vault.json("put", "staged/s", "--update")["replaced"] == 0
    array = entangle.open("vault")
    assert [array.put("new", b"x").replaced for _ in range(2)] == [0, 1]


def test_a_commands_output_is_stored(make):
    vault = make("mirror:1")
    write(".", {"dump": noise(200_000)})
    assert vault.json("put", "--from-command", "cat dump | cat", "--as", "db")["data_bytes"] == 200_000
    assert vault.run("cat", "db").stdout == noise(200_000)
    array = entangle.open("vault")
    assert array.put_from_command("db", [sys.executable, "-Sc", "print('$HOME')"]).replaced == 1
    assert array.read("db") == b"$HOME\n"


@pytest.mark.parametrize(
    ("command", "why"),
    [
        ("false", "status 1"),
        ("cat dump; exit 7", "status 7"),
        ("false | cat", "status 1"),
        ("echo half; kill -9 $$", "signal 9"),
        ("./absent", "status 127"),
        ("yes", "too full"),
    ],
)
def test_a_command_that_fails_replaces_nothing(make, command, why):
    vault = make("mirror:1 --drive-size 1MiB", {"db": b"good"})
    write(".", {"dump": noise(200_000)})
    assert why in vault.run("put", "--from-command", command, "--as", "db", code=1).err
    vault.assert_sound()


def test_a_command_is_not_run_for_a_put_that_is_refused(make):
    vault = make("mirror:1", {"folder/file": b""})
    for rest, code in [((), 2), (("staged", "--as", "x"), 2), (("--as", "../x"), 2), (("--as", "folder"), 1)]:
        vault.run("put", "--from-command", "touch ran", *rest, code=code)
    vault.run("put", "--from-command", " ", "--as", "x", code=2)
    vault.run("put", code=2)
    assert not Path("ran").exists()


@pytest.mark.parametrize("mtime_ns", [-(2**63) - 1, 2**64])
def test_a_time_that_is_clamped_is_warned_of(mtime_ns):
    status, warnings = SimpleNamespace(st_mode=stat.S_IFLNK, st_mtime_ns=mtime_ns, st_uid=0, st_gid=0), []
    assert abs(read_attributes(b".", status, warnings.append).mtime_ns - mtime_ns) == 1
    assert ["nearest" in warning for warning in warnings] == [True]


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield os.umask
    os.umask(before)


def work_on(vault):
    vault.put({"new": b"1"})
    vault.lose("P1")
    vault.run("rebuild")
    vault.run("scrub")


@pytest.mark.parametrize("real", [0, 2], ids=["simulated", "real"])
def test_no_other_user_can_read_a_new_array_whatever_the_umask(make, umask, real):
    umask(0)
    vault = make("mirror:1", {"private": b"secret"}, real=real)
    vault.run("rebuild", "P1=moved")
    files = [
        path for folder in ("vault", *vault.drives().values()) for path in paths(folder) if path.is_file()
    ]
    assert sum(b"secret" in path.read_bytes() for path in set(map(Path.resolve, files))) >= 2
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}


@pytest.mark.parametrize(("shared", "later"), [(0o755, 0o077), (0o700, 0o022), (0o770, 0o022)])
def test_an_array_keeps_the_modes_that_it_is_given_under_any_umask(make, umask, shared, later):
    vault = make("mirror:1")
    for path in paths("vault"):
        path.chmod(shared if path.is_dir() else shared & 0o666)
    umask(later)
    work_on(vault)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in paths("vault")}
    assert modes == {(True, shared), (False, shared & 0o666)}


def give_away(folder):
    for path in [Path(folder), *paths(folder)]:
        shutil.chown(path, NOBODY, NOBODY)


@as_root
def test_what_root_writes_to_a_users_array_belongs_to_the_user(make, umask):
    umask(0o077)
    vault = make("mirror:1")
    give_away("vault")
    work_on(vault)
    assert {(path.stat().st_uid, path.stat().st_gid) for path in paths("vault")} == {(NOBODY, NOBODY)}


@as_root
def test_a_writer_who_cannot_keep_the_array_readable_to_its_owner_is_warned(make, umask):
    umask(0o077)
    make("mirror:1")
    write(".", {"new": b"1"})
    for drive in ("vault/D1", "vault/P1"):
        shutil.chown(f"{drive}/label", NOBODY, NOBODY)
    keep_reading = UNPRIVILEGED.replace(
        "bytes(24)", "(ctypes.c_uint32 * 6)(2, 2)"
    )  # Any file may be opened, but none given away.
    code, _, err = finish(start("put", "vault", "new", first=keep_reading))
    assert (code, err.count("(user 65534) may be unable to read")) == (0, 1)
