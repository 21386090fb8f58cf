"""Space, on drives in memory that refuse any byte past their size."""

import errno
import random

import pytest

import entangle
from entangle.drives.disk_space import DiskSpace
from entangle.testing import MemoryDrive

KIB, MIB = 1 << 10, 1 << 20


class BlockDrive(MemoryDrive):
    """Like a filesystem, it gives each object whole blocks."""

    def space(self):
        disk = super().space()
        return DiskSpace(disk.filesystem, max(0, disk.free_bytes - self.rounding_bytes()), 4 * KIB)

    def rounding_bytes(self):
        return sum(-len(data) % (4 * KIB) for data in self.objects.values())

    def sync(self):
        if super().space().free_bytes < self.rounding_bytes():
            raise OSError(errno.ENOSPC, "No space left on device")


class QuotaDrive(MemoryDrive):
    """It reports far more room than it gives."""

    def space(self):
        return DiskSpace(self.address, 1 << 30)


def make(code, sizes_kib, kind=MemoryDrive, **options):
    drives = [kind(size * KIB) for size in sizes_kib]
    return entangle.create(None, code, drives=drives, **options), drives


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def write(folder, count, size):
    folder.mkdir()
    files = {f"{folder.name}/{noise(16, n).hex()}": noise(size, n) for n in range(count)}
    for name, data in files.items():
        (folder.parent / name).write_bytes(data)
    return files


def stored(array):
    return {file.name: array.read(file.name) for file in array.ls() if file.kind == "file"}


