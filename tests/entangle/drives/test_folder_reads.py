"""Reads of an evicted object, which go past the page cache where they can."""

import mmap
import random

import pytest

from entangle.drives.folder.drive import FolderDrive

DATA = random.Random(0).randbytes((1 << 20) + 100)


@pytest.mark.parametrize("offset", [0, 1, 768 << 10, 2 << 20])
@pytest.mark.parametrize("misalignment", [0, 3])
def test_an_evicted_object_reads_the_same_at_any_alignment(tmp_path, offset, misalignment):
    drive, size = FolderDrive(str(tmp_path)), 512 << 10
    drive.store("object", DATA)
    drive.evict("object")
    room = memoryview(mmap.mmap(-1, 2 * size))[misalignment:][:size]
    assert room[: drive.read("object", offset, [room])] == DATA[offset : offset + size]
