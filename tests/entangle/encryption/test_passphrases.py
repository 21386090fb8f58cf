"""How a passphrase is chosen, how hard it is to guess, and who gets to see it."""

import os
import subprocess
from pathlib import Path

import pytest

import entangle
from entangle.format.encryption import keys
from entangle.state.keyring import passphrases_withheld
from tests.entangle.encryption import page_reader
from tests.entangle.encryption.rigs import FILES, PARTITION, PASSPHRASE, STRIPED, filled, reopened

VARIABLE = "ENTANGLE_PASSPHRASE"
TEXT = "caf\xe9 and more words"


def costs(drives):
    return {tuple(page_reader.newest([objects])[0]["encryption"][0][1:3]) for objects in drives}


def test_a_new_array_costs_three_passes_over_64_mib(monkeypatch):
    monkeypatch.undo()
    assert costs(filled(*STRIPED, {}).save()) == {(64 * 1024, 3)}


@pytest.mark.parametrize("shape", [STRIPED, PARTITION], ids=["striped", "partition"])
def test_a_weaker_wrapping_is_strengthened_on_every_drive_by_the_next_write_with_the_key(shape, monkeypatch):
    rig = filled(*shape)
    monkeypatch.setattr(keys, "ARGON2_PASSES", 2)
    assert reopened(rig).files() == FILES
    assert costs(rig.save()) == {(8, 1)}
    rig.array.put("new", b"")
    assert costs(rig.save()) == {(8, 2)}
    assert reopened(rig).files() == FILES | {"new": b""}


def test_strengthening_never_brings_back_a_passphrase_that_was_changed_meanwhile(monkeypatch):
    rig = filled(*STRIPED)
    monkeypatch.setattr(keys, "ARGON2_PASSES", 2)
    opened_before = reopened(rig).array
    reopened(rig).array.change_passphrase("another")
    opened_before.put("new", b"")
    with pytest.raises(entangle.WrongPassphrase):
        reopened(rig, PASSPHRASE)
    assert "new" in reopened(rig, "another").files()


def test_an_absent_passphrase_is_told_from_a_wrong_one():
    with pytest.raises(entangle.Locked) as absent:
        reopened(filled(*STRIPED), None).files()
    with pytest.raises(entangle.WrongPassphrase) as wrong:
        reopened(filled(*STRIPED), "other")
    assert not isinstance(absent.value, entangle.WrongPassphrase) and not isinstance(
        wrong.value, entangle.Locked
    )


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_that_could_not_be_typed_again_is_no_new_passphrase(cli, monkeypatch, encoding):
    Path("secret").write_bytes(TEXT.encode(encoding))
    monkeypatch.setenv(f"{VARIABLE}_FILE", "secret")
    refusal = cli("init", "vault", "--encrypt")
    assert (refusal.code, "UTF-8" in refusal.err, os.path.exists("vault")) == (1, True, False)
    entangle.create("vault", "mirror:1", passphrase="first")
    monkeypatch.setenv(VARIABLE, "first")
    monkeypatch.setenv("ENTANGLE_NEW_PASSPHRASE_FILE", "secret")
    assert (cli("passphrase", "vault").code, cli("ls", "vault").code) == (1, 0)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_array_that_has_such_a_passphrase_still_opens(cli, monkeypatch, encoding):
    entangle.create("vault", "mirror:1", passphrase=TEXT.encode(encoding)).put("a", b"content")
    Path("secret").write_bytes(TEXT.encode(encoding))
    monkeypatch.setenv(f"{VARIABLE}_FILE", "secret")
    assert cli("cat", "vault", "a").stdout == b"content"


def test_no_program_that_is_started_gets_the_passphrase(monkeypatch):
    array = entangle.create("vault", "mirror:1", passphrase=PASSPHRASE)
    for variable in VARIABLE, f"{VARIABLE}_FILE", "ENTANGLE_NEW_PASSPHRASE":
        monkeypatch.setenv(variable, PASSPHRASE)
    array.put_from_command("seen", "env")
    with passphrases_withheld():
        by_a_library = subprocess.check_output("env")
    for seen in array.read("seen"), by_a_library:
        assert b"PATH=" in seen and PASSPHRASE.encode() not in seen
    assert PASSPHRASE.encode() in subprocess.check_output("env")


def test_the_labs_own_arrays_are_not_refused_for_a_passphrase_in_the_environment(cli, monkeypatch):
    monkeypatch.setenv(VARIABLE, PASSPHRASE)
    assert cli("experiment", "mirror:1").code == 0
