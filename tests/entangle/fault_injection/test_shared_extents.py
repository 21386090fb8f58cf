"""Moving bytes that several entries reach, and files with many extents."""

import random

import pytest
from msgspec.structs import replace

import entangle
from entangle.format.catalog.catalog import Catalog
from entangle.layouts import placement
from entangle.testing import MemoryDrive
from entangle.writing import operations
from entangle.writing.session import writing

DATA = random.Random(0).randbytes(3000)


@pytest.mark.parametrize("move", ["compact", "convert"])
def test_bytes_that_entries_share_are_moved_once(move):
    array = entangle.create(None, "rs:2+1", drives=[MemoryDrive() for _ in range(3)], block_size=64)
    array.put("whole", DATA)
    views = {"a": [(100, 900)], "twin": [(100, 900)], "b": [(500, 1500), (0, 50)], "c": [(2000, 2100)] * 2}
    with writing(array._home, operations.PUT) as session:
        catalog = session.state.catalog
        entry = catalog.entry(b"whole")
        ((segment_id, _, _),) = entry.extents
        for name, ranges in views.items():
            extents = tuple((segment_id, start, end - start) for start, end in ranges)
            catalog.set_entry(name.encode(), replace(entry, extents=extents))
        session.commit()
    array.rm("whole")
    result = array.compact() if move == "compact" else array.convert("replica:3")
    assert result.moved_bytes == 50 + 1400 + 100
    for name, ranges in views.items():
        assert array.read(name) == b"".join(DATA[start:end] for start, end in ranges)
    assert array.compact().moved_bytes == 0


@pytest.mark.soak
def test_a_file_of_many_extents_is_not_rewritten_for_each_of_them(monkeypatch):
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 16)
    array = entangle.create(None, "mirror:1", drives=[MemoryDrive() for _ in range(2)], block_size=16)
    array.put("long", DATA * 3)
    written, set_entry = [], Catalog.set_entry

    def counting(self, name, entry):
        written.append(len(entry.extents))
        set_entry(self, name, entry)

    monkeypatch.setattr(Catalog, "set_entry", counting)
    array.convert("replica:2")
    assert array.read("long") == DATA * 3
    assert max(written) > 500
    assert sum(written) < 80 * max(written)
