"""Drives and Hypothesis strategies for testing the store, and programs that use it.

Tests harm drives on purpose, so once this is imported, the store's warnings go only to logging's handlers.
"""

import logging

from entangle.testing.faulty import FaultyDrive, PowerCut
from entangle.testing.memory import MemoryDrive
from entangle.testing.slow import SlowDrive
from entangle.testing.strategies import codes, losses

__all__ = ["FaultyDrive", "MemoryDrive", "PowerCut", "SlowDrive", "codes", "losses"]

logging.getLogger("entangle").addHandler(logging.NullHandler())
