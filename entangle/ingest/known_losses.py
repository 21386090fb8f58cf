"""The stored bytes that the drives' listings and the record of damage show to be lost."""

from entangle.damage.damage import assess, recall
from entangle.damage.exposure import lost_entries
from entangle.format.records import Extent
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import read_state
from entangle.state.findings import Recorder


class LostBytes:
    """It reads no blocks."""

    def __init__(self, state: ArrayState) -> None:
        Recorder(state).save()
        state = read_state(state.home)
        segments = state.each_segment()
        lost = lost_entries(state, segments, assess(state, segments, recall(state)))
        self._lost = {entry.extents for entry in map(state.catalog.entry, lost) if entry}

    def touches(self, extents: tuple[Extent, ...]) -> bool:
        """Return whether an entry's extents have lost bytes."""
        return extents in self._lost
