"""How the log of blocks falls on the drives. Layouts plan; they read and write no blocks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from entangle.layouts.base import Layout
from entangle.layouts.partition import Partition
from entangle.layouts.striped import Striped

if TYPE_CHECKING:
    from entangle.engine.snapshot import Snapshot

_LAYOUTS: dict[str, type[Layout]] = {"striped": Striped, "partition": Partition}


def layout_of(snapshot: Snapshot) -> Layout:
    """Return the layout of an array."""
    return _LAYOUTS[snapshot.head.layout](snapshot)
