"""`put` has a short path for small, ordinary files. It must store what the general one would."""

import mmap
import os
import time
from pathlib import Path

import pytest

import entangle
from entangle.ingest.pipeline import Pipeline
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
