"""`retire`, and the other ways to change which drives an array has and how much of them it uses."""

import shutil
import time
from collections import Counter
from pathlib import Path

import pytest

import entangle
from entangle.testing import FaultyDrive, MemoryDrive, PowerCut
from tests.entangle.end_to_end.test_damage import flip
from tests.entangle.end_to_end.test_pools import holders
from tests.entangle.end_to_end.vault import BLOCK, CLUSTERS, PARTITION, contents, noise, sample

SMALL_POOL = "rs:2+1 --drives 6"


def segment_bytes(folder):
    return sum(path.stat().st_size for path in Path(folder).glob("*.seg"))


def in_memory(code, width, size_bytes, **options):
    drives = [FaultyDrive(MemoryDrive()) for _ in range(width)]
    array = entangle.create(None, code, drives=drives, pool=width, block_size=BLOCK, **options)
    array.put("file", noise(size_bytes))
    return array, drives


def objects(drive):
    return {name for name in drive.inner.objects if name.endswith(".seg")}


@pytest.mark.parametrize("dead", [True, False], ids=["dead", "alive"])
@pytest.mark.quick("dead")
def test_a_retired_drive_is_remade_evenly_on_all_the_others(make, dead):
    vault = make(SMALL_POOL, {"file": noise(60_000)})
    before = {drive: segment_bytes(path) for drive, path in vault.drives().items()}
    if dead:
        vault.lose("V2")
    result = vault.json("retire", "v2")
    gains = {drive: segment_bytes(path) - before[drive] for drive, path in vault.drives().items()}
    assert list(gains) == list(result["written_bytes"]) == ["V1", "V3", "V4", "V5", "V6"]
    assert sum(gains.values()) == before["V2"]
    assert max(gains.values()) < 1.3 * min(gains.values())
    assert (result["retired"], len(result["released"])) == (["V2"], 0 if dead else 1)
    assert not Path("vault/V2").exists()
    assert {len(drives) for drives in holders(vault)} == {3}
    vault.assert_sound(without=["V4"])


def test_the_most_exposed_stripes_are_remade_first():
    array, drives = in_memory("rs:2+2", 7, 20_000)
    both, either = objects(drives[0]) & objects(drives[1]), objects(drives[0]) | objects(drives[1])
    created = []
    for drive in drives:
        drive.fault = lambda call, name: created.append(name) if call == "create" else None
    drives[0].offline = drives[1].offline = True
    array.retire(["V1", "V2"])
    order = list(dict.fromkeys(name for name in created if name.endswith(".seg")))
    assert 3 < len(both) < len(either)
    assert (set(order[: len(both)]), set(order)) == (both, either)


def test_a_second_run_keeps_what_a_killed_one_wrote():
    array, drives = in_memory("rs:2+1", 6, 40_000)
    due, finished = len(objects(drives[0])), Counter()
    drives[0].offline = True

    def count(call, name):
        finished[run] += call == "finish" and name.endswith(".seg")
        return "crash" if run == "first" and finished[run] > due // 2 else None

    for drive in drives[1:]:
        drive.fault = count
    run = "first"
    with pytest.raises(PowerCut):
        array.retire(["V1"])
    run = "second"
    assert array.health().next == "entangle retire ARRAY V1"
    array.retire(["V1"])
    assert finished["second"] == due - due // 2
    assert sum(len(objects(drive)) for drive in drives[1:]) == 3 * len(set().union(*map(objects, drives[1:])))
    assert array.scrub().bad_blocks == {}


def test_retire_checks_the_space_before_it_writes(make):
    vault = make("rs:2+1 --drives 4 --drive-size 256KiB", block="2KiB")
    vault.put({"big": noise(vault.status()["free_bytes"] - 20_000), "small": noise(9000)})
    before = contents("vault")
    assert "lack room" in vault.run("retire", "V1", code=1).err
    assert contents("vault") == before
    vault.rm("big")
    vault.run("compact")
    vault.run("retire", "V1")
    assert "needs 3 drives" in vault.run("retire", "V2", code=1).err
    vault.assert_sound(without=["V2"])