# The last number is the data that the bare drives could hold, in MiB, worked out by hand.
SHAPES = {
    "equal": ("rs:2+1", [8, 8, 8], {}, 16),
    "unequal": ("rs:2+1", [12, 8, 20], {}, 16),
    "unequal pool": ("rs:2+1", [6, 12, 12, 18, 24], {"pool": 5}, 48),
    "one huge drive": ("mirror:1", [8, 8, 64], {"pool": 3}, 16),
    "clusters": ("mirror:1", [8, 10, 16, 12], {"placement": "clustered"}, 20),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_promise_fits_and_is_within_five_percent_of_the_bare_drives(shape):
    code, sizes_mib, options, bare_mib = SHAPES[shape]
    array, _ = make(code, [size * KIB for size in sizes_mib], **options)
    promised = array.health().free_bytes
    assert 0.95 * bare_mib * MIB <= promised < bare_mib * MIB
    array.put("all", bytes(promised))
    assert array.health().free_bytes < 0.02 * promised


@pytest.mark.parametrize("kind", [MemoryDrive, BlockDrive])
@pytest.mark.parametrize(
    ("code", "sizes", "options"),
    [("mirror:1", [256, 256], {}), ("rs:2+1", [200, 300, 300, 400], {"pool": 4, "block_size": 4 * KIB})],
    ids=["mirror", "pool"],
)
@pytest.mark.quick("pool-BlockDrive")
def test_an_array_full_of_small_files_shrinks_name_by_name(tmp_path, kind, code, sizes, options):
    (array, _), files = make(code, sizes, kind, **options), write(tmp_path / "s", 1500, 300)
    result = array.put_files([tmp_path / "s"])
    assert result.stored > 300
    assert result.stored + len(result.skipped) == len(files)
    names = [file.name for file in array.ls("s/")]
    for name in names[1:40:2]:
        array.rm(name)
    array.compact()
    array.rm(names[::4])
    array.compact()
    array.put("more", noise(20_000))
    kept = set(names) - {*names[1:40:2], *names[::4]}
    assert stored(array) == {name: files[name] for name in kept} | {"more": noise(20_000)}


def test_a_disk_that_fills_during_a_put_costs_only_the_files_that_do_not_fit(tmp_path):
    (array, drives), files = make("rs:2+1", [2048] * 3), write(tmp_path / "s", 30, 100 * KIB)

    def fill_disk(done_bytes, _):
        if done_bytes > 500 * KIB:
            drives[1].size_bytes = 1 * MIB

    result = array.put_files([tmp_path / "s"], progress=fill_disk)
    held = stored(array)
    assert 17 <= len(held) == result.stored == 30 - len(result.skipped)
    assert held.items() <= files.items()
    assert array.health().data_bytes == result.data_bytes
    array.rm(min(held))
    assert array.compact().freed_bytes > 100 * KIB


def test_under_a_hidden_quota_put_stores_a_part_and_names_the_rest(tmp_path):
    (array, _), files = make("mirror:1", [512] * 2, QuotaDrive), write(tmp_path / "s", 30, 50 * KIB)
    result = array.put_files([tmp_path / "s"])
    assert 4 <= result.stored == 30 - len(result.skipped)
    assert stored(array).items() <= files.items()


def test_a_missing_drive_bounds_no_space():
    array, drives = make("rs:2+1", [1024] * 3)
    before = array.health().free_bytes
    drives[0].objects.clear()
    drives[0].size_bytes = 0
    assert array.health().free_bytes >= before
    array.put("all", bytes(before), allow_degraded=True)


def test_a_rebuild_is_refused_untouched_or_finishes():
    finished = []
    for size_kib in range(196, 216):
        array, drives = make("mirror:1", [512] * 2)
        array.put("file", noise(200 * KIB))
        drives[0].objects.clear()
        try:
            array.rebuild({"D1": (new := MemoryDrive(size_kib * KIB))})
        except entangle.StoreError as error:
            assert ("Nothing was changed" in str(error), new.objects) == (True, {})
        finished.append(array.health().state == "healthy")
    assert finished == sorted(finished)
    assert 10 <= sum(finished) < 16


@pytest.mark.parametrize(
    ("sizes", "options"), [([256] * 3, {}), ([200, 250, 400, 500], {"pool": 4})], ids=["fixed", "pool"]
)
def test_a_conversion_is_refused_untouched_or_finishes(sizes, options):
    def converts(size_bytes):
        array, drives = make("rs:2+1", sizes, BlockDrive, block_size=8 * KIB, **options)
        array.put("file", noise(size_bytes))
        before = [dict(drive.objects) for drive in drives]
        try:
            array.convert("replica:3")
        except entangle.StoreError:
            assert [drive.objects for drive in drives] == before
            return False
        assert array.read("file") == noise(size_bytes)
        return True

    low, high = 100 * KIB, 270 * KIB if len(sizes) == 3 else 340 * KIB
    assert (converts(low), converts(high)) == (True, False)
    while high - low > KIB:  # The edge is where a wrong check would show.
        middle = (low + high) // 2
        low, high = (middle, high) if converts(middle) else (low, middle)


def test_compact_moves_nothing_when_nothing_was_removed():
    array, _ = make("rs:2+1", [64 * KIB] * 5, BlockDrive, pool=5, block_size=64 * KIB)
    array.put("file", bytes(24 * MIB))
    assert array.compact().moved_bytes == 0


def test_compact_gathers_segments_that_are_mostly_overhead():
    array, drives = make("mirror:1", [4 * KIB] * 2, BlockDrive)
    for number in range(30):
        array.put(f"{number}", noise(100, number))
    assert array.compact().moved_bytes == 3000
    assert sum(name.endswith(".seg") for name in drives[0].objects) == 1


def test_max_unused_leaves_the_segments_that_would_free_least(tmp_path):
    array, _ = make("mirror:1", [64 * KIB] * 2)
    for folder, removed in ("a", 1), ("b", 15):
        names = list(write(tmp_path / folder, 20, 10_000))
        array.put_files([tmp_path / folder])
        array.rm(names[:removed])
    assert array.compact(max_unused=0.5).moved_bytes == 0
    assert array.compact(max_unused=0.05).moved_bytes == 5 * 10_000
    assert array.compact().moved_bytes == 19 * 10_000
    with pytest.raises(entangle.BadArgument, match="share"):
        array.compact(max_unused=5)


def test_the_partition_size_that_init_suggests_holds_small_files_and_can_close(tmp_path):
    with pytest.raises(entangle.StoreError, match="--drive-size") as refusal:
        make("open:3", [1024] * 6, BlockDrive, layout="partition", drive_size=1000 * KIB)
    size = int(str(refusal.value).split()[-1].removesuffix("KiB.")) * KIB
    array, drives = make("open:3", [1024] * 6, BlockDrive, layout="partition", drive_size=size)
    count = array.health().free_bytes // (4 * KIB)
    assert count > 3 * 0.7 * 256
    write(tmp_path / "s", count, 4 * KIB)
    assert array.put_files([tmp_path / "s"]).stored == count
    array.close_chain()
    name = max(drives[3].objects, key=lambda name: len(drives[3].objects[name]))
    drives[3].objects[name] = bytes(len(drives[3].objects[name]))
    array.scrub(repair=True)
    assert array.health().state == "healthy"


def test_clearing_up_after_a_crash_takes_nothing_from_the_promise():
    for size_bytes in range(16 * KIB, 17 * KIB, 32):
        drives = [MemoryDrive(size_bytes) for _ in range(2)]
        array = entangle.create(None, "mirror:1", drives=drives, block_size=64)
        drives[0].objects["busy"] = b""
        promised = array.health().free_bytes
        assert array.put("all", bytes(promised)).data_bytes == promised > 4 * KIB


def test_a_pool_promises_no_room_on_a_drive_whose_label_is_bad():
    array, drives = make("mirror:1", [256] * 3, pool=3)
    array.put("first", b"1")
    drives[0].objects["label"] = b"spoilt"
    promised = array.health().free_bytes
    assert 200 * KIB < promised < 256 * KIB
    array.put("all", bytes(promised), allow_degraded=True)
