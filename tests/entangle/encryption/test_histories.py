"""The store's random histories on encrypted arrays, whose upkeep must never need the key."""

import os
from unittest import mock

import pytest
from hypothesis.stateful import initialize, invariant, rule

from tests.entangle.encryption import page_reader
from tests.entangle.encryption.rigs import PASSPHRASE
from tests.entangle.fault_injection.histories.mishaps import mishaps
from tests.entangle.fault_injection.histories.recovery_rules import put_right
from tests.entangle.fault_injection.histories.shapes import Shape, shapes
from tests.entangle.fault_injection.test_histories import History, run_histories


class EncryptedHistory(History):
    @initialize(shape=shapes)
    def create(self, shape):
        sizes_bytes = tuple(size_bytes + 4096 for size_bytes in shape.sizes_bytes)
        super().create(Shape(shape.options | {"passphrase": PASSPHRASE}, sizes_bytes))

    @rule(mishap=mishaps)
    def wrap_the_key_again(self, mishap):
        self.upkeep(lambda: self.rig.array.change_passphrase(PASSPHRASE), mishap)

    @rule(mishap=mishaps)
    def repair_without_the_key(self, mishap):
        keyring = self.rig.array._home.keyring
        keys, keyring._keys = keyring._keys, {}
        try:
            with mock.patch.dict(os.environ, ENTANGLE_PASSPHRASE=""):
                assert self.rig.array.health().is_readable
                self.heal(mishap)
            assert not keyring._keys
        finally:
            keyring._keys = keys

    @invariant()
    def the_independent_reader_agrees(self):
        if not self.harmed and not self.rig.is_as_before("reader"):
            rig = self.rig.copy()
            put_right(rig, self.crowded)
            drives = [drive.inner.objects for drive in rig.members().values()]
            read = page_reader.read_array(drives, PASSPHRASE.encode())
            self.check({name.decode(): data for name, (kind, data) in read.items() if kind == 0})


@pytest.fixture(autouse=True)
def passphrase_for_when_the_folder_is_lost(monkeypatch):
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", PASSPHRASE)


def test_random_histories_keep_every_acknowledged_write(short_segments):
    run_histories(3, seed=0, machine=EncryptedHistory)


@pytest.mark.soak
@pytest.mark.parametrize("share", range(1, 5))
def test_many_random_histories(short_segments, share):
    run_histories(
        int(os.environ.get("ENTANGLE_SOAK_HISTORIES", "10000")) // 10, seed=share, machine=EncryptedHistory
    )