def test_drives_that_could_restore_a_file_stay_until_it_is_removed(make):
    vault = make(SMALL_POOL, {"file": noise(20_000)})
    vault.hide("V1", "V2")
    result = vault.json("retire", "V1", "V2", code=3)
    assert (result["retired"], result["lost_files"]) == ([], ["file"])
    vault.unhide("V1")
    vault.assert_reads()
    vault.hide("V1")
    vault.rm("file")
    assert vault.json("retire", "V1", "V2")["retired"] == ["V1", "V2"]
    vault.follow_advice()
    vault.assert_sound()


def test_bad_blocks_of_a_retiring_drive_are_decoded_and_not_copied(make):
    vault = make(SMALL_POOL, {"file": noise(20_000)})
    for path in vault.path.glob("V1/*.seg"):
        flip(path, 0)
    vault.run("retire", "V1")
    vault.assert_sound(without=["V2"])


def test_status_advises_retire_only_without_a_replacement_and_with_room(make):
    vault = make("rs:2+1 --drives 5 --drive-size 64KiB", {"file": noise(20_000)}, real=5)
    vault.disks[0].rename("unplugged")
    assert vault.status()["next"] == "entangle retire vault V1"
    vault.disks[0].mkdir()
    assert vault.status()["next"] == "entangle rebuild vault V1"
    vault.disks[0].rmdir()
    vault.disks[1].rename("also unplugged")
    assert vault.status()["next"] == "entangle get vault --to DIR"
    Path("also unplugged").rename(vault.disks[1])
    vault.follow_advice()
    vault.assert_sound()
    vault.put({"rest": noise(vault.status()["free_bytes"])})
    shutil.rmtree(vault.disks[1])
    assert vault.status()["next"] == "entangle rebuild vault V2"


def test_a_new_drive_never_takes_the_name_of_a_retired_one(make):
    vault = make(SMALL_POOL, sample())
    vault.run("retire", "V2", "V6")
    assert vault.json("grow")["added"] == ["V7"]
    assert vault.json("retire", "V6")["retired"] == []
    assert "there is no drive" in vault.run("retire", "V8", code=2).err
    vault.run("convert", "--code", "rs:4+2")
    assert list(vault.drives()) == ["V1", "V3", "V4", "V5", "V7", "V8"]
    vault.assert_sound(without=["V7", "V8"])


@pytest.mark.parametrize("idle", [0, 1])
def test_a_clustered_pool_keeps_its_whole_groups(make, idle):
    vault = make(CLUSTERS, {"old": noise(9000)})
    if idle:
        vault.run("grow")
    assert ("one fewer" in vault.run("retire", "V2").err) == (not idle)
    before = Counter(holders(vault))
    vault.put({"new": noise(9000, 1)})
    groups = {("V5", "V6", "V7", "V8"), *[("V1", "V3", "V4", "V9")] * idle}
    assert set(Counter(holders(vault)) - before) == groups
    assert set(before) == groups or not idle
    vault.assert_sound(without=["V1"])


def test_only_a_pool_can_retire_a_drive(make):
    assert "entangle rebuild vault D1=NEW_PATH" in make("rs:2+1").run("retire", "d1", code=1).err


@pytest.mark.parametrize("verb", ["retire", "rebuild", "scrub"])
def test_a_rate_caps_what_is_read_and_written(verb, monkeypatch):
    array, drives = in_memory("rs:2+1", 6, 60_000)
    held_bytes = [sum(len(drive.inner.objects[name]) for name in objects(drive)) for drive in drives]
    slept = []
    monkeypatch.setattr(time, "monotonic", lambda: sum(slept))
    monkeypatch.setattr(time, "sleep", slept.append)
    if verb == "scrub":
        array.scrub(bytes_per_second=1000)
    else:
        drives[0].inner.objects.clear()
        getattr(array, verb)(["V1"], bytes_per_second=1000)
    traffic_bytes = sum(held_bytes) if verb == "scrub" else 3 * held_bytes[0]
    assert 0.9 * traffic_bytes < 1000 * sum(slept) < 2 * traffic_bytes
    with pytest.raises(entangle.BadArgument, match="rate"):
        array.scrub(bytes_per_second=0)


