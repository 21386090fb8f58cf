"""A large file is written by a second thread, from pieces that must stay good meanwhile."""

import errno
import os
import time
from pathlib import Path

import pytest

import entangle
from entangle.restore import sparse
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.vault import noise

MIB = 1 << 20
DATA = noise(4 * MIB + 5) + bytes(3 * MIB) + noise(3 * MIB, 1) + bytes(MIB)


@pytest.fixture(autouse=True)
def short_batches(monkeypatch):
    monkeypatch.setattr(sparse, "_BATCH_BYTES", MIB)


def filled(passphrase=None):
    array = entangle.create(None, "rs:2+1", drives=[MemoryDrive() for _ in range(3)], passphrase=passphrase)
    array.put("file", DATA)
    return array


@pytest.mark.parametrize("passphrase", [None, "secret"])
def test_a_slow_target_gets_every_byte_and_no_blocks_for_the_zeros(monkeypatch, passphrase):
    array, write_all = filled(passphrase), sparse.write_all
    monkeypatch.setattr(sparse, "write_all", lambda *arguments: time.sleep(0.02) or write_all(*arguments))
    assert array.get(to="out").restored == 1
    assert Path("out/file").read_bytes() == DATA
    assert os.stat("out/file").st_blocks * 512 < 7.5 * MIB


@pytest.mark.parametrize("last", [False, True], ids=["first", "last"])
def test_a_write_that_fails_leaves_no_file(monkeypatch, last):
    array = filled()

    def write_all(descriptor, pieces):
        if not last or os.lseek(descriptor, 0, os.SEEK_CUR) + sum(map(len, pieces)) > 10 * MIB:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(sparse, "write_all", write_all)
    result = array.get(to="out")
    assert [(each.name, each.reason) for each in result.skipped] == [("file", "No space left on device")]
    assert os.listdir("out") == []
