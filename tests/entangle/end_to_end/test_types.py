"""What a program needs of the store's errors, results and arguments."""

import errno
import pickle

import numpy as np
import pytest

import entangle
from entangle.testing import MemoryDrive

DATA = bytes(range(256)) * 4


@pytest.fixture
def array():
    drives = [MemoryDrive() for _ in range(3)]
    sizes = {"block_size": np.uint8(128), "drive_size": np.int32(1 << 20), "pool": np.int8(3)}
    array = entangle.create(None, "mirror:1", drives=drives, **sizes)
    array.put("file", DATA)
    return array


@pytest.mark.parametrize("call", ["read", "chunks", "open", "rm", "get"])
def test_an_absent_name_raises_not_found(array, tmp_path, call):
    with pytest.raises(entangle.NotFound, match=r"^nothing is stored as absent") as caught:
        getattr(array, call)("absent", **({"to": tmp_path} if call == "get" else {}))
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, FileNotFoundError) and isinstance(error, entangle.StoreError)
    assert error.errno == errno.ENOENT


def test_numpy_integers_do_not_overflow(array):
    offset, length = np.uint8(200), np.uint8(100)
    assert (
        array.read("file", offset, length) == b"".join(array.chunks("file", offset, length)) == DATA[200:300]
    )
    with array.open("file") as file:
        for each in (file.raw, file):
            assert each.seek(np.int8(-100), np.int8(2)) == 924
            assert each.read(length) == DATA[924:]


def test_a_numpy_seed_is_reported_as_an_int(array):
    drive = max(array.health().drives, key=lambda drive: drive.stored_bytes).name
    result = array.inject("corrupt", [drive], blocks=np.int64(2), seed=np.uint64(7), force=True)
    assert (type(result.seed), result.seed, result.blocks) == (int, 7, {drive: 2})


def test_every_result_that_lists_things_has_a_short_repr():
    many = tuple(f"folder/{number}" for number in range(100_000))
    names = [name for name in entangle.__all__ if name.endswith("Result") or name == "Health"]
    assert len(names) >= 11
    for name in names:
        kind = getattr(entangle, name)
        shown = repr(kind(**dict.fromkeys(kind.__struct_fields__, many)))
        assert shown.startswith(f"{name}(") and "'folder/0'" in shown and len(shown) < 3000


def test_a_subclass_of_drive_needs_only_the_methods_in_the_manual():
    required = {"create", "read", "exists", "list", "delete", "sync", "lock"}
    assert entangle.Drive.__abstractmethods__ == required
    assert entangle.Upload.__abstractmethods__ == {"write", "finish", "abort"}
    assert entangle.Lock.__abstractmethods__ == {"release"}
