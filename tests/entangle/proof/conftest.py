import pytest

from entangle.layouts import base
from tests.entangle.proof.rig import BLOCK


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(base, "SEGMENT_BYTES", 3 * BLOCK)
