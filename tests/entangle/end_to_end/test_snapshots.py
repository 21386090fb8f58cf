"""Taking, reading and forgetting snapshots, and the upkeep that must guard their bytes."""

import json
import os
import random
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

import entangle
from entangle.names import snapshots as snapshot_module
from tests.entangle.end_to_end.vault import (
    PARTITION,
    POOL,
    contents,
    fingerprint,
    noise,
    shapes,
    size_on_disk,
)
from tests.entangle.fault_injection.faulty_array import FaultyArray, files_of

OLD = {"kept": noise(700), "replaced": noise(3000), "dir/removed": noise(20_000)}
NEW = {"kept": OLD["kept"], "replaced": b"newer", "dir/added": b"added"}


def changed(make, shape="closed:4"):
    """Return an array that holds NEW, and OLD in the snapshot `old`."""
    vault = make(shape, OLD)
    vault.run("snapshot", "--tag", "old")
    vault.put({name: data for name, data in NEW.items() if name != "kept"})
    vault.rm("dir/removed")
    return vault


def assert_both_read():
    array = entangle.open("vault")
    assert (files_of(array.at("old")), files_of(array)) == (OLD, NEW)


@pytest.fixture
def at_times(monkeypatch):
    """Return a function that takes snapshots at local times, nine hours ahead of UTC."""

    def take(array, times):
        for when in times:
            clock = SimpleNamespace(time_ns=lambda when=when: round(when.timestamp() * 10**6) * 1000)
            monkeypatch.setattr(snapshot_module, "time", clock)
            array.snapshot()
        return [each.id for each in array.snapshots()]

    with monkeypatch.context() as zone:
        zone.setenv("TZ", "Asia/Tokyo")
        time.tzset()
        yield take
    time.tzset()


@shapes("closed:4", PARTITION)
@pytest.mark.quick(r"closed")
def test_every_read_takes_a_snapshot(make, shape):
    vault = changed(make, shape)
    (listed,) = vault.json("snapshots")["snapshots"]
    assert (listed["tag"], listed["files"], listed["data_bytes"]) == ("old", 3, 23_700)
    for at in (
        listed["id"],
        "old",
        "latest",
        listed["time"],
        vault.run("snapshots").out.splitlines()[1].split("  ")[1],
    ):
        assert vault.names("--at", at) == sorted(OLD)
    assert vault.run("cat", "replaced", "--at", "old", "--length", 0).out == ""
    assert f"ls vault --at {listed['id']}" in vault.run("cat", "dir/added", "--at", "old", code=1).err
    vault.run("get", "dir", "--to", "out", "--at", "old")
    assert contents("out") == {"dir/removed": OLD["dir/removed"]}
    found = vault.json("diff", "old")
    assert [found[key] for key in ("added", "changed", "removed", "renamed")] == [1, 1, 1, 0]
    assert vault.json("diff", "old", "old")["changes"] == []
    assert "entangle snapshots vault" in vault.run("ls", "--at", "17/05/2031", code=1).err
    assert_both_read()


def test_a_time_means_the_last_snapshot_at_or_before_it(at_times):
    array = FaultyArray(2, code="mirror:1").array
    ids = at_times(array, [datetime(2031, 5, 17, 1), datetime(2031, 5, 17, 18, 30, 0, 500_000)])
    meant = {
        "2031-05-17": 1,
        date(2031, 5, 17): 1,
        "2031-05-17 18:29": 0,
        "2031-05-17t18:30:00": 1,
        "2031-05-17T18:30:00.4": 0,
        "2031-05-17T09:30:00Z": 1,
        datetime(2031, 5, 17, 9, 30, tzinfo=UTC): 0,
    }
    assert {when: repr(array.at(when))[-9:-1] for when in meant} == {w: ids[n] for w, n in meant.items()}
    with pytest.raises(entangle.NotFound, match="at or before 2031-05-16"):
        array.at("2031-05-16")


def test_a_change_of_mode_alone_leaves_the_snapshot_as_it_was(make):
    vault = make(files={"a": b"1"})
    mode = entangle.open("vault").stat("a").mode
    vault.run("snapshot")
    Path("staged/a").chmod(0o400)
    vault.run("put", "staged/a", "--update")
    array = entangle.open("vault")
    assert (array.at("latest").stat("a").mode, array.stat("a").mode) == (mode, 0o400)


