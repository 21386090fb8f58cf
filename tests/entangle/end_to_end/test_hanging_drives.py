"""A call that hangs is given up. Whenever it comes back, it spoils nothing and locks no one out."""

import os
import threading
import time

import pytest

import entangle
from entangle.drives.folder.drive import FolderDrive
from entangle.drives.timed import TimedDrive
from entangle.drives.workers import Queue, on_each_drive
from entangle.io.drive_speeds import DriveSpeeds
from entangle.testing import FaultyDrive, MemoryDrive
from tests.entangle.end_to_end.vault import noise


class Disk(MemoryDrive):
    in_memory = False


@pytest.fixture
def back():
    """The event for which hanging calls wait."""
    event = threading.Event()
    yield event
    event.set()


def come_back(back, *drives):
    back.set()
    while any(drive.late for drive in drives):
        time.sleep(0.001)


CHANGES = {
    "replace, hanging in fsync": ("fsync", lambda drive: drive.store("label", b"late", replace=True)),
    "replace, hanging in write": ("writev", lambda drive: drive.store("label", b"late", replace=True)),
    "delete, hanging before it": ("fstat", lambda drive: drive.delete("label")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_folder_is_unlocked_while_a_write_hangs_and_that_write_never_lands(
    tmp_path, monkeypatch, back, change
):
    (call, make), hung = CHANGES[change], TimedDrive(FolderDrive(str(tmp_path)), 0.02)
    lock, real = hung.lock(), getattr(os, call)
    with monkeypatch.context() as patch:
        patch.setattr(os, call, lambda *arguments: back.wait() and real(*arguments))
        with pytest.raises(TimeoutError):
            make(hung)
    lock.release()
    successor = FolderDrive(str(tmp_path))
    taken = successor.lock()
    successor.store("label", b"newer", replace=True)
    taken.release()
    come_back(back, hung)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"label": b"newer"}


def test_a_write_that_comes_back_just_after_its_time_out_is_not_made_twice(back):
    inner = FaultyDrive(Disk(), lambda call, name: call == "write" and back.wait() and None)
    drive, runs = TimedDrive(inner, 0.02), []
    upload = drive.create("object")

    def work():
        runs.append(None)
        if len(runs) > 1:
            come_back(back, drive)
        upload.write([b"bytes"])

    with pytest.raises(TimeoutError):
        Queue().submit(work).result()
    assert (len(runs), inner.calls["write"]) == (2, 1)


def test_the_time_outs_of_several_drives_overlap(back):
    waiting = []

    def hang(call, name):
        waiting.append(sum(bool(drive.late) for drive in drives))
        back.wait()

    def look(drive):
        try:
            return drive.exists("label")
        except TimeoutError:
            return None

    drives = [TimedDrive(FaultyDrive(Disk(), hang if number % 2 else None), 0.4) for number in range(8)]
    assert on_each_drive(look, drives) == [False, None] * 4
    assert waiting == [0] * 4


@pytest.mark.parametrize("stalls_at", [0, 3], ids=["at once", "after quick reads"])
@pytest.mark.parametrize("layout", ["striped", "partition"])
@pytest.mark.quick("striped-after|partition-at")
def test_a_late_read_cannot_spoil_the_blocks_that_were_decoded_in_its_place(
    monkeypatch, back, layout, stalls_at
):
    """A partition array waits long before it reads around a drive, so there the time-out comes first."""
    reads, hung = [], []

    class Late(Disk):
        timeout_seconds = 0.3

        def read(self, name, offset, buffers):
            if name.endswith(".seg") and len(buffers) > 1 and not back.is_set():
                reads.append(name)
                if len(reads) > stalls_at:
                    hung.extend(buffers)
                    back.wait()
            return super().read(name, offset, buffers)

    data, drives = noise(300_000), [Late(), *(Disk() for _ in range(5))]
    sizes = {"drive_size": 256 << 10} if layout == "partition" else {}
    array = entangle.create(None, "open:3", drives=drives, layout=layout, block_size=64, **sizes)
    back.set()
    array.put("file", data)
    back.clear()
    if stalls_at:
        monkeypatch.setattr(DriveSpeeds, "is_cached", property(lambda speeds: not hung))
    got = bytearray()
    for piece in array.open("file").raw.chunks(0, None):  # These are the store's own buffers.
        for buffer in hung:
            buffer[:] = bytes(len(buffer))
        got += piece
    assert hung
    assert got == data
