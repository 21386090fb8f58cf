import pytest

from entangle.layouts import placement
from tests.entangle.fault_injection.faulty_array import BLOCK


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 3 * BLOCK)
