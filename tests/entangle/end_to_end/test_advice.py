"""Faults in combination: what a command says is true, and doing as it says loses nothing."""

import errno
import os
import re
from pathlib import Path

import pytest

import entangle
from entangle.drives.folder import mounts
from entangle.testing import FaultyDrive, MemoryDrive
from tests.entangle.end_to_end.test_catalog_damage import FILES, holding, small_pages, spoil  # noqa: F401
from tests.entangle.end_to_end.test_unwell_drives import DATA, failing, filled, layouts, states, unmount
from tests.entangle.end_to_end.vault import UNPRIVILEGED, finish, noise, sample, start


@layouts
@pytest.mark.parametrize("state", ["ok", "stale", "damaged"])
@pytest.mark.quick("striped|chain|stale-")
def test_a_drive_that_is_being_replaced_still_gives_its_blocks(layout, state):
    array, drives = filled(layout)
    array.put("other", b"other")
    drives[0].read_only = True
    if state == "stale":
        array.rm(["other"])
    elif state == "damaged":
        drives[0].inner.objects["label"] = b"bad"
    names = [drive.name for drive in array.health().drives]
    assert states(array)[0] == state
    places = {names[0]: MemoryDrive()}
    for name, drive in zip(names[1:-1], drives[1:-1], strict=True):  # Lose what the array can spare.
        drive.offline = True
        if not array.health().is_readable:
            drive.offline = False
        else:
            places[name] = MemoryDrive()
    assert array.rebuild(places).lost_files == ()
    assert (array.health().state, array.read("old")) == ("healthy", DATA)


@layouts
def test_a_move_that_fails_does_not_blame_the_old_drive(layout):
    array, _ = filled(layout)
    new = FaultyDrive(fault=failing(errno.EIO, "write", suffix=".seg"))
    with pytest.raises(entangle.StoreError, match="cannot be written to"):
        array.rebuild({array.health().drives[0].name: new})
    assert array.health().state == "healthy"


def test_a_move_that_fails_keeps_the_old_drives_damage_on_record():
    array, drives = filled()
    objects = drives[0].inner.objects
    name = min(name for name in objects if name.endswith(".seg"))
    objects[name] = b"bad!" + objects[name][4:]
    assert array.scrub().bad_blocks == {"D1": 1}
    with pytest.raises(entangle.StoreError):
        array.rebuild({"D1": FaultyDrive(fault=failing(errno.EIO, "write", suffix=".seg"))})
    drive = array.health().drives[0]
    assert (drive.state, drive.note) == ("damaged", "has 1 bad or missing object")


def test_a_rebuild_reports_lost_names_and_advises_no_repair_that_cannot_work(make, cli):
    vault = make("rs:2+1", FILES)
    spoil(vault, holding(b"fdir/050"))
    assert cli("scrub", vault.path).code == 3
    vault.lose("D2")
    outcome = cli("rebuild", vault.path, "D2", "--json")
    assert (outcome.code, len(outcome.json["lost_names"])) == (3, 1)
    assert "--repair" not in outcome.err


def test_status_names_a_drive_whose_objects_are_forbidden(make):
    vault = make("rs:2+1", sample())
    for path in (vault.path / "D1").glob("*.seg"):
        path.chmod(0)
    code, _, err = finish(start("status", vault.path, first=UNPRIVILEGED))
    assert code == 4
    assert re.search("D1.*Permission denied", err)


def test_a_rebuild_after_assemble_warns_of_what_may_be_a_bare_mount_point(cli, monkeypatch):
    bays = [Path(name).absolute() for name in ("bay1", "bay2")]
    mounted = {"/", *map(str, bays)}
    monkeypatch.setattr(mounts, "is_mount_point", mounted.__contains__)
    options = [word for bay in bays for word in ("--drive", bay)]
    assert cli("init", "vault", *options).code == 0
    unmount(bays[0])
    mounted.remove(str(bays[0]))
    assert cli("assemble", "found", *options).code == 0
    assert "If a disk should be mounted there" in cli("rebuild", "found", "D1").err


def test_a_refused_conversion_says_how_much_is_too_much():
    array = entangle.create(None, "rs:3+1", drives=[MemoryDrive() for _ in range(4)], drive_size=1 << 20)
    size = array.health().free_bytes
    array.put("file", noise(size))
    with pytest.raises(entangle.StoreError) as refusal:
        array.convert("rs:2+2")
    lacking = int(re.search(r"about ([\d,]+) bytes", str(refusal.value))[1].replace(",", ""))
    assert lacking == pytest.approx(size / 3, rel=0.15)  # Two data drives in place of three.


def test_a_drive_that_is_stale_and_read_only_is_called_both():
    array, drives = filled()
    drives[0].read_only = True
    array.put("new", b"new", allow_degraded=True)
    with pytest.raises(entangle.StoreError, match="missed writes while it was away, and is read-only"):
        array.compact()


def test_a_limit_on_file_size_blames_no_drive():
    array, drives = filled()
    drives[0].fault = failing(errno.EFBIG, "write")
    with pytest.raises(entangle.StoreError, match="ulimit -f") as refusal:
        array.put("new", DATA, allow_degraded=True)
    assert "rebuild" not in str(refusal.value)


def test_nothing_is_to_be_given_up_while_drives_have_no_address(make, cli):
    vault = make("rs:2+1", sample(), real=3)
    cli("assemble", "found", "--drive", vault.disks[0])
    said = cli("status", "found").stdout.decode()
    assert "entangle assemble found" in said
    assert "--lost" not in said


def test_init_in_a_drives_folder_points_to_assemble(make, cli):
    outcome = cli("init", make("mirror:1", sample(), real=2).disks[0])
    assert outcome.code == 1
    assert "entangle assemble NEW_FOLDER" in outcome.err


def test_a_new_disk_that_is_unmounted_during_its_rebuild_leaves_its_mount_point_bare(make, cli, monkeypatch):
    vault, bay = make("rs:2+1", sample(), real=3), Path("bay").absolute()
    bay.mkdir()
    mounted = {"/", str(bay)}
    monkeypatch.setattr(mounts, "is_mount_point", mounted.__contains__)

    def pull(*_):
        if str(bay) in mounted:
            mounted.remove(str(bay))
            unmount(bay)

    unmount(vault.disks[0])
    with pytest.raises(entangle.StoreError):
        entangle.open(vault.path).rebuild({"D1": bay}, progress=pull)
    assert "nothing is mounted" in cli("rebuild", vault.path, "D1").err
    assert not os.listdir(bay)
