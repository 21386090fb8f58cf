"""Drives that are unmounted, swapped, forbidden, read-only, dying or hanging. None of that is damage."""

import errno
import io
import os
import re
import shutil
import threading
import time
import tracemalloc
from functools import partial
from itertools import count, takewhile
from pathlib import Path

import pytest

import entangle
from entangle.drives.base import Drive
from entangle.drives.folder import mounts
from entangle.drives.timed import TimedDrive
from entangle.drives.wrapper import DriveWrapper
from entangle.testing import FaultyDrive, MemoryDrive
from tests.entangle.end_to_end.vault import (
    PARTITION,
    POOL,
    UNPRIVILEGED,
    contents,
    fingerprint,
    finish,
    noise,
    paths,
    sample,
    shapes,
    start,
)

DATA = noise(300_000)
LAYOUTS = {
    "striped": (4, {"code": "rs:2+2"}),
    "chain": (6, {"code": "closed:3"}),
    "pool": (5, {"code": "rs:2+2", "pool": 5, "drive_size": 8 << 20}),
    "partition": (6, {"code": "open:3", "layout": "partition", "drive_size": 256 << 10}),
}
layouts = pytest.mark.parametrize("layout", LAYOUTS)


class Disk(MemoryDrive):
    """Its calls may wait, as a real disk's do."""

    in_memory = False
    timeout_seconds = 0.5


def filled(layout="striped", kind=MemoryDrive):
    width, options = LAYOUTS[layout]
    drives = [FaultyDrive(kind()) for _ in range(width)]
    array = entangle.create(None, drives=drives, block_size=256, **options)
    array.put("old", DATA)
    return array, drives


def states(array):
    return [drive.state for drive in array.health().drives]


def failing(number, *calls, suffix=""):
    def fault(call, name):
        if call in calls and name.endswith(suffix):
            raise OSError(number, os.strerror(number))

    return fault


class Meanwhile(io.BytesIO):
    """A source that lets something happen once the put has its locks."""

    def __init__(self, data, event):
        super().__init__(data)
        self._events = [event]

    def readinto(self, buffer):
        while self._events:
            self._events.pop()()
        return super().readinto(buffer)

    def read(self, size=-1):
        self.readinto(bytearray())
        return super().read(size)


def unmount(folder):
    """Leave an empty folder where this one was, and return where the real one now is."""
    away = Path(folder).rename(f"{folder}-away")
    Path(folder).mkdir()
    return away


def open_files():
    return len(os.listdir("/dev/fd"))


@shapes("rs:4+2", PARTITION, POOL)
def test_a_put_writes_nothing_to_a_folder_that_took_a_drives_place(make, shape):
    vault = make(shape, sample())
    folders, before = list(vault.drives().values()), open_files()
    source = Meanwhile(noise(5000), lambda: list(map(unmount, folders)))
    with pytest.raises(entangle.StoreError, match="unmounted, moved or swapped"):
        entangle.open(vault.path).put("new", source)
    assert [paths(folder) for folder in folders] == [[]] * len(folders)
    assert open_files() == before
    for folder in folders:
        Path(f"{folder}-away").replace(folder)
    vault.assert_sound()


def test_an_array_follows_a_drive_that_is_remounted_between_calls(make):
    vault = make("mirror:1", sample())
    array, before = entangle.open(vault.path), open_files()
    array.put("first", b"1")
    shutil.copytree(unmount(vault.path / "D1"), vault.path / "D1", dirs_exist_ok=True)
    array.put("second", b"2")
    assert (array.health().state, open_files()) == ("healthy", before)


def test_a_put_does_not_relabel_any_kind_of_drive_that_was_swapped_in():
    (array, drives), (_, others) = filled(), filled()
    label = others[1].inner.objects["label"]
    source = Meanwhile(b"new", lambda: setattr(drives[1], "inner", others[1].inner))
    with pytest.raises(entangle.StoreError, match="another drive took its place"):
        array.put("new", source)
    assert others[1].inner.objects["label"] == label


def test_a_scrub_leaves_no_cache_where_the_arrays_folder_was(make):
    vault = make("mirror:1", sample(), real=2)
    entangle.open(vault.path).scrub(progress=lambda *_: paths(vault.path) and unmount(vault.path))
    assert Path("vault-away").exists()
    assert paths(vault.path) == []


