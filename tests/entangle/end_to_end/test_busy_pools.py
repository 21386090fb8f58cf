"""A long write keeps all of a pool's drives busy, however long its segments and however uneven its drives."""

import random
from collections import Counter
from functools import partial

import pytest

import entangle
from entangle.io import blocks
from entangle.layouts import placement, pools
from entangle.repair import retire_plan
from entangle.space import capacity
from entangle.testing import MemoryDrive
from entangle.writing import appender
from tests.entangle.fault_injection.faulty_array import CHANGING_CALLS, FaultyArray

KIB = 1 << 10


@pytest.fixture(autouse=True)
def scaled_down(monkeypatch):
    """A run is 2 stripes, and segments have their full length from the start: 1/32 of a drive."""
    monkeypatch.setattr(blocks, "long_batch_stripes", lambda state, segment: 2)
    monkeypatch.setattr(capacity, "_LONG_SEGMENT_BYTES", 0)
    monkeypatch.setattr(pools.PoolPlacer, "lengths", pools.Placer.lengths)
    monkeypatch.setattr(pools.PoolPlacer, "count_segments", pools.Placer.count_segments)


def pool(code, count, size_kib=512, **options):
    drives = [MemoryDrive(size_kib * KIB) for _ in range(count)]
    return entangle.create(None, code, drives=drives, pool=count, block_size=KIB, **options)


def holders(array, name):
    """Return the drive of each of a file's blocks, in the file's order."""
    return [block.drive for block in array.blocks(name)]


@pytest.mark.parametrize(
    ("code", "count", "kind"), [("rs:2+1", 9, None), ("rs:2+1", 5, None), ("open:2", 8, "clustered")]
)
def test_any_stretch_of_a_file_lies_evenly_on_all_drives(code, count, kind):
    array, data = pool(code, count, placement=kind), random.Random(0).randbytes(200 * KIB)
    array.put("file", data)
    order = holders(array, "file")
    for first in (0, 120):  # Each stretch is about as long as one segment.
        assert len(set(order[first : first + 48])) == count
    assert max(Counter(order).values()) <= 1.25 * len(order) / count
    assert array.read("file") == data
    assert array.compact().moved_bytes < len(data) / 2
    assert (array.read("file"), array.scrub().bad_blocks) == (data, {})


def test_a_grown_pool_gives_small_files_to_its_new_drives_and_long_writes_to_all():
    array = pool("rs:2+1", 6)
    array.put("old", bytes(600 * KIB))
    array.grow([MemoryDrive(512 * KIB) for _ in range(3)])
    array.put("small", bytes(2 * KIB))
    assert set(holders(array, "small")) == {"V7", "V8", "V9"}
    array.put("long", bytes(192 * KIB))
    shares = Counter(holders(array, "long"))
    assert (len(shares), max(shares.values()) <= 1.1 * min(shares.values())) == (9, True)


@pytest.mark.parametrize("new_drives", [1, 3])
def test_what_is_promised_still_fits_and_the_pool_can_shrink(new_drives):
    array = pool("rs:2+1", 4, size_kib=256)
    array.put("old", bytes(300 * KIB))
    promised = array.grow([MemoryDrive(400 * KIB) for _ in range(new_drives)]).free_bytes
    array.put("all", data := random.Random(1).randbytes(promised))
    assert array.health().free_bytes < promised / 20
    array.rm("old")
    array.compact()
    assert array.read("all") == data


def test_a_file_of_very_many_extents_goes_on_one_segment_at_a_time(monkeypatch):
    monkeypatch.setattr(appender, "_MOST_EXTENTS", 3)
    array = pool("rs:2+1", 9)
    array.put("file", bytes(200 * KIB))
    assert len(set(holders(array, "file")[24:48])) == 3


def test_a_retire_writes_to_the_new_drives_while_it_reads_the_old(monkeypatch):
    monkeypatch.setattr(retire_plan, "_LONG_OBJECT_BYTES", 0)
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 4 * KIB)
    array = pool("rs:2+1", 6)
    array.put("old", bytes(900 * KIB))
    array.grow([MemoryDrive(512 * KIB) for _ in range(3)])
    written = array.retire(["V1"]).written_bytes
    to_new = sum(written[name] for name in ("V7", "V8", "V9"))
    assert to_new > 0.85 * sum(written.values())  # An even share is 3/8.


@pytest.mark.parametrize("step", [23, pytest.param(1, marks=pytest.mark.soak)])
@pytest.mark.parametrize("fault", ["crash", "error"])
def test_a_fault_with_several_segments_open_leaves_the_old_file_or_the_new(fault, step):
    old, new = b"old", random.Random(2).randbytes(40 * KIB)
    for at in range(0, 1000, step):
        rig = FaultyArray(6, code="rs:2+1", pool=6, block_size=KIB, drive_size=256 * KIB)
        rig.array.put("file", old)
        struck, done = rig.run(partial(rig.array.put, "file", new), fault, at, CHANGING_CALLS)
        rig.power_cut()
        rig.restart()
        assert rig.files()["file"] in ([new] if done else [old, new])
        if not struck:
            break
        rig.array.rebuild()
        rig.array.compact()
        rig.assert_spotless()
    assert (at > 60, len(set(holders(rig.array, "file")[:12]))) == (True, 6)
