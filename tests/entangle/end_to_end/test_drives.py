"""Drives are known by their labels: unmounted, swapped, foreign, cloned, stale, split and assembled."""

import shutil
from pathlib import Path

import pytest

from tests.entangle.end_to_end.vault import (
    PARTITION,
    POOL,
    STRIPED,
    TOLERATED,
    contents,
    drive_options,
    fingerprint,
    noise,
    sample,
    shapes,
)

REAL = [("rs:2+2", 4), ("open:2 --layout partition --drive-size 64KiB", 4), ("mirror:1 --drives 3", 3)]
on_real_drives = pytest.mark.parametrize(("shape", "count"), REAL, ids=["striped", "partition", "pool"])


def replace(folder, source=None):
    shutil.rmtree(folder)
    shutil.copytree(source, folder) if source else folder.mkdir()


@on_real_drives
@pytest.mark.quick("striped")
def test_nothing_is_written_where_a_disk_is_unmounted_until_it_is_named(make, shape, count):
    vault = make(shape, sample(), real=count)
    name = next(iter(vault.drives()))
    replace(vault.disks[0])
    assert vault.unwell() == {name: "missing"}
    refusal = vault.put({"new": b"1"}, code=1).err
    assert all(word in refusal for word in (name, str(vault.disks[0]), "mount", "--allow-degraded"))
    vault.put({"new": b"1"}, "--allow-degraded")
    vault.rm("one")
    assert f"entangle rebuild vault {name}" in vault.run("rebuild", code=1).err
    for line in (
        "compact",
        "scrub --repair",
        "assemble",
        "grow --drive x --drive y",
        "convert --code mirror:1",
    ):
        vault.run(*line.split(), code=None)
        assert list(vault.disks[0].iterdir()) == []
    vault.follow_advice()
    vault.assert_sound()


@on_real_drives
@pytest.mark.quick("striped")
def test_rebuild_takes_a_new_path(make, shape, count):
    vault = make(shape, sample(), real=count)
    name = next(iter(vault.drives()))
    vault.disks[0].rename("old")
    vault.run("rebuild", f"{name.lower()}=new disk=1")
    assert vault.drives()[name] == Path("new disk=1").absolute()
    Path("old").rename(vault.disks[0])
    vault.assert_sound()


def test_a_working_drive_moves_to_a_new_path(make):
    vault = make("rs:2+1", sample(), real=3)
    vault.run("rebuild", "D1=new")
    shutil.rmtree(vault.disks[0], ignore_errors=True)
    vault.assert_sound()


def test_a_drive_mounted_elsewhere_is_taken_as_it_is(make):
    vault = make("rs:2+1", sample(), real=3)
    vault.disks[0].rename("elsewhere")
    assert sum(vault.json("rebuild", "D1=elsewhere")["written_bytes"].values()) < 2000
    vault.assert_sound()


@shapes()
@pytest.mark.quick("closed:4")
def test_swapped_drives_just_work(make, shape):
    vault = make(shape, sample())
    first, *_, last = vault.drives()
    vault.hide(first)
    (vault.path / last).rename(vault.path / first)
    Path("hidden", first).rename(vault.path / last)
    assert vault.drives()[first].name == last
    vault.put({"new": noise(3000)})
    vault.lose(first)
    assert vault.unwell() == {last: "missing"}
    vault.run("rebuild")
    vault.assert_sound()


@shapes("closed:4", PARTITION, POOL)
@pytest.mark.quick(r"^closed:4$")
def test_another_arrays_drive_is_named_and_untouched(make, shape):
    vault, other = make(shape, sample()), make(shape, sample(1), name="other")
    drive = TOLERATED[shape][0]
    replace(vault.path / drive, other.path / drive)
    before = fingerprint(vault.path / drive)
    assert vault.unwell() == {drive: "foreign"}
    vault.put({"new": b"1"}, "--allow-degraded")
    for line in ("rebuild", f"rebuild {drive}", f"inject fail {drive}"):
        assert drive in vault.run(*line.split(), code=1).err
    for line in ("compact", "scrub --repair", "assemble"):
        vault.run(*line.split(), code=None)
    vault.assert_reads()
    assert fingerprint(vault.path / drive) == before
    vault.run("rebuild", f"{drive}=fresh")
    vault.assert_sound()


@shapes("closed:4", PARTITION, POOL)
def test_a_clone_does_not_count_as_a_second_drive(make, shape):
    vault = make(shape, sample())
    first, second, *_ = vault.drives()
    replace(vault.path / first, vault.path / second)
    assert list(vault.unwell()) == [first]
    assert vault.drives()[second].name == second
    vault.assert_reads()
    vault.put({"new": b"1"}, code=1)


@shapes()
@pytest.mark.quick(r"^(partition|closed:4)$")
def test_old_copies_never_win_and_catch_up(make, shape):
    vault, drives = make(shape, sample()), TOLERATED[shape]
    shutil.copytree("vault", "old")
    vault.put({"deep/large": noise(20_000), "new": b"new"})
    vault.rm("one")
    for drive in drives:
        replace(vault.path / drive, Path("old", drive))
    assert vault.unwell() == dict.fromkeys(drives, "stale")
    vault.assert_reads()
    vault.follow_advice()
    vault.assert_sound()


