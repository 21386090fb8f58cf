"""`put` has a short path for small, ordinary files. It must store what the general one would."""

import mmap
import os
import time
from pathlib import Path

import pytest

import entangle
from entangle.ingest.pipeline import Pipeline
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.vault import fingerprint, noise, write


@pytest.mark.quick("plain")
@pytest.mark.parametrize("passphrase", [None, "open sesame"], ids=["plain", "encrypted"])
def test_small_files_come_back_and_a_later_write_through_a_mapping_is_seen(monkeypatch, passphrase):
    write("s", {f"{size}": noise(size) for size in (1, 5000, 65536, 65537)} | {"mapped": b"old"})
    os.chmod("s/1", 0o640)
    array = entangle.create("vault", "rs:2+1", block_size=256, passphrase=passphrase)
    general, store = [], Pipeline.store
    monkeypatch.setattr(Pipeline, "store", lambda *given: general.append(given[1].name) or store(*given))
    with open("s/mapped", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[:] = b"one"
        time.sleep(0.03)  # So that the files' change times can be trusted.
        array.put_files("s")
        array.get(to="out")
        assert fingerprint("out/s") == fingerprint("s") and b"s/5000" not in general
        mapping[:] = b"two"
        result = array.put_files("s", update=True)
    assert (result.stored, result.unchanged, array.read("s/mapped")) == (1, 4, Path("s/mapped").read_bytes())


@pytest.mark.parametrize("options", [{}, {"pool": 5}, {"passphrase": "open sesame"}], ids=str)
def test_many_small_files_cross_segments_and_replace_older_ones(options):
    files = {f"{number // 150}/{number}": noise(1 + number * 37 % 900, number) for number in range(300)}
    write("s", files | {"0/77": b"", "1/taken": b"file"})
    array = entangle.create("vault", "rs:2+1", block_size=32, **options)
    array.put("s/1/200", b"older")
    array.put("s/1/taken/below", b"kept")
    time.sleep(0.03)
    result = array.put_files("s")
    assert (result.stored, result.replaced, [each.name for each in result.skipped]) == (300, 1, ["s/1/taken"])
    expected = files | {"0/77": b"", "1/taken/below": b"kept"}
    array.get(to="out")
    assert {name: Path("out/s", name).read_bytes() for name in expected} == expected
    assert array.health().data_bytes == result.data_bytes + 4 == sum(map(len, expected.values()))


def test_small_files_fill_an_array_to_the_last_that_fits():
    write("s", {f"{number:03}": noise(3000, number) for number in range(100)})
    array = entangle.create("vault", "mirror:1", block_size=256, drive_size=256 << 10)
    time.sleep(0.03)
    result = array.put_files("s")
    assert result.stored > 20 and result.stored + len(result.skipped) == 100
    assert all("too full" in each.reason for each in result.skipped) and array.health().free_bytes < 3000
    assert array.get(to="out").restored == result.stored


def test_each_small_file_is_stored_or_named_when_a_disk_fills_up_unexpectedly():
    files = {f"s/{number:03}": noise(3000, number) for number in range(300)}
    drives = [MemoryDrive(8 << 20) for _ in range(2)]
    array = entangle.create(None, "mirror:1", drives=drives, block_size=256)

    def shrink(done_bytes, total_bytes):
        drives[0].size_bytes = 600 << 10

    write(".", files)
    time.sleep(0.03)
    result = array.put_files("s", progress=shrink)
    stored = {each.name: array.read(each.name) for each in array.ls() if each.kind == "file"}
    assert 50 < result.stored == len(stored) < 300 and stored.items() <= files.items()
    assert sorted([*stored, *(each.name for each in result.skipped)]) == sorted(files)
    assert array.health().data_bytes == result.data_bytes == 3000 * len(stored)
