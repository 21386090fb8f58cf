"""Files that `sync` has cut into chunks, read and changed through fsspec."""

import os
import random
from pathlib import Path

import pytest

import entangle
from entangle.fsspec import EntangleFileSystem
from entangle.testing import FaultyDrive


@pytest.mark.quick("plain")
@pytest.mark.parametrize("passphrase", [None, "open sesame"], ids=["plain", "encrypted"])
def test_ranges_appends_copies_and_get_agree_with_the_source_with_a_drive_gone(passphrase):
    chance, drives = random.Random(3), [FaultyDrive() for _ in range(3)]
    array = entangle.create(None, "rs:2+1", drives=drives, passphrase=passphrase)
    old = chance.randbytes(400_000) + b"text that compresses\n" * 20_000
    os.mkdir("s")
    Path("s/f").write_bytes(old)
    array.sync("s", tag="old")
    with open("s/f", "wb") as file:
        file.write(old[:100_000] + b"inserted" + old[100_000:])
        file.seek(1 << 20, os.SEEK_CUR)
        file.write(old[:200_000])
    os.link("s/f", "s/twin")
    array.sync("s")
    new, fs = Path("s/f").read_bytes(), EntangleFileSystem(array)
    with fs.transaction:
        fs.copy("s/f", "longer")
        with fs.open("longer", "ab") as file:
            file.write(b"end")
        assert fs.cat_file("longer", -10) == new[-7:] + b"end"
    array.compact()
    drives[0].offline = True
    for each, name, data in (
        (fs, "s/f", new),
        (fs, "longer", new + b"end"),
        (EntangleFileSystem(array, at="old"), "s/f", old),
    ):
        with each.open(name) as file:
            for _ in range(15):
                start, size = chance.randrange(len(data) + 5), chance.choice([1, 5000, 300_000])
                file.seek(start)
                assert file.read(size) == each.cat_file(name, start, start + size) == data[start:][:size]
    fs.get("s", "out", recursive=True)
    assert Path("out/f").read_bytes() == new and os.path.samefile("out/f", "out/twin")
