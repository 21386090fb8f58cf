"""Write the frozen arrays with the feature `snapshots`: python -m tests.entangle.frozen.freeze_snapshots

It replaces no archive, as that stands for users' arrays. None of the contents here may change.
"""

import os
import tarfile
import tempfile
from hashlib import shake_128
from pathlib import Path

import entangle

ARCHIVE = Path(__file__).with_name("format-2-snapshots.tar.xz")
SHAPES = {
    "striped": {"code": "rs:2+1"},
    "pool": {"code": "mirror:1", "pool": 3},
    "partition": {"code": "open:3", "layout": "partition", "drive_size": 4096},
}
_BIG, _SPARSE = shake_128(b"big").digest(1000), bytes(3 << 20) + b"between holes" + bytes(1 << 20)
_FIRST = {"tree/big": _BIG, "tree/caf\udce9": b"old", "tree/removed": b"only in the first"}
_SECOND = {"tree/renamed": _BIG, "tree/linked": _BIG, "tree/caf\udce9": b"new", "tree/sparse": _SPARSE}
HISTORY = {"first": _FIRST, "second": _SECOND, None: _SECOND | {"tree/caf\udce9": b"put last"}}
"""The files of each snapshot by its tag, and of the present. `tree/linked` is a hard link."""


def fill(array, tree):
    tree.mkdir()
    for name, data in _FIRST.items():
        (tree.parent / name).write_bytes(data)
    array.sync([tree], tag="first")
    array.put("tree/removed", b"only in a forgotten snapshot")
    array.snapshot(tag="forgotten")
    (tree / "big").rename(tree / "renamed")
    os.link(tree / "renamed", tree / "linked")
    (tree / "removed").unlink()
    (tree / "caf\udce9").write_bytes(b"new")
    with (tree / "sparse").open("wb") as file:
        file.truncate(len(_SPARSE))
        os.pwrite(file.fileno(), b"between holes", 3 << 20)
    array.sync([tree], tag="second")
    array.put("tree/caf\udce9", b"put last")
    array.forget("forgotten")


def add_array(tar, folder):
    for cache in folder.glob("*.json"):
        if cache.name != "array.json":
            cache.unlink()  # Caches may hold absolute paths.
    tar.add(folder, folder.name, filter=_without_owner)


def _without_owner(item):
    item.uid, item.gid, item.uname, item.gname = 0, 0, "", ""
    return item


def main():
    with tarfile.open(ARCHIVE, "x:xz") as tar:
        for name, options in SHAPES.items():
            with tempfile.TemporaryDirectory() as scratch:
                fill(entangle.create(Path(scratch, name), block_size=256, **options), Path(scratch, "tree"))
                add_array(tar, Path(scratch, name))


if __name__ == "__main__":
    main()
