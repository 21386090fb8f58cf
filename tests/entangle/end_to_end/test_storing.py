"""`put` says what it leaves out, drops or replaces, and keeps the array its owner's."""

import io
import os
import shutil
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import entangle
from entangle.names.attributes import Omissions
from tests.entangle.end_to_end.vault import UNPRIVILEGED, finish, noise, paths, start, write

HOME = ["build/a", "top.log", "work/build/b", "work/deep.log"]
NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="giving files away needs root")


@pytest.mark.parametrize(
    ("source", "pattern", "left_out"),
    [
        ("home/.", "/build", ["build/a"]),
        ("home/.", "/build/", ["build/a"]),
        ("home/.", "/*.log", ["top.log"]),
        ("home/.", "/**.log", ["top.log", "work/deep.log"]),
        ("home/.", "build", ["build/a", "work/build/b"]),
        ("home", "/home/work/build", ["work/build/b"]),
        ("home", "{here}/home/build", ["build/a"]),
        ("{here}/home/.", "{here}/home/*/build", ["work/build/b"]),
        ("home", "{here}/alias/home/build", ["build/a"]),
        ("alias/home", "{here}/home/build", ["build/a"]),
        ("home", "/build", []),
        ("home", "*.LOG", []),
        ("home", "/", []),
    ],
)
def test_a_leading_slash_anchors_an_exclude_and_one_that_matches_nothing_is_named(
    make, source, pattern, left_out
):
    vault = make("mirror:1")
    write("home", dict.fromkeys(HOME, b""))
    Path("alias").symlink_to(".")
    err = vault.run("put", source.format(here=Path.cwd()), "--exclude", pattern.format(here=Path.cwd())).err
    assert [name.removeprefix("home/") for name in vault.names()] == [n for n in HOME if n not in left_out]
    assert (f"'{pattern}' matched nothing" in err) if not left_out else (err == "")


def test_two_patterns_that_match_one_file_both_count(make):
    write("s", {"a.log": b""})
    assert make("mirror:1").run("put", "s", "--exclude", "*.log", "--exclude", "a.*").err == ""


def test_put_counts_what_it_replaced(make):
    vault = make("mirror:1", {"s/a": b"1", "s/b": b"2"})
    assert "Stored 2 files (2 B); 1 replaced." in vault.put({"s/a": b"3", "s/c": b"4"}).out
    assert vault.json("put", "staged/s", "--update")["replaced"] == 0
    array = entangle.open("vault")
    assert [array.put("new", b"x").replaced for _ in range(2)] == [0, 1]


def test_an_empty_stream_that_replaces_a_good_copy_is_warned_of(make, caplog):
    make("mirror:1", {"db.sql": b"good"})
    array = entangle.open("vault")
    for name in ("db.sql", "db.sql", "new"):
        array.put(name, io.BytesIO())
    (warning,) = caplog.messages
    assert all(words in warning for words in ("4 bytes of db.sql", "--from-command"))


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


def test_hard_links_are_warned_of_in_one_line(make):
    vault = make("mirror:1")
    write("s", {"a": b"1", "alone": b"2"})
    os.link("s/alone", "outside")
    for number in range(7):
        os.link("s/a", f"s/b{number}")
    (line,) = vault.run("put", "s").err.splitlines()
    assert line.endswith("hard links are stored as separate copies: s/b0, s/b1, s/b2, s/b3, s/b4 and 2 more")


def test_extended_attributes_are_warned_of(make):
    write("s", {"plain": b"", "tagged": b""})
    try:
        os.setxattr("s/tagged", "user.colour", b"red")
    except (AttributeError, OSError):
        pytest.skip("this filesystem has no extended attributes")
    assert make("mirror:1").run("put", "s").err.endswith("ACLs are not stored: s/tagged\n")


def test_another_users_owner_and_set_id_bits_are_warned_of(make, monkeypatch):
    vault = make("mirror:1")
    write(".", {"tool": b""})
    os.chmod("tool", 0o4755)
    assert vault.run("put", "tool").err == ""
    monkeypatch.setattr(os, "geteuid", lambda: 12345)
    owner, set_id = vault.run("put", "tool").err.splitlines()
    assert "owners" in owner and "set-id" in set_id and set_id.endswith(": tool")
    assert next(entangle.open("vault").ls()).mode == 0o755


@pytest.mark.parametrize("mtime_ns", [-(2**63) - 1, 2**64])
def test_a_time_that_is_clamped_is_warned_of(caplog, mtime_ns):
    omissions, owner = Omissions(), {"st_uid": os.geteuid(), "st_gid": os.getegid()}
    omissions.note(b"odd", SimpleNamespace(st_mode=0o100644, st_nlink=1, st_mtime_ns=mtime_ns, **owner))
    omissions.warn()
    assert ["nearest" in message and message.endswith(": odd") for message in caplog.messages] == [True]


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


@pytest.mark.parametrize(("at_init", "later"), [(0o022, 0o077), (0o077, 0o022), (0o002, 0o022)])
def test_an_array_keeps_its_modes_under_another_umask(make, umask, at_init, later):
    umask(at_init)
    vault = make("mirror:1")
    umask(later)
    work_on(vault)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in paths("vault")}
    assert modes == {(True, 0o777 & ~at_init), (False, 0o666 & ~at_init)}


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
