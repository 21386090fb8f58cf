"""Encrypted arrays on the command line."""

import os
import pty
import select
from pathlib import Path

import pytest

import entangle
from tests.entangle.end_to_end.vault import PARTITION, POOL, fingerprint, finish, sample, shapes, start

VARIABLE = "ENTANGLE_PASSPHRASE"


@pytest.fixture
def encrypted(make, monkeypatch):
    monkeypatch.setenv(VARIABLE, "s\u00e9same")
    return lambda shape="rs:4+2": make(f"{shape} --encrypt", sample())


@shapes("closed:4", PARTITION, POOL)
def test_files_come_back_with_a_drive_lost_and_from_the_drives_alone(encrypted, shape):
    vault = encrypted(shape)
    (vault.path / "array.json").unlink()
    vault.run("assemble")
    vault.assert_sound(without=list(vault.drives())[:1])
    assert {file["name"]: file["size"] for file in vault.json("ls")["files"]} == {
        name: len(data) for name, data in vault.files.items()
    }
    ranged = vault.run("cat", "deep/large", "--offset", 300, "--length", 9)
    assert ranged.stdout == vault.files["deep/large"][300:309]


NEED_THE_KEY = (
    "ls,cat one,get --to out,put staged,rm one,rm --lost,compact,convert --code rs:3+3,passphrase,blocks one,"
    "sync staged,snapshot,snapshots,forget --keep-last 1"
)


@pytest.mark.parametrize(("passphrase", "message"), [("", "none was given"), ("other", "wrong passphrase")])
def test_a_wrong_or_absent_passphrase_changes_nothing(encrypted, monkeypatch, passphrase, message):
    vault = encrypted()
    (vault.path / "D1/busy").touch()  # Not even what a crash left is cleared up.
    monkeypatch.setenv(VARIABLE, passphrase)
    monkeypatch.setenv("ENTANGLE_NEW_PASSPHRASE", "new")
    before, array = fingerprint(), entangle.open(vault.path)
    for line in NEED_THE_KEY.split(","):
        assert message in vault.run(*line.split(), code=1).err
    for method, *arguments in [
        ("put", "x", b""),
        ("put_files", ["staged"]),
        ("rm", "one"),
        ("compact",),
        ("convert", "rs:3+3"),
        ("ls",),
        ("change_passphrase", "new"),
        ("sync", ["staged"]),
        ("snapshot",),
    ]:
        with pytest.raises(entangle.StoreError, match=message):
            getattr(array, method)(*arguments)
    assert fingerprint() == before


def test_lost_files_are_counted_without_the_key_and_named_with_it(encrypted, monkeypatch):
    vault = encrypted()
    vault.lose("D1", "D2", "D3")
    names = vault.status()["unavailable_files"]
    assert "deep/large" in names
    for passphrase in ("", "wrong"):
        monkeypatch.setenv(VARIABLE, passphrase)
        assert vault.status()["unavailable_files"] == vault.json("scrub", code=3)["lost_files"] == len(names)
        outcome = vault.run("status", "--html", "page.html", code=3)
        assert f"{len(names)} files" in outcome.out and ("wrong passphrase" in outcome.err) == bool(
            passphrase
        )
        assert "/encrypted" not in outcome.out + Path("page.html").read_text()
    assert vault.json("rebuild", "D1", "D2", "D3", code=3)["lost_files"] == len(names)


@pytest.mark.parametrize(
    "text", ["s\u00e9same", "s\u00e9same\n", "\ufeffs\u00e9same\r\n\r\n", "se\u0301same\n"]
)
def test_a_passphrase_file_reads_the_same_however_it_was_saved(encrypted, monkeypatch, text):
    vault = encrypted()
    monkeypatch.delenv(VARIABLE)
    monkeypatch.setenv(f"{VARIABLE}_FILE", "secret")
    Path("secret").write_bytes(text.encode())
    assert "one" in vault.names()


@pytest.mark.parametrize(
    "data", [None, b"", b"\n", b"two\nlines", "wide".encode("utf-16"), bytes(5000)], ids=range(6)
)
def test_init_with_an_unusable_passphrase_file_makes_nothing(cli, monkeypatch, data):
    monkeypatch.setenv(f"{VARIABLE}_FILE", "secret")
    if data is not None:
        Path("secret").write_bytes(data)
    outcome = cli("init", "vault", "--encrypt")
    assert outcome.code == 1 and f"{VARIABLE}_FILE" in outcome.err and not os.path.exists("vault")


