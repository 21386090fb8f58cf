"""The record of damage outlives the folder, blames the right disk, and calls nothing lost too soon."""

import errno
import json
import shlex
import shutil
from pathlib import Path

import pytest

import entangle
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.test_damage import flip
from tests.entangle.end_to_end.test_findings import in_memory, segment
from tests.entangle.end_to_end.vault import TOLERATED, fingerprint, noise, sample, shapes, write


def errors(vault):
    return {drive["name"]: drive["errors"] for drive in vault.status()["drives"] if drive["errors"]}


def lose_the_folder(vault):
    for path in vault.path.glob("*.json"):
        path.unlink()
    vault.run("assemble")


@pytest.mark.parametrize("write", ["put other", "scrub --repair"])
def test_a_loss_and_its_errors_outlive_the_folder_once_anything_is_written(make, write):
    vault = make("mirror:1", {"a": noise(9000)})
    for drive in ("D1", "P1"):
        flip(segment(vault, drive), 0)
    vault.run("cat", "a", code=3)
    Path("other").write_bytes(b"other")
    vault.run(*write.split(), code=None)
    lose_the_folder(vault)
    assert (vault.status()["state"], vault.status()["lost_files"]) == ("lost", ["a"])
    assert errors(vault) == {"D1": 1, "P1": 1}


def test_only_a_scrub_that_may_repair_writes_its_time_to_the_drives(make):
    vault = make("mirror:1", sample())
    before = fingerprint("vault/D1")
    vault.run("scrub")
    assert fingerprint("vault/D1") == before
    vault.run("scrub", "--repair")
    scrubbed = vault.status()["last_scrub"]
    lose_the_folder(vault)
    assert vault.status()["last_scrub"] == scrubbed is not None


def test_a_bad_block_is_one_error_however_often_it_is_met_and_a_new_disk_has_none(make):
    vault = make("rs:2+1", {"a": noise(9000)})
    for count in (1, 2, 3):
        flip(segment(vault, "D1"), 0)
        for line in ("cat a", "cat a", "scrub", "scrub --repair"):
            vault.run(*line.split(), code=None)
        assert (vault.status()["state"], errors(vault)) == ("healthy", {"D1": count})
    assert [bool(drive["last_error"]) for drive in vault.status()["drives"]] == [True, False, False]
    assert "3 errors" in vault.run("status").out
    vault.lose("D1")
    vault.run("rebuild")
    assert errors(vault) == {}


def test_changes_that_a_crash_left_in_the_folder_are_not_counted_twice(make):
    vault = make("mirror:1", {"a": noise(9000)})
    flip(segment(vault, "D1"), 0)
    vault.run("cat", "a")
    flip(segment(vault, "D1"), 0)
    vault.run("scrub")
    waiting = Path("vault/cache.json").read_bytes()
    vault.put({"b": b"b"})
    Path("vault/cache.json").write_bytes(waiting)
    assert errors(vault) == {"D1": 1}


def test_an_array_that_is_never_written_keeps_a_short_record(make):
    vault = make("mirror:1", {"a": noise(9000)})
    flip(segment(vault, "D1"), 0)
    for _ in range(4):
        vault.run("cat", "a")
        vault.run("scrub", code=4)
    assert len(json.loads(Path("vault/cache.json").read_text())["damage"]) == 2


@pytest.mark.parametrize(("code", "counted"), [(errno.EIO, 1), (errno.EROFS, 0)])
def test_a_failed_write_counts_only_if_the_disk_is_at_fault(code, counted, monkeypatch):
    array, drives = in_memory()

    def fail(*_):
        raise OSError(code, "failed")

    with monkeypatch.context() as patch, pytest.raises(entangle.StoreError):
        patch.setattr(drives[1], "create", fail)
        array.put("b", b"b")
    assert [drive.errors for drive in array.health().drives] == [0, counted, 0]


