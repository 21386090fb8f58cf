"""The paths that only real drives take: threads, direct writes, and the system's own fsync."""

import os
import shutil
import threading
from functools import partial

import pytest

import entangle
from entangle.drives.folder.drive import FolderDrive
from entangle.io.buffers import BufferPool
from entangle.layouts import placement
from entangle.testing import FaultyDrive, MemoryDrive
from tests.entangle.fault_injection.faulty_array import content

MIB = 1 << 20


@pytest.fixture
def without_waiting_for_the_disk():
    """These tests do wait for it."""


@pytest.mark.parametrize(
    "options",
    [
        {"code": "open:3"},
        {"code": "rs:4+2"},
        {"code": "open:3", "layout": "partition", "drive_size": 16 * MIB},
    ],
    ids=str,
)
@pytest.mark.quick("'open:3'}")
def test_a_file_of_many_batches_and_segments_survives_loss_rebuild_and_compaction(
    tmp_path, monkeypatch, options
):
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 8 * MIB)
    array, data = entangle.create(tmp_path / "vault", **options), content(0, 41 * MIB + 12345)
    array.put("first", b"x")
    array.put("big", data)
    for name in ("D1", "P2"):
        shutil.rmtree(tmp_path / "vault" / name)
    assert array.read("big") == data
    assert b"".join(array.chunks("big", MIB - 1, 20 * MIB)) == data[MIB - 1 : 21 * MIB - 1]
    assert array.rebuild().lost_files == ()
    if "layout" not in options:
        array.convert("closed:3")
    assert array.scrub().bad_blocks == {}
    assert array.read("big") == data


@pytest.mark.parametrize("shift", [0, 1], ids=["aligned memory", "unaligned memory"])
def test_big_and_small_writes_mix_in_one_object(tmp_path, shift):
    sizes = [MIB, 4096, MIB, 5, MIB]
    upload, expected = FolderDrive(str(tmp_path)).create("object"), b""
    for seed, size in enumerate(sizes):
        chunk = BufferPool(0).buffer(size + shift)[shift:]
        chunk[:] = content(seed, size)
        upload.write([chunk[: size // 2], chunk[size // 2 :]])
        expected += chunk
    upload.finish()
    assert (tmp_path / "object").read_bytes() == expected


def test_no_name_appears_before_its_bytes_are_synced_and_no_label_before_its_objects(tmp_path, monkeypatch):
    array, events = entangle.create(tmp_path / "vault", "mirror:1"), []
    fsync, rename = os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), events.append(os.fstat(fd).st_ino)))

    def replace(old, new, *, src_dir_fd, dst_dir_fd):
        events.append((os.stat(old, dir_fd=src_dir_fd).st_ino, new, os.fstat(dst_dir_fd).st_ino))
        rename(old, new, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd)

    monkeypatch.setattr(os, "replace", replace)
    array.put("file", b"data")
    renames = [(at, *event) for at, event in enumerate(events) if isinstance(event, tuple)]
    assert renames.pop()[2] == "cache.json"  # The array's folder hears of the commit last.
    labels = [at for at, _, name, _ in renames if name == "label"]
    assert (len(renames), len(labels)) == (
        7,
        2,
    )  # The busy mark, and a segment, a run and a label on each drive.
    for at, inode, _, folder in renames:
        assert inode in events[:at]
        assert folder in events[at : None if at in labels else min(labels)]


def test_a_scrub_reads_separate_devices_at_once_however_few_the_cores(monkeypatch):
    class Disk(MemoryDrive):
        in_memory = False

    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0}, raising=False)
    drives = [FaultyDrive(Disk()) for _ in range(6)]
    array = entangle.create(None, "closed:3", drives=drives)
    array.put("a", bytes(1000))
    together = threading.Barrier(len(drives), timeout=30)

    def meet_the_others(drive, call, name):
        if call == "read" and name.endswith(".seg"):
            drive.fault = None
            together.wait()

    for drive in drives:
        drive.fault = partial(meet_the_others, drive)
    assert array.scrub().bad_blocks == {}
    assert [drive.fault for drive in drives] == [None] * 6
