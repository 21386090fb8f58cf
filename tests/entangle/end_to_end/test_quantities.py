"""Absurd sizes, counts, rates and shares are refused at once, with nothing changed."""

import math

import numpy as np
import pytest

import entangle
from entangle import lab
from entangle.testing import MemoryDrive, SlowDrive

WHOLE = {
    "drive size": lambda array, value: entangle.create("new", drive_size=value),
    "block size": lambda array, value: entangle.create("new", block_size=value),
    "number of drives": lambda array, value: lab.init("new", "mirror:1", pool=value),
    "drive size in bytes": lambda array, value: array.grow(drive_size=value),
    "offset": lambda array, value: array.read("file", value),
    "length": lambda array, value: array.chunks("file", 0, value),
    "keep-daily": lambda array, value: array.forget(keep_daily=value),
    "number of blocks": lambda array, value: array.inject("corrupt", file="file", blocks=value, force=True),
    "seed": lambda array, value: array.inject("corrupt", file="file", seed=value, force=True),
    "size_bytes": lambda array, value: MemoryDrive(value),
}
REAL = {
    "unused share": lambda array, value: array.compact(max_unused=value),
    "share to scrub": lambda array, value: array.scrub(share=value),
    "hours": lambda array, value: array.scrub(for_hours=value),
    "rate": lambda array, value: array.scrub(bytes_per_second=value),
    "the rate": lambda array, value: array.rebuild(bytes_per_second=value),
    "rate in bytes": lambda array, value: array.retire(["V1"], bytes_per_second=value),
    "bytes_per_second": lambda array, value: SlowDrive(MemoryDrive(), value),
    "seek_seconds": lambda array, value: SlowDrive(MemoryDrive(), 1e6, value),
}


@pytest.mark.parametrize("what", [*WHOLE, *REAL])
def test_an_absurd_quantity_is_refused_by_name(what, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drives = [MemoryDrive() for _ in range(3)]
    array = entangle.create(None, "mirror:1", drives=drives, pool=3, drive_size=1 << 20)
    array.put("file", b"content")
    before = [dict(drive.objects) for drive in drives]
    values = [-1, math.nan, math.inf, -math.inf, 10**40, 10**5000, -(10**5000), "5", True, np.float32("nan")]
    for value in values + [2.5] * (what in WHOLE) + [0, 1e-30, 50] * ("rate" in what):
        with pytest.raises(entangle.BadArgument, match=rf"^.{{0,20}}{what}.{{20,140}}$"):
            (WHOLE | REAL)[what](array, value)
    assert ([drive.objects for drive in drives], list(tmp_path.iterdir())) == (before, [])


def test_numpy_numbers_are_taken_like_others():
    drives = [MemoryDrive() for _ in range(3)]
    sizes = {"pool": np.int8(3), "drive_size": np.int32(1 << 30), "block_size": np.uint16(512)}
    array = entangle.create(None, "mirror:1", drives=drives, **sizes)
    array.put("file", bytes(range(256)))
    assert array.read("file", np.uint8(200), np.uint8(200)) == bytes(range(200, 256))
    assert array.compact(max_unused=np.float32(0.5)).moved_bytes == 0
