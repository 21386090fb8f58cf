"""An array that is full of chunks can shrink, though `compact` writes whole packs again."""

import random

import pytest

import entangle
from entangle.ingest import chunker
from tests.entangle.fault_injection.test_space_account import KIB, make, noise


def fill_up(array):
    while free_bytes := array.health().free_bytes:
        array.put(f"filler of {free_bytes}", bytes(free_bytes))


def sync_versions(array, source, *versions):
    for data in versions:
        source.write_bytes(data)
        assert not array.sync([source]).skipped
    array.forget(keep_last=1)


def test_a_pack_that_is_too_big_to_move_waits_until_more_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(chunker, "_LEAST_PACKS", 4)  # So that a pack is far longer than a segment.
    array, _ = make("rs:2+1", [512] * 3)
    old = noise(300 * KIB)
    new = b"!" + old[1:]
    sync_versions(array, tmp_path / "file", old, new)
    array.put("spare", bytes(400 * KIB))
    fill_up(array)
    with pytest.raises(entangle.ArrayFull, match="To free space"):
        array.compact()
    assert array.health().reclaimable_bytes > 0
    array.rm("spare")
    array.compact()
    assert (array.health().reclaimable_bytes, array.read("file")) == (0, new)


@pytest.mark.parametrize("options", [{}, {"pool": 4}, {"passphrase": "secret"}], ids=["fixed", "pool", "key"])
@pytest.mark.quick("pool")
def test_a_full_array_with_a_drive_out_frees_the_chunks_of_a_forgotten_snapshot(tmp_path, options):
    array, drives = make("rs:2+1", [512] * options.get("pool", 3), **options)
    old = noise(400 * KIB)
    new = bytearray(old)
    for start in range(0, len(old), 50 * KIB):
        new[start : start + 20 * KIB] = random.Random(start + 1).randbytes(20 * KIB)
    sync_versions(array, tmp_path / "file", old, new)
    fill_up(array)
    drives[0].objects.clear()
    assert array.compact().freed_bytes > 160 * KIB
    assert (array.health().reclaimable_bytes, array.read("file")) == (0, new)


def test_one_compact_drops_an_encrypted_arrays_removed_records(tmp_path):
    array, drives = make("mirror:1", [1024] * 2, passphrase="secret")
    sync_versions(array, tmp_path / "file", noise(400 * KIB))
    array.forget(array.snapshots())
    array.rm("file")
    array.compact()
    assert sum(map(len, drives[0].objects.values())) < 2 * KIB


def test_retiring_a_dead_drive_protects_the_chunks_of_every_snapshot_again(tmp_path):
    array, drives = make("rs:2+1", [512] * 4, pool=4)
    versions = [noise(100 * KIB), noise(100 * KIB)[: 60 * KIB] + noise(30 * KIB, 1)]
    for data in versions:
        (tmp_path / "file").write_bytes(data)
        array.sync([tmp_path / "file"])
    drives[0].objects.clear()
    assert array.retire(["V1"]).retired == ("V1",)
    drives[1].objects.clear()
    assert [array.at(snapshot).read("file") for snapshot in array.snapshots()] == versions


@pytest.mark.parametrize(("size_kib", "pool"), [(1024, None), (8192, None), (1024, 4), (4096, 7)])
@pytest.mark.quick("1024-4")
def test_a_full_array_erases_a_small_file_that_shares_its_pack(tmp_path, size_kib, pool):
    array, drives = make("rs:2+1", [size_kib] * (pool or 3), pool=pool)
    most_bytes, sizes = array.health().free_bytes // 120, random.Random(0)
    (source := tmp_path / "s").mkdir()
    for number in range(150):
        (source / f"{number:03}").write_bytes(noise(sizes.randrange(most_bytes), number))
        (source / f"{number:03}.key").write_bytes(noise(40, 1000 + number))
    array.sync([source])
    fill_up(array)

    def is_on_drives(data):
        return any(data in bytes(held) for drive in drives for held in drive.objects.values())

    on_drives = [number for number in range(0, 150, 15) if is_on_drives(noise(40, 1000 + number))]
    assert len(on_drives) > 5
    for number in on_drives:
        array.rm(f"s/{number:03}.key", everywhere=True)
        array.compact()
        assert not is_on_drives(noise(40, 1000 + number))