def test_no_drive_is_made_below_a_mount_point_that_was_seen_mounted(cli, monkeypatch):
    bay = Path("bay").absolute()
    bay.mkdir()
    mounted = {"/", str(bay)}
    monkeypatch.setattr(mounts, "is_mount_point", mounted.__contains__)
    assert cli("init", "vault", "--drive", "bay/drive", "--drive", "other").code == 0
    unmount(bay)
    mounted.remove(str(bay))
    for drive in ("D1", "D1=bay/elsewhere"):
        outcome = cli("rebuild", "vault", drive)
        assert (outcome.code, paths(bay)) == (1, [])
        assert f"nothing is mounted at {bay}" in outcome.err
    mounted.add(str(bay))
    assert cli("rebuild", "vault", "D1").code == 0


@pytest.mark.parametrize(("array", "drive"), [("vault", "my bay/drive"), ("my bay/vault", "drive")])
def test_init_refuses_a_mount_point_of_fstab_with_nothing_mounted(cli, monkeypatch, tmp_path, array, drive):
    Path("my bay").mkdir()
    Path("fstab").write_text(f"# A comment\n\nUUID=1 {tmp_path}/my\\040bay ext4 nofail 0 2\n")
    monkeypatch.setattr(mounts, "FSTAB", "fstab")
    outcome = cli("init", array, "--drive", drive, "--drive", "other")
    assert (outcome.code, paths("my bay")) == (1, [])
    assert "nothing is mounted at" in outcome.err


@pytest.mark.parametrize(("number", "works"), [(errno.EINVAL, True), (errno.EIO, False)])
def test_a_share_that_cannot_sync_folders_works_but_a_failed_sync_does_not(cli, monkeypatch, number, works):
    def fsync(descriptor):
        if os.path.isdir(descriptor):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fsync)
    assert (cli("init", "vault", "--code", "mirror:1").code == 0) == works


@layouts
def test_a_read_only_drive_is_shown_and_blocks_neither_a_rebuild_nor_a_degraded_write(layout):
    array, drives = filled(layout)
    drives[0].read_only = True
    health, held = array.health(), dict(drives[0].inner.objects)
    assert [drive.read_only for drive in health.drives] == [drive is drives[0] for drive in drives]
    drives[1].inner.objects.clear()
    assert array.rebuild([health.drives[1].name]).unwell_drives == ()
    with pytest.raises(entangle.StoreError, match=r"is read-only\. Remount it"):
        array.put("new", b"new")
    array.put("new", b"new", allow_degraded=True)
    assert drives[0].inner.objects == held
    drives[0].read_only = False
    array.rebuild()
    assert (array.health().state, array.read("new"), array.read("old")) == ("healthy", b"new", DATA)


@layouts
@pytest.mark.parametrize("call", ["lock", "create", "write", "finish", "sync"])
@pytest.mark.quick(r"write-pool|(sync|lock|create|finish|write)-partition|create-striped")
def test_a_drive_that_fails_during_a_degraded_write_is_left_out(layout, call):
    array, drives = filled(layout)
    drives[1].fault = failing(errno.EIO, call)
    with pytest.raises(entangle.StoreError, match="Input/output error"):
        array.put("new", DATA[:9000])
    array.put("new", DATA[:9000], allow_degraded=True)
    assert array.read("new") == DATA[:9000]
    drives[1].fault = None
    array.rebuild()
    assert (array.health().state, array.scrub().bad_blocks) == ("healthy", {})


@layouts
def test_a_degraded_write_that_loses_too_many_drives_is_not_acknowledged(layout):
    array, drives = filled(layout)
    for drive in drives[1:]:
        drive.fault = failing(errno.EIO, "finish", suffix=".seg")
    with pytest.raises(entangle.StoreError, match="too many drives"):
        array.put("new", DATA[:9000], allow_degraded=True)
    assert [file.name for file in array.ls()] == ["old"]