def test_rm_says_what_a_snapshot_holds_and_forget_lets_compact_free_it(make):
    vault = changed(make)
    assert "Snapshots still hold 700" in vault.run("rm", "kept").out
    assert vault.json("rm", "replaced")["snapshot_bytes"] == 0
    vault.run("compact")
    assert files_of(entangle.open("vault").at("old")) == OLD
    before = fingerprint("vault")
    assert len(vault.json("forget", "old", "--dry-run")["forgotten"]) == 1
    assert fingerprint("vault") == before
    vault.run("forget", "old")
    assert vault.json("compact")["freed_bytes"] > 2 * 23_700 > 2 * size_on_disk("vault")
    assert (vault.json("snapshots")["snapshots"], vault.names()) == ([], ["dir/added"])


@pytest.mark.parametrize("command", ["snapshot", "sync"])
def test_nightly_snapshots_leave_a_full_array_able_to_shrink(command):
    array = FaultyArray(2, sizes_bytes=[32 << 10], code="mirror:1", block_size=512).array
    array.put("big", noise(array.health().free_bytes))
    Path("source").mkdir()
    with pytest.raises(entangle.StoreError, match=r"too full for a snapshot\..* entangle forget "):
        for _ in range(200):
            array.snapshot() if command == "snapshot" else array.sync("source")
    array.rm("big")
    array.forget(array.snapshots())
    array.compact()
    assert array.health().free_bytes > 20_000


@shapes("rs:4+2", PARTITION, POOL)
@pytest.mark.quick(r"rs|partition")
def test_upkeep_guards_what_only_a_snapshot_holds(make, shape):
    vault = changed(make, shape)
    first, second = list(vault.drives())[:2]
    vault.lose(first)
    vault.run("rebuild")
    vault.run("inject", "corrupt", second if shape != PARTITION else first, "--blocks", 1000)
    assert vault.json("scrub", "--repair")["repaired_blocks"] > 10
    if shape != PARTITION:
        vault.run("convert", "--code", "rs:2+2")
        vault.run("compact")
    vault.hide(next(iter(vault.drives())))
    assert_both_read()


def test_a_lost_old_version_is_named_and_can_be_given_up(make):
    vault = changed(make, "mirror:1")
    for segment in Path("vault").glob("*/*.seg"):
        segment.write_bytes(segment.read_bytes().replace(OLD["dir/removed"][5000:5008], bytes(8)))
    lost = [f"dir/removed (in snapshot {vault.json('snapshots')['snapshots'][0]['id']})"]
    assert vault.json("scrub", code=3)["lost_files"] == vault.status()["lost_files"] == lost
    assert vault.json("compact", code=None)["lost_files"] in ([], lost)
    assert vault.json("get", "--to", "out", "--at", "old", code=3)["lost_files"] == ["dir/removed"]
    vault.assert_reads()
    assert vault.json("rm", "--lost")["lost_files"] == lost
    vault.follow_advice()
    vault.assert_sound()
    assert vault.names("--at", "old") == ["kept", "replaced"]
    assert [(each["files"], each["data_bytes"]) for each in vault.json("snapshots")["snapshots"]] == [
        (2, 3700)
    ]


def test_no_lost_page_of_the_catalog_makes_a_snapshot_silently_wrong(tmp_path, monkeypatch):
    monkeypatch.setattr("entangle.format.catalog.runs._PAGE_BYTES", 150)
    rig = FaultyArray(2, code="mirror:1")
    old = {f"file {number}": b"old %d" % number for number in range(8)}
    for name, data in old.items():
        rig.array.put(name, data)
    rig.array.snapshot(tag="old")
    for name in old:
        rig.array.put(name, b"new")
    rig.array.compact()
    saved, incomplete = rig.save(), 0
    (run,) = [name for name in saved[0] if name.endswith(".run")]
    for offset in range(0, len(saved[0][run]), 60):
        damaged = bytearray(saved[0][run])
        damaged[offset] ^= 1
        rig.restore([objects | {run: bytes(damaged)} for objects in saved])
        result = rig.array.at("old").get(to=tmp_path / str(offset))
        found = contents(tmp_path / str(offset))
        assert found.items() <= old.items()
        assert found == old or result.lost_names
        incomplete += found != old
        rig.array.scrub()
        assert (rig.array.health().state == "lost") == bool(result.lost_names)
        rig.array.rm(lost=True)
        rig.array.compact()
        assert files_of(rig.array.at("old")) == found
        assert rig.array.snapshots()[0].files == len(found)
    assert incomplete