def test_passphrase_changes_it_and_rewrites_no_data(encrypted, monkeypatch):
    vault = encrypted(PARTITION)
    segments = {path: path.read_bytes() for path in vault.path.rglob("*.seg")}
    assert "ENTANGLE_NEW_PASSPHRASE" in vault.run("passphrase", code=1).err
    monkeypatch.setenv("ENTANGLE_NEW_PASSPHRASE", "new")
    assert vault.json("passphrase")["drives"] == list(vault.drives())
    vault.run("ls", code=1)
    monkeypatch.setenv(VARIABLE, "new")
    vault.assert_reads()
    assert {path: path.read_bytes() for path in vault.path.rglob("*.seg")} == segments


@pytest.mark.parametrize("variable", [VARIABLE, f"{VARIABLE}_FILE"])
def test_a_plain_array_takes_no_files_while_a_passphrase_is_set(make, monkeypatch, variable):
    vault = make("mirror:1", sample())
    monkeypatch.setenv(variable, "meant for encryption")
    before = fingerprint(vault.path)
    for command in ("put", "staged"), ("sync", "staged"), ("snapshot", "--tag", "private"):
        assert f"not encrypted, but {variable} gives" in vault.run(*command, code=1).err
    assert fingerprint(vault.path) == before
    assert "takes no files" in vault.cli("init", "another").err
    vault.lose("D1")
    vault.run("rebuild")
    vault.assert_sound()


@pytest.mark.parametrize("passphrase", ["words", b"words", lambda: "words"])
@pytest.mark.parametrize("reach", [entangle.open, entangle.assemble])
def test_nor_if_it_was_opened_with_one(make, reach, passphrase):
    vault = make("mirror:1", {"a": b"public"})
    array = reach(vault.path, passphrase=passphrase)
    with pytest.raises(entangle.StoreError, match="not encrypted, but passphrase="):
        array.put("b", b"private")
    with pytest.raises(entangle.StoreError, match="not encrypted"), array.open("b", "wb") as file:
        file.write(b"private")
    assert (array.read("a"), vault.names()) == (b"public", ["a"])
    assert "is not encrypted" in vault.run("passphrase", code=1).err


def test_open_checks_a_passphrase_at_once(encrypted):
    vault = encrypted()
    with pytest.raises(entangle.WrongPassphrase, match="wrong passphrase"):
        entangle.open(vault.path, passphrase="other")
    for unusable in ("", 5):
        with pytest.raises(entangle.BadArgument):
            entangle.open(vault.path, passphrase=unusable)
    assert entangle.open(vault.path, passphrase="s\u00e9same".encode()).read("one") == vault.files["one"]


def typing(answers, *arguments, **options):
    """Run a command on a terminal, and answer its prompts. Return its exit code and the screen."""
    ours, theirs = pty.openpty()
    first = "import fcntl, termios; fcntl.ioctl(2, termios.TIOCSCTTY, 0)"
    process, shown = start(*arguments, first=first, stderr=theirs, start_new_session=True, **options), b""
    try:
        for answer in answers:
            asked = shown.count(b": ")
            while shown.count(b": ") == asked:
                assert select.select([ours], [], [], 60)[0]
                shown += os.read(ours, 1000)
            os.write(ours, answer + b"\n")
        process.communicate(timeout=60)
        return process.returncode, shown
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)


def test_a_typed_passphrase_is_confirmed_and_is_not_read_from_the_data():
    init = "init", "vault", "--code", "mirror:1", "--encrypt"
    assert typing([b"secret", b"secert"], *init)[0] == 1 and not os.path.exists("vault")
    code, shown = typing([b"secret", b"secret"], *init)
    assert code == 0 and b"secret" not in shown
    Path("data").write_bytes(b"first line\nsecond")
    with open("data", "rb") as data:
        assert typing([b"secret"], "put", "vault", "-", "--as", "x", stdin=data)[0] == 0
    assert entangle.open("vault", passphrase="secret").read("x") == b"first line\nsecond"
    assert finish(start("ls", "vault"))[0] == 1