def test_a_narrower_code_releases_the_drives_that_are_named(make):
    vault = make("rs:4+2", sample(), real=6)
    narrow = "convert", "--code", "rs:2+2", "--release", "D1", "--release", "p2"
    assert "2 can go, not 3" in vault.run(*narrow, "--release", "D2", code=2).err
    assert vault.json(*narrow)["released"] == [str(vault.disks[0]), str(vault.disks[5])]
    assert vault.json(*narrow)["released"] == []
    assert sorted(vault.drives().values()) == vault.disks[1:5]
    vault.assert_sound()


def test_raising_the_drive_size_lets_a_full_array_take_more(make):
    vault = make("rs:2+1 --drive-size 64KiB")
    vault.put({"first": noise(vault.status()["free_bytes"])})
    assert "only be raised" in vault.run("grow", "--drive-size", "32KiB", code=2).err
    result = vault.json("grow", "--drive-size", "128KiB")
    assert (result["added"], result["free_bytes"] > 100_000) == ([], True)
    vault.put({"second": noise(result["free_bytes"])})
    vault.assert_sound(without=["D1"])


@pytest.mark.parametrize(("shape", "why"), [(PARTITION, "partition layout"), ("rs:2+1", "no drive size")])
def test_a_drive_size_that_cannot_be_raised_is_refused(make, shape, why):
    assert why in make(shape).run("grow", "--drive-size", "1MiB", code=1).err


def test_blocks_stay_within_the_failure_domains_for_as_long_as_they_can(make):
    hosts = [{f"V{number}", f"V{number + 1}"} for number in (1, 3, 5, 7)]
    Path("hosts.toml").write_text(
        "".join(f'[domains.h{n}]\nafr = "5%"\ndrives = {sorted(host)}\n' for n, host in enumerate(hosts))
    )
    vault = make("rs:2+1 --drives 8 --hardware hosts.toml", {"file": noise(20_000)})
    assert vault.run("retire", "V1", "V2", "V3").err == ""
    assert {len(host.intersection(drives)) for host in hosts for drives in holders(vault)} == {0, 1}
    vault.assert_sound(without=["V5", "V6"])
    domains = vault.json("hardware")["description"]["domains"]
    assert {name: each["drives"] for name, each in domains.items()} == {
        "h1": ["V4"],
        "h2": ["V5", "V6"],
        "h3": ["V7", "V8"],
    }
    assert "can fail together" in vault.run("retire", "V4").err
    vault.assert_sound(without=["V5"])


@pytest.mark.soak
def test_an_encrypted_pool_retires_a_drive_without_the_key(make, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("ENTANGLE_PASSPHRASE", "correct horse battery")
        vault = make(f"{SMALL_POOL} --encrypt", {"file": noise(9000)})
    vault.lose("V1")
    assert vault.json("retire", "V1")["retired"] == ["V1"]
    assert vault.json("scrub", "--share", "50%")["bad_blocks"] == {}
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", "correct horse battery")
    vault.assert_sound(without=["V2"])


def test_what_only_a_snapshot_holds_is_remade_too():
    array, drives = in_memory("rs:2+1", 6, 9000)
    snapshot = array.snapshot()
    array.rm(["file"])
    drives[0].inner.objects.clear()
    array.retire(["V1"])
    for drive in drives[1:]:
        kept = dict(drive.inner.objects)
        drive.inner.objects.clear()
        assert array.at(snapshot.id).read("file") == noise(9000)
        drive.inner.objects.update(kept)
