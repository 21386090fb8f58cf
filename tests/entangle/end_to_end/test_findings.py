"""Damage, once seen, is remembered; what was only out of reach is not; and the advice leads to health."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import entangle
from entangle.drives.folder.drive import FolderDrive
from entangle.testing import FaultyDrive, MemoryDrive
from tests.entangle.end_to_end.test_damage import flip, one_file_beyond_repair
from tests.entangle.end_to_end.vault import BLOCK, PARTITION, finish, noise, sample, shapes, start


def segment(vault, drive):
    return max(vault.path.glob(f"{drive}/*.seg"), key=lambda path: path.stat().st_size)


@pytest.mark.parametrize("line", ["get --to out", "cat a", "compact", "convert --code rs:2+2", "rebuild"])
def test_any_command_that_meets_a_bad_block_leaves_it_on_record_or_gone(make, line):
    vault = make("rs:2+2" if line == "rebuild" else "rs:2+1", {"a": noise(9000), "b": noise(9000, 1)})
    vault.rm("b")
    flip(path := segment(vault, "D1"), 0)
    if line == "rebuild":
        vault.lose("D2")
    vault.run(*line.split())
    assert vault.unwell() == ({"D1": "damaged"} if path.exists() else {})


def test_a_compact_that_meets_a_lost_file_remembers_it(make):
    vault = make("mirror:1", {"a": noise(9000), "b": noise(9000, 1)})
    vault.rm("b")
    for drive in ("D1", "P1"):
        flip(segment(vault, drive), 0)
    vault.run("compact", code=3)
    assert vault.status()["lost_files"] == ["a"]


def test_a_listing_remembers_a_bad_page(make):
    vault = make("mirror:1", sample())
    (run,) = vault.path.glob("D1/*.run")
    flip(run, -1)
    vault.run("ls")
    assert vault.unwell() == {"D1": "damaged"}


def test_an_interrupted_scrub_keeps_its_findings_but_is_no_full_scrub(make):
    vault = make("mirror:1", {"a": noise(9000)})
    flip(segment(vault, "D1"), 0)

    def interrupt(done, total):
        if done > 9000:
            raise KeyboardInterrupt

    array = entangle.open(vault.path)
    with pytest.raises(KeyboardInterrupt):
        array.scrub(progress=interrupt)
    assert (vault.unwell(), array.health().last_scrub) == ({"D1": "damaged"}, None)


def test_a_scrub_keeps_what_another_reader_finds_behind_it(make):
    vault = make("mirror:1", {"a": noise(9000)})

    def rot_and_read(done, total):
        if done == total:
            flip(segment(vault, "D1"), 0)
            entangle.open(vault.path).read("a")

    assert entangle.open(vault.path).scrub(progress=rot_and_read).bad_blocks == {"D1": 1}
    assert vault.unwell() == {"D1": "damaged"}


def test_the_findings_of_concurrent_readers_merge(make):
    vault = make("mirror:4", {str(number): noise(BLOCK, number) for number in range(4)})
    for number in range(4):
        flip(segment(vault, f"D{number + 1}"), 0)
    slowly = "import os, time\nos.fsync = lambda file: time.sleep(0.2)"  # Their saves overlap.
    readers = [start("cat", "vault", number, first=slowly) for number in range(4)]
    with ThreadPoolExecutor() as pool:
        assert [code for code, _, _ in pool.map(finish, readers)] == [0] * 4
    assert sorted(vault.unwell()) == ["D1", "D2", "D3", "D4"]


def test_a_scrub_clears_a_finding_that_no_longer_holds(make):
    vault = make("mirror:1", {"a": noise(9000)})
    flip(segment(vault, "D1"), 0)
    vault.run("cat", "a")
    flip(segment(vault, "D1"), 0)
    vault.assert_sound()


def test_findings_that_cannot_be_saved_are_said_to_be(make):
    vault = make("mirror:1", {"a": noise(9000)})
    flip(segment(vault, "D1"), 0)
    Path("vault/cache.json").unlink()
    Path("vault/cache.json").mkdir()
    assert "cannot be saved" in vault.run("cat", "a").err
    assert "cannot be saved" in vault.run("scrub", code=4).err


def in_memory():
    drives = [FaultyDrive(MemoryDrive()) for _ in range(3)]
    array = entangle.create(None, "rs:2+1", drives=drives, block_size=BLOCK)
    array.put("a", noise(9000))
    return array, drives


def test_a_repair_that_cannot_write_remembers_and_repairs_the_other_drives():
    array, drives = in_memory()
    for seed, drive in enumerate(["D1", "D2"]):
        array.inject("corrupt", [drive], seed=seed, force=True)
    drives[0].read_only = True
    result = array.scrub(repair=True)
    assert (result.bad_blocks, result.repaired_blocks) == ({"D1": 1, "D2": 1}, 1)
    drives[0].read_only = False
    assert [drive.state for drive in array.health().drives] == ["damaged", "ok", "ok"]


@pytest.mark.parametrize("repair", [False, True])
def test_a_drive_that_drops_out_of_a_scrub_is_named_and_not_blamed(repair, caplog):
    array, drives = in_memory()

    def unplug(done, total):
        drives[1].offline = True

    result = array.scrub(repair=repair, progress=unplug)
    assert (result.bad_blocks, result.unwell_drives) == ({}, ("D2",))
    assert "not a full scrub" in caplog.text
    drives[1].offline = False
    assert (array.health().state, array.health().last_scrub) == ("healthy", None)


def test_a_forbidden_object_is_not_damage_and_keeps_its_record(make, monkeypatch):
    vault, read = make("mirror:1", {"a": noise(9000)}), FolderDrive.read
    flip(segment(vault, "D1"), 0)
    vault.run("cat", "a")

    def refuse(drive, name, *rest):
        if name.endswith(".seg"):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return read(drive, name, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(FolderDrive, "read", refuse)
        assert "Permission denied" in vault.run("scrub", code=4).err
    assert vault.unwell() == {"D1": "damaged"}


def test_scrub_reads_every_object_from_the_medium():
    class Cached(MemoryDrive):
        """Serves a stale good copy of each object until it is evicted."""

        cache = None

        def read(self, name, offset, buffers):
            cached = self.cache is not None and self.cache.exists(name)
            return self.cache.read(name, offset, buffers) if cached else super().read(name, offset, buffers)

        def evict(self, name):
            if self.cache is not None:
                self.cache.delete(name)

    drive, cache = Cached(), MemoryDrive()
    array = entangle.create(None, "mirror:1", drives=[drive, MemoryDrive()])
    array.put("a", b"one block")
    for name, size in drive.list().items():
        data = drive.load(name, 0, size)
        cache.store(name, data)
        drive.store(name, b"?" + data[1:], replace=True)
    drive.cache = cache
    assert array.scrub().bad_blocks == {"D1": 3}  # The label, the run and the block.


def test_a_repair_exits_4_while_a_drive_is_dead(make):
    vault = make("rs:2+1", sample())
    vault.lose("D1")
    assert vault.json("scrub", "--repair", code=4)["unwell_drives"] == ["D1"]


@shapes("mirror:1", "rs:2+1", "open:3", PARTITION)
@pytest.mark.quick(r"^(rs:2\+1|partition)$")
def test_the_advice_leads_from_a_lost_file_to_health(make, shape):
    vault = one_file_beyond_repair(make, shape)
    vault.run("rebuild", code=3)
    assert vault.status()["next"] == "entangle rm vault --lost"
    assert vault.json("rm", "--lost")["lost_files"] == ["a"]
    for _ in range(2):
        if vault.status()["next"]:
            vault.follow_advice()
    vault.assert_sound(without=["D1"])


@pytest.mark.parametrize("hit", [("D1", "P1", "D2"), ("D3", "P3"), ("D1", "P1", "P2", "P3")])
@pytest.mark.quick(r"hit0")
def test_a_partition_array_heals_around_the_lost_blocks_of_removed_files(make, hit):
    vault = make("open:3 --layout partition --drive-size 64KiB")
    for number in range(3):
        vault.put({f"D{number + 1}": noise(vault.status()["free_bytes"] // (3 - number), number)})
    for drive in hit:
        for path in vault.path.glob(f"{drive}/*.seg"):
            flip(path, 0)
    lost = vault.json("scrub", code=3)["lost_files"]
    vault.rm(*lost)
    vault.follow_advice()
    for drive in vault.drives():
        vault.assert_sound(without=[drive])


def test_a_file_that_can_be_read_again_is_not_removed_as_lost(make):
    vault = make("mirror:1", {"a": noise(9000)})
    for drive in ("D1", "P1"):
        flip(segment(vault, drive), 0)
    vault.run("scrub", code=3)
    flip(segment(vault, "P1"), 0)
    assert vault.json("rm", "--lost")["removed"] == 0
    vault.assert_reads()
