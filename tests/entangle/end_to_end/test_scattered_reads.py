"""A file that has changed on many nights is read in sweeps: each block once, in few requests."""

import gc
import random
from collections import Counter
from pathlib import Path

import pytest

import entangle
from entangle.io import pack_reader, sweep_reader
from entangle.io.buffers import BufferPool
from entangle.testing import FaultyDrive, MemoryDrive

NIGHTS, BLOCK = 5, 4096


class Counting(FaultyDrive):
    def __init__(self):
        super().__init__(MemoryDrive())
        self.in_memory, self.requests, self.blocks = False, 0, Counter()

    def read(self, name, offset, buffers):
        got_bytes = super().read(name, offset, buffers)
        if name.endswith(".seg") and offset + got_bytes < len(self.inner.objects[name]):  # It is no footer.
            self.requests += 1
            self.blocks.update((name, offset + at) for at in range(0, got_bytes, BLOCK))
        return got_bytes


@pytest.fixture
def history(monkeypatch):
    monkeypatch.setattr("entangle.ingest.chunker.PACK_BYTES", 32 << 10)
    drives, chance = [Counting() for _ in range(3)], random.Random(1)
    array = entangle.create(None, "rs:2+1", drives=drives, block_size=BLOCK)
    Path("in").mkdir()
    files = {name: bytearray(chance.randbytes(400_000)) for name in "ab"}
    for _ in range(NIGHTS):
        for name, data in files.items():
            for place in chance.sample(range(len(data)), 6):
                data[place] ^= 1
            Path("in", name).write_bytes(data)
        array.sync(["in"])
    for drive in drives:
        drive.requests, drive.blocks = 0, Counter()
    return array, drives, files


def assert_restores(array, files):
    assert array.get(to="out").restored == len(files)
    assert {name: Path("out/in", name).read_bytes() for name in files} == files


def test_a_restore_reads_each_block_once_and_each_night_in_a_request_or_two(history):
    array, drives, files = history
    assert_restores(array, files)
    assert {times for drive in drives for times in drive.blocks.values()} == {1}
    assert NIGHTS <= drives[0].requests <= 2 * NIGHTS


def test_small_sweeps_a_small_cache_and_a_missing_drive_change_no_byte(history, monkeypatch):
    array, drives, files = history
    monkeypatch.setattr(sweep_reader, "_SWEEP_BYTES", 100_000)
    monkeypatch.setattr(pack_reader, "_CACHE_BYTES", 150_000)
    drives[0].offline = True
    assert_restores(array, files)
    with array.open("in/b") as file:
        for offset in (300_000, 0, 9000, 18_000, 27_000, 200_000):
            file.seek(offset)
            assert file.read(9000) == files["b"][offset : offset + 9000]


@pytest.mark.parametrize("name", ["in/a", "plain"])
def test_a_finished_read_frees_its_buffers_without_the_garbage_collector(history, name):
    def pools():
        return sum(type(each) is BufferPool for each in gc.get_objects())

    array, _, files = history
    array.put("plain", bytes(files["a"]))
    gc.collect()
    gc.disable()
    try:
        before = pools()
        assert array.read(name) == files["a"]
        assert pools() == before
    finally:
        gc.enable()