def test_what_the_first_release_found_is_not_forgotten(make):
    vault = make("mirror:1", {"a": noise(9000)})
    state = entangle.state.commit_history.read_state(entangle.open(vault.path)._home)
    flaws = {str(state.head.members[0].id): {segment(vault, "D1").name: [0]}}
    Path("vault/cache.json").unlink()
    Path("vault/scrub.json").write_text(
        json.dumps({"array": state.head.array, "time": 86400.0, "flaws": flaws})
    )
    for _ in range(2):
        assert (vault.unwell(), vault.status()["last_scrub"][:10]) == ({"D1": "damaged"}, "1970-01-02")
        vault.put({"b": b"b"})
        lose_the_folder(vault)


@shapes()
@pytest.mark.quick("closed:4|partition")
def test_files_on_unplugged_drives_are_unavailable_in_every_command(make, shape):
    vault = make(shape, sample())
    away = list(vault.drives())[: -len(TOLERATED[shape])]
    vault.hide(*away)
    status = vault.status()
    assert (status["state"], status["lost_files"]) == ("unavailable", [])
    for line in ("status", "scrub", "rebuild", "get --to out"):
        outcome = vault.run(*line.split(), code=None)
        assert "lost" not in (outcome.out + outcome.err).replace("--lost", ""), line
    vault.unhide(*away)
    vault.assert_sound()


def test_a_file_is_lost_only_if_no_drive_that_may_come_back_would_save_it(make):
    vault = make("mirror:2", {"a": noise(256), "b": noise(256, 1)})
    for drive in ("D1", "P1"):
        flip(segment(vault, drive), 0)
    vault.run("scrub", code=3)
    vault.hide("D1", "D2", "P2")
    assert [vault.status()[key] for key in ("state", "lost_files", "unavailable_files")] == [
        "lost",
        ["a"],
        ["b"],
    ]


def test_the_files_of_drives_that_were_erased_on_purpose_are_lost(make):
    vault = make("rs:2+1", sample())
    vault.run("inject", "fail", "D1", "D2")
    assert (vault.status()["state"], vault.status()["unavailable_files"]) == ("lost", [])


def test_an_old_disk_that_comes_back_saves_what_was_given_up(make):
    vault = make("rs:2+1", {"a": noise(9000)})
    vault.hide("D1")
    vault.lose("D2")
    vault.run("rebuild", "D1", "D2", code=3)
    for line in ("cat a", "scrub --repair"):
        vault.run(*line.split(), code=3)
    assert (vault.status()["state"], errors(vault)) == ("lost", {})
    vault.lose("D1")
    vault.unhide("D1")
    assert vault.status()["state"] == "degraded"
    vault.follow_advice()
    vault.assert_sound()


def test_a_pool_with_dead_drives_can_give_up_what_its_snapshots_have_lost(make):
    vault = make("rs:2+1 --drives 6 --placement clustered --drive-size 256KiB")
    files = {f"{number:02}": noise(200, number) for number in range(20)}
    vault.run("sync", write("files", files), "--tag", "first")
    vault.lose("V1", "V2")
    whole = vault.restore(code=3)[1]
    assert 0 < len(whole) < len(files)
    vault.run("rm", "--lost", code=1)
    assert "V2 may hold it" in vault.run("rm", "--lost", "--gone", "V1", code=1).err
    said = vault.run("retire", "V1", "V2", code=3).err
    (command,) = (line.split("run: ")[1] for line in said.splitlines() if "--gone" in line)
    assert vault.cli(*shlex.split(command)[1:]).code == 0
    vault.run("retire", "V1", "V2")
    shutil.rmtree("restored")
    vault.run("get", "--at", "first", "--to", "restored")
    assert {f"files/{path.name}": path.read_bytes() for path in Path("restored/files").iterdir()} == whole


def test_a_read_only_drive_has_a_next_step_that_ends_the_trouble():
    array, drives = in_memory()
    drives[0].read_only = True
    assert array.health().next == "entangle rebuild ARRAY D1=NEW_PATH"
    array.rebuild({"D1": MemoryDrive()})
    array.put("b", b"b")
    assert (array.health().state, array.health().next) == ("healthy", None)


def test_no_disk_is_to_be_replaced_when_all_are_read_only():
    array, drives = in_memory()
    for drive in drives:
        drive.read_only = True
    assert array.health().next == "entangle status ARRAY"
