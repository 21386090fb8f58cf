"""Drives, labels and array folders that are out of date, or were altered."""

import shlex
import shutil
from pathlib import Path

import pytest
from msgspec.msgpack import decode, encode
from xxhash import xxh3_64_digest as checksum

import entangle
from tests.entangle.end_to_end.vault import PARTITION, contents, drive_options, noise, shapes, write


def put_back(copy, folder):
    shutil.rmtree(folder)
    shutil.copytree(copy, folder)


@shapes("mirror:1", PARTITION)
def test_drives_put_back_to_an_older_copy_are_refused_until_assemble(make, shape):
    vault = make(shape, {"a": b"old"}, real=2 if shape == "mirror:1" else 8)
    shutil.copytree("vault-disks", "copy")
    vault.put({"a": b"newer"})
    put_back("copy", "vault-disks")
    for line in ("cat a", "put staged", "rm a", "status", "scrub --repair", "rebuild", "compact"):
        assert "entangle assemble vault" in vault.run(*line.split(), code=1).err
    assert contents("vault-disks") == contents("copy")
    assert "accepted as they are" in vault.run("assemble").err
    assert vault.run("cat", "a").stdout == b"old"


def test_a_folder_that_only_reads_sees_a_rollback_though_writes_have_gone_on_since(make):
    vault = make("mirror:1", {"a": b"old"}, real=2)
    shutil.copytree("vault-disks", "copy")
    reader = entangle.assemble("second", vault.disks)
    vault.put({"a": b"newer"})
    assert reader.read("a") == b"newer"
    put_back("copy", "vault-disks")
    vault.run("assemble")
    vault.put({"b": b"1"})
    vault.put({"c": b"2"})
    with pytest.raises(entangle.StoreError, match="older copy"):
        reader.read("a")


def as_next(commit):
    commit.update(parent=commit["id"], id=commit["id"] ^ 1, sequence=commit["sequence"] + 1)


ALTERATIONS = {
    "a next commit with no catalog": lambda commit: as_next(commit) or commit.update(runs=[]),
    "a next commit with part of it": lambda commit: as_next(commit) or commit["runs"].pop(0),
    "the same commit with no catalog": lambda commit: commit.update(runs=[]),
    "the same commit with part of it": lambda commit: commit["runs"].pop(0),
}


@pytest.mark.parametrize("drive", ["D1", "P1"])
@pytest.mark.parametrize("alteration", ALTERATIONS)
def test_one_altered_label_deletes_nothing_and_its_drive_can_be_rebuilt(make, alteration, drive):
    vault = make("mirror:1", {f"{number:0100}": noise(9, number) for number in range(30)})
    vault.put({"later": b"1"})
    path = vault.path / drive / "label"
    old = path.read_bytes()
    label = decode(old[20:])
    assert len(label["commit"]["runs"]) == 2
    ALTERATIONS[alteration](label["commit"])
    body = old[16:20] + encode(label)
    path.write_bytes(old[:8] + checksum(body) + body)
    (vault.path / drive / "busy").touch()
    (vault.path / "cache.json").unlink()
    before = contents(vault.path)
    for line in ("put staged", "scrub --repair", "compact", "rebuild", "rm --lost"):
        assert f"entangle rebuild vault {drive}" in vault.run(*line.split(), code=1).err
    assert contents(vault.path) == before
    vault.run("rebuild", drive)
    vault.assert_sound()


def give_up_two_disks(make):
    vault = make("rs:2+1", {"old": noise(3000)}, real=3)
    old = [disk.rename(f"old{number}") for number, disk in enumerate(vault.disks[:2])]
    vault.run("rebuild", "D1=new0", "D2=new1", code=3)
    return vault, old


def test_assemble_takes_back_the_disks_that_hold_what_a_rebuild_could_not_make(make):
    vault, old = give_up_two_disks(make)
    assert "takes its place" in vault.run("assemble", *drive_options(old)).err
    vault.assert_reads()
    vault.run("rebuild")
    vault.assert_sound(without=[])


def test_so_it_does_in_the_place_of_simulated_drives(make):
    vault = make("rs:2+1", {"old": noise(3000)})
    vault.hide("D1", "D2")
    vault.run("rebuild", "D1", "D2", code=3)
    vault.run("assemble", *drive_options(Path("hidden").iterdir()))
    vault.assert_reads()


def test_where_their_successors_hold_newer_files_it_names_the_rebuild_that_joins_both(make):
    vault, old = give_up_two_disks(make)
    vault.put({"new": noise(2000)})
    advice = vault.run("assemble", *drive_options(old)).err.rpartition("run: entangle ")[2]
    assert vault.run("cat", "new").stdout == vault.files["new"]
    assert vault.cli(*shlex.split(advice)).code == 0
    vault.assert_sound()


@pytest.mark.parametrize("real", [0, 4])
def test_an_outdated_second_folder_invents_no_place_for_a_new_drive(make, real):
    vault = make("rs:2+1 --drives 4", {"a": noise(3000)}, real=real)
    outdated = entangle.open(vault.path)
    other = entangle.assemble("other", list(vault.drives().values()))
    other.grow(["added"])
    assert [drive.path for drive in outdated.health().drives if drive.name == "V5"] == [""]
    vault.run("rebuild", code=None)
    assert not (vault.path / "V5").exists() and other.health().state == "healthy"
    vault.run("assemble", "--drive", "added")
    vault.assert_sound()


def test_last_write_moves_only_when_files_change(make):
    vault = make("rs:2+1 --drives 4", {"a": b"1", "b": b"2"})
    array = entangle.open(vault.path)
    array.sync(["staged"])
    Path("hardware.toml").write_text('afr = "3%"')
    before = array.health().last_write
    for line in (
        "hardware hardware.toml",
        "snapshot",
        "sync staged",
        "forget --keep-last 1",
        "grow",
        "compact",
    ):
        vault.run(*line.split())
        assert array.health().last_write == before, line
    vault.rm("a")
    assert array.health().last_write > before


def test_a_missed_commit_that_an_earlier_release_noted_in_the_folder_still_counts(make):
    vault = make("mirror:1", {"a": b"1"})
    label, old = vault.path / "P1/label", contents(vault.path / "P1")
    vault.put({"b": b"2"})
    commit = decode(label.read_bytes()[20:])["commit"]
    write(vault.path / "P1", old)
    assert vault.unwell() == {}
    (vault.path / "cache.json").unlink()
    (vault.path / "degraded.json").write_text(f"[{commit['array']}, {commit['sequence']}]")
    assert vault.unwell() == {"P1": "stale"}
    vault.hide("D1")
    assert "newer writes went only to D1" in vault.run("rm", "a", code=1).err
    vault.unhide("D1")
    vault.run("rebuild")
    vault.assert_sound(without=["D1"])