@pytest.mark.soak
def test_a_drive_that_dies_at_any_point_of_anothers_rebuild_counts_as_dead_from_the_start():
    def rebuild(calls_left):
        array, drives = filled()
        drives[0].inner.objects.clear()

        def die(call, name):
            nonlocal calls_left
            calls_left -= 1
            drives[1].offline = calls_left < 0

        drives[1].fault = die
        result = array.rebuild(["D1"])
        if not drives[1].offline:
            return None
        assert array.read("old") == DATA
        return result.rebuilt, result.lost_files, result.unwell_drives, states(array)

    results = list(takewhile(bool, map(rebuild, count())))
    assert len(results) > 15
    # Past the commit, only deletions are left, and their failure changes nothing.
    before = (("D1",), (), ("D2",), ["ok", "missing", "ok", "ok"])
    assert results[:-5] == [before] * (len(results) - 5)


def test_a_simulated_drive_that_dies_during_a_rebuild_is_rebuilt_too(make):
    vault = make("rs:4+2", sample())
    vault.lose("D1")
    result = entangle.open(vault.path).rebuild(
        progress=lambda *_, once=["D2"]: once and vault.lose(once.pop())
    )
    assert (result.rebuilt, result.unwell_drives) == (("D1", "D2"), ())
    vault.assert_sound()


def test_a_replacement_that_fails_does_not_hold_up_the_other():
    array, drives = filled()
    for drive in drives[:2]:
        drive.inner.objects.clear()
    drives[0].fault = failing(errno.EIO, "write", suffix=".seg")
    result = array.rebuild(["D1", "D2"])
    assert (result.rebuilt, result.unwell_drives) == (("D2",), ("D1",))
    assert states(array) == ["rebuilding", "ok", "ok", "ok"]


@pytest.mark.parametrize(
    ("number", "words"), [(errno.EACCES, "Permission denied.*owner"), (errno.EMFILE, "open files.*ulimit -n")]
)
@pytest.mark.parametrize("suffix", [".seg", ".run", ""])
def test_trouble_that_is_no_damage_is_named_and_never_called_loss(caplog, number, words, suffix):
    array, drives = filled()
    for drive in drives[1:] if suffix != ".run" else drives:
        drive.fault = failing(number, "read", suffix=suffix)
    for command in [partial(array.read, "old")] + ([] if suffix == ".seg" else [array.health]):
        with pytest.raises(entangle.StoreError, match=words) as raised:
            command()
        assert not isinstance(raised.value, entangle.DataLost)
        assert "rebuild" not in str(raised.value)
    for repair in (False, True):
        caplog.clear()
        try:
            result, said = array.scrub(repair=repair), caplog.text
            assert (result.bad_blocks, result.lost_files) == ({}, ())
        except entangle.StoreError as error:
            said = str(error)
        assert re.search(words, said)
    for drive in drives:
        drive.fault = None
    assert array.health().state == "healthy"


def test_a_forbidden_drive_is_not_rebuilt_over(make):
    vault = make("rs:2+1", sample())
    before = fingerprint(vault.path / "D1")
    (vault.path / "D1").chmod(0)
    code, _, err = finish(start("rebuild", vault.path, first=UNPRIVILEGED))
    (vault.path / "D1").chmod(0o755)
    assert (code, fingerprint(vault.path / "D1")) == (1, before)
    assert "Permission denied" in err
    assert "entangle rebuild" not in err


@pytest.fixture
def hang():
    """Return a maker of faults that block until the test ends, or until `hang.end()`."""
    ended = threading.Event()

    def make(*calls, suffix=""):
        return lambda call, name: call in calls and name.endswith(suffix) and ended.wait() and None

    make.end = ended.set
    yield make
    ended.set()


def test_a_hanging_drive_is_missing_and_can_be_rebuilt_elsewhere(hang):
    array, drives = filled(kind=Disk)
    drives[3].fault = hang("read")
    assert states(array) == ["ok", "ok", "ok", "missing"]
    assert "no answer within 0.5 s" in array.health().drives[3].note
    assert array.health().next.endswith("P2=NEW_PATH")
    array.put("new", b"new", allow_degraded=True)
    assert array.rebuild({"P2": Disk()}).rebuilt == ("P2",)
    assert (array.health().state, array.read("old")) == ("healthy", DATA)