@shapes()
@pytest.mark.quick("open:3|pool")
def test_a_degraded_write_needs_consent_and_rebuild_brings_it_to_full_strength(make, shape):
    vault, drive = make(shape, sample()), TOLERATED[shape][0]
    vault.hide(drive)
    before = fingerprint("vault")
    assert "--allow-degraded" in vault.put({"new": noise(9000)}, code=1).err
    assert fingerprint("vault") == before
    vault.put({"new": noise(9000)}, "--allow-degraded")
    vault.unhide(drive)
    assert vault.unwell() == {drive: "stale"}
    written = vault.json("rebuild")["written_bytes"]
    assert 0 < written[drive] < 13_000  # The new file and the catalog, not the 41,000 bytes before.
    vault.assert_sound(without=TOLERATED[shape][1:])


@pytest.mark.parametrize("shape", ["mirror:1", "open:1 --layout partition --drive-size 64KiB"])
@pytest.mark.parametrize(("kept", "dropped"), [("D1", "P1"), ("P1", "D1")])
def test_split_halves_are_refused_until_one_is_rebuilt(make, shape, kept, dropped):
    vault, sides = make(shape, {"common": b"0"}), {}
    for side, away in (("D1", "P1"), ("P1", "D1")):
        vault.hide(away)
        vault.files = {"common": b"0"}
        for _ in range(1 + (side == "D1")):
            (vault.path / "cache.json").unlink()  # Otherwise the second side is known to be old.
            vault.put({side: noise(700, side)}, "--allow-degraded")
        sides[away] = vault.files
        vault.unhide(away)
    before = fingerprint("vault")
    for line in ("ls", "cat common", "rm common", "compact", "scrub --repair", "rebuild", "status"):
        err = vault.run(*line.split(), code=1).err
        assert all(word in err for word in ("D1", "P1", "rebuild"))
    assert fingerprint("vault") == before
    for away, vault.files in sides.items():
        vault.assert_reads(without=[away])
    vault.run("rebuild", dropped)
    vault.files = sides[dropped]
    vault.assert_sound(without=[kept])


@shapes()
@pytest.mark.quick(r"^(partition|closed:4)$")
def test_the_subfolders_are_enough(make, shape):
    vault = make(shape, sample())
    vault.put({"later": noise(50_000)})
    vault.lose(*TOLERATED[shape])
    for path in vault.path.glob("*.*"):
        path.unlink()
    vault.path = vault.path.rename("moved")
    vault.run("assemble")
    vault.assert_reads()
    vault.run("rebuild")
    vault.assert_sound()


@on_real_drives
@pytest.mark.quick("striped")
def test_real_drives_are_enough_in_any_order_and_at_new_paths(make, shape, count):
    vault = make(shape, sample(), real=count)
    name = next(iter(vault.drives()))
    shutil.rmtree("vault")
    shutil.rmtree(vault.disks[0])
    moved = Path("vault-disks").rename("moved")
    vault.run("assemble", *drive_options(sorted(moved.iterdir(), reverse=True)))
    vault.assert_reads()
    assert vault.unwell() == {name: "missing"}
    vault.run("rebuild", f"{name}=new")
    vault.assert_sound()


def test_assemble_refuses_drives_of_two_arrays_and_the_folder_of_another(make, cli):
    one, two = (make("mirror:1", sample(), real=2, name=name) for name in ("one", "two"))
    before = fingerprint()
    assert cli("assemble", "new", *drive_options([one.disks[0], two.disks[1]])).code == 1
    one.run("assemble", *drive_options(two.disks), code=1)
    assert fingerprint() == before


def test_a_damaged_array_folder_points_to_assemble_which_mends_it(make):
    vault = make(files=sample())
    vault.run("scrub")
    for junk in (b"", b"[1]", b"\xff{"):
        for path in vault.path.glob("*.*"):
            path.write_bytes(junk)
        assert "assemble" in vault.run("ls", code=1).err
        vault.run("assemble")
        assert vault.status()["state"] == "healthy"


def test_a_copy_of_a_simulated_array_is_an_array_of_its_own(make, cli):
    vault = make(files=sample())
    shutil.copytree("vault", "copy")
    before = contents("vault")
    assert cli("rm", "copy", "deep").code == cli("compact", "copy").code == 0
    assert contents(vault.path) == before


def test_relative_drive_paths_work_from_any_folder(cli, monkeypatch):
    assert cli("init", "vault", "--drive", "a", "--drive", "b").code == 0
    monkeypatch.chdir("a")
    assert cli("status", "../vault").code == 0


@shapes(*STRIPED)
@pytest.mark.quick("closed:4")
def test_compact_keeps_what_a_missing_drive_could_prove_live(make, shape):
    vault, drive = make(shape, sample() | {"dead": noise(20_000)}), TOLERATED[shape][0]
    vault.hide(drive)
    vault.rm("dead")
    vault.run("compact", code=None)
    vault.unhide(drive)
    vault.run("rebuild")
    vault.run("compact")
    vault.assert_sound(without=TOLERATED[shape])


def test_a_drive_written_apart_is_not_silently_overwritten_when_its_new_path_is_given(make):
    vault = make("mirror:1", real=2)
    vault.disks[1].rename("unplugged")
    vault.put({"only on D1": b"1"}, "--allow-degraded")
    Path("unplugged").rename(vault.disks[1])
    vault.disks[0].rename("elsewhere")
    (vault.path / "cache.json").unlink()
    vault.put({"only on P1": b"2"}, "--allow-degraded")
    before = fingerprint("elsewhere")
    assert "assemble" in vault.run("rebuild", "D1=elsewhere", code=1).err
    assert fingerprint("elsewhere") == before
