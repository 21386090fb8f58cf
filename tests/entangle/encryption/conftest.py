import pytest

from entangle.format.encryption import keys
from tests.entangle.end_to_end.conftest import (  # noqa: F401
    in_an_empty_folder,
    make,
)
from tests.entangle.fault_injection.conftest import short_segments  # noqa: F401


@pytest.fixture(autouse=True)
def cheap_key_derivation(monkeypatch):
    monkeypatch.setattr(keys, "ARGON2_MEMORY_KIB", 8)
    monkeypatch.setattr(keys, "ARGON2_PASSES", 1)
