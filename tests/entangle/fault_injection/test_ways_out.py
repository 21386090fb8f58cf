"""An array that is full and degraded at once, or out of inodes, can shrink and get well."""

import errno
from contextlib import suppress

import pytest

import entangle
from entangle.testing import MemoryDrive
from tests.entangle.fault_injection.test_space_account import KIB, make, noise, stored


class FewInodesDrive(MemoryDrive):
    """As on a filesystem, each object takes an inode from its start, even if it replaces another."""

    inodes = 24

    def __init__(self, size_bytes):
        super().__init__(size_bytes)
        self.unfinished = set()

    def space(self):
        return super().space()._replace(free_objects=self.inodes - len(self.objects) - len(self.unfinished))

    def create(self, name, replace=False):
        if not self.space().free_objects:
            raise OSError(errno.ENOSPC, "No space left on device")
        upload = super().create(name, replace)
        self.unfinished.add(name)
        finish, abort = upload.finish, upload.abort
        upload.finish = lambda: (finish(), self.unfinished.discard(name))
        upload.abort = lambda: (abort(), self.unfinished.discard(name))
        return upload


def unplugged(*arguments):
    raise ConnectionError("it is unplugged")


def fill(array, size_bytes):
    files = {}
    with suppress(entangle.ArrayFull):
        for number in range(1000):
            array.put(f"{number}", data := noise(size_bytes, number))
            files[f"{number}"] = data
    assert 3 < len(files) < 1000
    return files


def fill_at_once(array, folder):
    """Fill the array with files so small that every segment holds several."""
    folder.mkdir()
    for number in range(array.health().free_bytes // 1000):
        (folder / f"{number:04}").write_bytes(noise(1000, number))
    assert array.put_files([folder]).skipped
    return stored(array)


def remove(array, files, names):
    array.rm(names := list(names))
    return {name: files[name] for name in files.keys() - names}


SHAPES = {
    "mirror": ("mirror:1", 2, {}),
    "encrypted": ("rs:2+1", 3, {"passphrase": "secret"}),
    "declustered": ("rs:2+1", 4, {"pool": 4}),
    "clustered": ("mirror:1", 4, {"placement": "clustered"}),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.quick("mirror|declustered")
def test_what_is_promised_fits_in_the_inodes(shape):
    code, count, options = SHAPES[shape]
    array, _ = make(code, [1024] * count, FewInodesDrive, block_size=4 * KIB, **options)
    promised = array.health().free_bytes
    assert array.put("all", bytes(promised)).data_bytes == promised > 20 * KIB
    assert array.health().free_bytes < promised / 2


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("removes", [True, False])
@pytest.mark.quick("False-mirror|True-declustered|False-clustered")
def test_an_array_out_of_inodes_says_so_and_shrinks(shape, removes):
    code, count, options = SHAPES[shape]
    array, _ = make(code, [1024] * count, FewInodesDrive, block_size=4 * KIB, **options)
    files = fill(array, 500)
    with pytest.raises(entangle.ArrayFull, match=r"inodes.*compact"):
        array.put("more", noise(500))
    assert array.health().free_bytes == 0
    for name in list(files)[1::2] if removes else ():
        files = remove(array, files, [name])
    array.compact()
    array.put("more", noise(500))
    assert stored(array) == files | {"more": noise(500)}


def test_a_drive_with_too_few_inodes_is_refused_untouched():
    array, drives = make("mirror:1", [1024] * 2, block_size=4 * KIB)
    for number in range(22):
        array.put(f"{number}", b"1")
    drives[0].objects.clear()
    with pytest.raises(entangle.ArrayFull, match="24 inodes free"):
        array.rebuild({"D1": (new := FewInodesDrive(1024 * KIB))})
    new.inodes = 4
    with pytest.raises(entangle.ArrayFull, match="4 free inodes"):
        entangle.create(None, drives=[new, MemoryDrive()])
    assert not new.objects


@pytest.mark.parametrize("sizes", [[96] * 4, [80, 96, 112, 160], [80, 80, 80, 200, 200]], ids=str)
@pytest.mark.parametrize("dead", [0, 3])
@pytest.mark.quick("3-.80, 96")
def test_a_full_pool_with_a_dead_drive_shrinks_and_gets_well(tmp_path, sizes, dead):
    array, drives = make("rs:2+1", sizes, pool=len(sizes), block_size=2 * KIB)
    files = fill_at_once(array, tmp_path / "s")
    drives[dead].read = drives[dead].list = drives[dead].lock = unplugged
    # Too little to retire the drive. Compacting now must not use up the room for compacting later.
    files = remove(array, files, sorted(files)[::8])
    assert array.compact().freed_bytes > 0
    with pytest.raises(entangle.ArrayFull, match="compact"):
        array.retire([f"V{dead + 1}"])
    files = remove(array, files, set(files) - set(sorted(files)[::4]))
    assert " compact " in array.health().next
    array.compact()
    assert " retire " in array.health().next
    array.retire([f"V{dead + 1}"])
    assert (array.health().state, stored(array)) == ("healthy", files)


@pytest.mark.parametrize("shape", ["mirror", "clustered"])
def test_a_full_array_with_no_drive_to_spare_shrinks_while_degraded(tmp_path, shape):
    code, count, options = SHAPES[shape]
    array, drives = make(code, [96] * count, block_size=2 * KIB, **options)
    files = fill_at_once(array, tmp_path / "s")
    away, drives[0].objects = drives[0].objects, {}
    files = remove(array, files, sorted(files)[::2])
    array.compact()
    array.put("more", noise(15 * KIB), allow_degraded=True)
    drives[0].objects = away
    array.rebuild()
    drives[1].objects.clear()
    assert stored(array) == files | {"more": noise(15 * KIB)}


def test_what_a_killed_compact_left_does_not_stop_the_next_while_a_drive_is_out(tmp_path):
    array, drives = make("mirror:1", [96] * 2, block_size=2 * KIB)
    files = fill_at_once(array, tmp_path / "s")
    files = remove(array, files, sorted(files)[::2])
    drives[0].objects.clear()
    drives[1].objects |= {"busy": b"", f"{1:016x}.seg": bytes(7 * KIB)}
    drives[1].objects[f"{2:016x}.run"] = bytes(drives[1].space().free_bytes)
    assert array.compact().freed_bytes > 30 * KIB
    assert stored(array) == files


def test_a_full_drive_whose_label_went_bad_can_catch_up(tmp_path):
    array, drives = make("rs:2+1", [96] * 3, block_size=2 * KIB)
    files = fill_at_once(array, tmp_path / "s")
    drives[0].objects["label"] = b"spoilt"
    drives[0].objects[f"{1:016x}.run"] = bytes(drives[0].space().free_bytes)  # Catalogs that it outlived.
    files = remove(array, files, sorted(files)[::2])
    array.rebuild()
    assert (array.health().state, stored(array)) == ("healthy", files)


def test_with_room_to_spare_compact_leaves_an_absent_drive_its_share_of_the_protection():
    array, drives = make("rs:2+1", [256] * 3)
    array.put("gone", noise(5000))
    array.rm("gone")
    drives[0].objects.clear()
    before = dict(drives[1].objects)
    with pytest.raises(entangle.StoreError, match="degraded"):
        array.compact()
    assert drives[1].objects == before
