"""The segments that the next commit adds, drops or moves, and what they add to each member's total."""

from collections.abc import Mapping

from msgspec.structs import replace

from entangle.format.records import Segment
from entangle.space.ledger import Ledger
from entangle.state.array_state import ArrayState


class SegmentChanges:
    """Keeps the catalog's records of segments and the commit's totals in step."""

    def __init__(self, state: ArrayState, ledger: Ledger) -> None:
        self._state, self._ledger = state, ledger
        self.added: list[Segment] = []
        self.obsolete: list[tuple[int, str]] = []
        """The objects to delete after the commit, by member and name."""

    def clear(self) -> None:
        """Start again, after a commit or a rollback."""
        self.added, self.obsolete = [], []

    def add(self, segment: Segment, table: bytes) -> None:
        """Record a segment whose objects are queued."""
        state = self._state
        made = state.head.segments_made + 1
        state.head = replace(state.head, segments_made=made, **state.layout.added(segment))
        self._account(segment, +1)
        self.added.append(segment)
        self._ledger.note_segment(segment)
        state.catalog.set_segment(segment, table)

    def drop(self, segment: Segment) -> None:
        """Forget a striped segment. Its objects go once that is committed."""
        self._account(segment, -1)
        self._state.catalog.drop_segment(segment)
        for position in range(len(segment.drives)):
            self.drop_object(segment, position)

    def drop_object(self, segment: Segment, position: int) -> None:
        """Delete one of a segment's objects after the next commit."""
        self.obsolete.append((segment.drives[position], segment.name(position)))

    def move_objects(self, segment: Segment, holders: Mapping[int, int]) -> None:
        """Record that these members now hold a striped segment's objects at these positions.

        The old objects are left for whoever empties or tidies their drives.
        """
        moved = replace(segment, drives=tuple(holders.get(p, m) for p, m in enumerate(segment.drives)))
        self._account(segment, -1)
        self._account(moved, +1)
        self._state.catalog.set_segment(moved, b"")
        self._state.segment.cache_clear()

    def _account(self, segment: Segment, sign: int) -> None:
        holders, change_bytes = set(segment.drives), sign * segment.object_bytes
        members = tuple(
            replace(member, segment_bytes=member.segment_bytes + change_bytes)
            if member.id in holders
            else member
            for member in self._state.head.members
        )
        self._state.head = replace(self._state.head, members=members)