def test_a_view_reads_no_label_again_and_outlives_a_compaction():
    rig = FaultyArray(3, code="rs:2+1")
    for name, data in (OLD | {"dir.txt": b"", "dir/sub/x": b"", "waste": b"x" * 99}).items():
        rig.array.put(name, data)
    rig.array.rm("waste")
    view, calls = rig.array.at(rig.array.snapshot()), []
    for drive in rig.drives:
        drive.fault = lambda call, name: calls.append(name)
    assert [each.name for each in view.listdir()] == ["dir", "dir.txt", "kept", "replaced"]
    assert [(each.name, each.kind) for each in view.listdir("dir/")] == [
        ("dir/removed", "file"),
        ("dir/sub", "folder"),
    ]
    assert (view.stat("dir").kind, view.stat("kept").size, view.open("kept").read(5)) == (
        "folder",
        700,
        OLD["kept"][:5],
    )
    assert calls and "label" not in calls
    with pytest.raises(entangle.NotFound):
        view.stat("waste")
    rig.array.rm(["replaced", "dir"])
    rig.array.convert("mirror:1")
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(view.read, [*OLD] * 3)) == [*OLD.values()] * 3
    rig.array.forget("latest")
    rig.array.compact()
    with pytest.raises(entangle.StoreError, match="was forgotten"):
        view.read("replaced")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["forget"], 2, "give the snapshots"),
        (["forget", "--keep-last", 0], 2, "keep no snapshot"),
        (["forget", "twice"], 1, "several snapshots"),
        (["forget", "latest", "unknown"], 1, "no snapshot has the id or tag 'unknown'"),
        (["snapshot", "--tag", "two\nlines"], 2, "printable"),
    ],
)
def test_a_doubtful_request_changes_nothing(make, arguments, code, message):
    vault = make("mirror:1")
    for _ in range(2):
        vault.run("snapshot", "--tag", "twice")
    before = contents("vault")
    assert message in vault.run(*arguments, code=code).err
    assert contents("vault") == before


def test_each_rule_keeps_the_last_snapshot_of_its_latest_periods(at_times):
    array = FaultyArray(2, code="mirror:1").array
    # The 29th is a Monday, so its week runs on into the new year.
    days = "2024-06-01", "2025-11-30", "2025-12-28", "2025-12-29", "2026-01-02T00:30", "2026-01-02T23:30"
    ids = at_times(array, map(datetime.fromisoformat, days))
    for rules, kept in [
        ({"keep_last": 2}, [4, 5]),
        ({"keep_daily": 2}, [3, 5]),
        ({"keep_weekly": 2}, [2, 5]),
        ({"keep_monthly": 3}, [1, 3, 5]),
        ({"keep_yearly": 9}, [0, 3, 5]),
        ({"keep_last": 2, "keep_weekly": 2, "keep_daily": 0}, [2, 4, 5]),
    ]:
        assert array.forget(dry_run=True, **rules).kept == tuple(ids[place] for place in kept)


@pytest.mark.soak
@pytest.mark.skipif(not shutil.which("restic"), reason="needs restic")
def test_the_rules_keep_what_restic_keeps(at_times):
    def restic(*arguments):
        command = ["restic", "--repo", "repo", "--no-cache", "--json", *arguments]
        return subprocess.check_output(command, env=os.environ | {"RESTIC_PASSWORD": "test"})

    chance, array = random.Random(0), FaultyArray(2, code="mirror:1").array
    times = sorted(datetime(2026, 1, 9) - timedelta(hours=round(1.42**n) + n) for n in range(30))
    when = dict(zip(at_times(array, times), times, strict=True))
    restic("init")
    Path("file").touch()
    for each in times:
        restic("backup", "file", "--time", str(each))
    for _ in range(20):
        # A newer restic also keeps the oldest snapshot if a rule has periods to spare. These have none.
        most = {"last": 9, "daily": 12, "weekly": 8, "monthly": 5, "yearly": 3}
        rules = {
            rule: chance.randint(1, most[rule]) for rule in chance.sample(list(most), chance.randint(1, 3))
        }
        (group,) = json.loads(restic("forget", "--dry-run", *(f"--keep-{r}={n}" for r, n in rules.items())))
        theirs = sorted(datetime.fromisoformat(each["time"]).replace(tzinfo=None) for each in group["keep"])
        ours = array.forget(dry_run=True, **{f"keep_{rule}": n for rule, n in rules.items()})
        assert [when[kept] for kept in ours.kept] == theirs