@pytest.mark.parametrize("layout", ["striped", "chain"])
def test_a_source_that_hangs_does_not_stop_a_rebuild(hang, layout):
    array, drives = filled(layout, Disk)
    drives[0].inner.objects.clear()
    drives[1].fault = hang("read", suffix=".seg")
    result = array.rebuild(["D1"])
    assert (result.rebuilt, result.lost_files, result.unwell_drives) == (("D1",), (), ("D2",))
    hang.end()
    while "missing" in states(array):
        time.sleep(0.01)
    assert array.scrub().bad_blocks == {}


@pytest.mark.parametrize("size", [200_000, 3_000_000], ids=["short reads", "reads ahead"])
def test_a_read_that_comes_back_late_cannot_spoil_bytes_that_were_verified(size):
    hung, back = [], threading.Event()

    class Late(Disk):
        def read(self, name, offset, buffers):
            if name.endswith(".seg") and len(buffers) > 1:
                hung.append(buffers)
                back.wait()
            return super().read(name, offset, buffers)

    data = noise(size)
    array = entangle.create(None, "rs:2+1", drives=[Late(), Disk(), Disk()], block_size=256)
    array.put("file", data)
    got = bytearray()
    try:
        for chunk in array.open("file").raw.chunks(0, None):  # These are the store's own buffers.
            for buffer in (buffer for buffers in hung for buffer in buffers):
                buffer[:] = bytes(len(buffer))
            got += chunk
    finally:
        back.set()
    assert hung
    assert got == data


def test_a_drive_stays_locked_until_its_hanging_write_comes_back(hang):
    array, drives = filled(kind=type("Quick", (Disk,), {"timeout_seconds": 0.2}))
    drives[2].fault = hang("finish", suffix="label")
    array.put("new", b"new", allow_degraded=True)
    assert drives[2].inner.lock() is None
    hang.end()
    while "missing" in states(array):
        time.sleep(0.01)
    array.put("newer", b"newer")
    assert array.health().state == "healthy"


def test_a_command_exits_while_a_read_still_hangs(make):
    vault = make("rs:2+1", sample())
    block = """
import os, threading
from entangle.drives.folder.drive import FolderDrive
os.environ["ENTANGLE_DRIVE_TIMEOUT"], read = "1", FolderDrive.read
def hanging(drive, *rest):
    return threading.Event().wait() if drive.address.endswith("D1") else read(drive, *rest)
FolderDrive.read = hanging
"""
    code, _, err = finish(start("get", vault.path, "--to", "out", first=block))
    assert (code, contents("out")) == (0, vault.files)
    assert "no answer within 1 s" in err


def test_every_call_of_a_drive_is_timed():
    calls = {name for name, value in vars(Drive).items() if callable(value) and not name.startswith("_")}
    assert len(calls) > 10
    assert calls <= vars(TimedDrive).keys() | vars(DriveWrapper).keys()


def test_a_bad_time_out_is_refused(cli, monkeypatch):
    monkeypatch.setenv("ENTANGLE_DRIVE_TIMEOUT", "soon")
    outcome = cli("init", "vault")
    assert outcome.code == 2
    assert "ENTANGLE_DRIVE_TIMEOUT" in outcome.err


def test_a_drives_folder_is_not_taken_for_the_arrays(make, cli):
    vault = make("mirror:1", sample(), real=2)
    before = fingerprint(vault.disks[0])
    for command in ("status", "assemble"):
        outcome = cli(command, vault.disks[0])
        assert outcome.code == 1
        assert "entangle assemble NEW_FOLDER --drive" in outcome.err
        assert "init" not in outcome.err.replace(str(vault.disks[0]), "")
    assert fingerprint(vault.disks[0]) == before


def test_assembling_too_few_drives_asks_for_the_others(make, cli):
    vault = make("rs:2+1", sample(), real=3)
    assert (
        "entangle assemble found --drive"
        in cli("assemble", "found", "--drive", vault.disks[0], "--json").json["next"]
    )
    assert cli("assemble", "found", "--drive", vault.disks[1], "--drive", vault.disks[2]).code == 0
    assert entangle.open("found").health().state == "healthy"


def test_opening_an_array_reserves_little_memory(make):
    vault = make("mirror:1", sample())
    vault.run("scrub")
    tracemalloc.start()
    try:
        assert entangle.open(vault.path).health().last_scrub
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
