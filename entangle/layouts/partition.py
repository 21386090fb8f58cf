"""The full-partition layout: one pair of drives fills before the next.

Each drive has the same number of rows, of one block each. Row r of Pi is row r of Di plus row r of
P(i−1), so a row is a codeword of an open chain as long as the pairs that have reached it. A segment is a
run of rows on one pair.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection
from typing import TYPE_CHECKING

import codes
from codes import Code
from entangle.errors import DataLost, StoreError
from entangle.format.records import Block, Commit, Segment, new_id
from entangle.layouts.base import Layout

if TYPE_CHECKING:
    from entangle.engine.snapshot import Snapshot


def drive_rows(head: Commit) -> int:
    """Return the number of rows on each drive."""
    return (head.drive_bytes or 0) // head.block_bytes


def pair_members(head: Commit, pair: int) -> tuple[int, int]:
    """Return the data and the parity member of a pair, counted from 0."""
    return head.members[pair].id, head.members[len(head.members) // 2 + pair].id


def working_members(head: Commit) -> set[int]:
    """Return the members that every commit goes to: all of them, unless a partition array has a pair open."""
    pair = head.filled_rows // drive_rows(head) if head.layout == "partition" else None
    if pair is None or head.closed_rows or pair == len(head.members) // 2:
        return {member.id for member in head.members}
    return {*pair_members(head, pair), pair_members(head, max(0, pair - 1))[1]}


class Partition(Layout):
    """Rows are only ever added, so nothing here can be compacted or converted."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self.rows = drive_rows(snapshot.head)
        self._first_rows: list[int] = []
        self._segments: list[Segment] = []

    @property
    def pairs(self) -> int:
        """The number of pairs, empty ones included."""
        return len(self.snapshot.head.members) // 2

    @property
    def spec(self) -> str:
        return f"{'closed' if self.snapshot.head.closed_rows == self.rows else 'open'}:{self.pairs}"

    def fits(self, segment: Segment) -> bool:
        head = self.snapshot.head
        if segment.row is None or not segment.stripes or segment.row + segment.stripes > head.filled_rows:
            return False
        pair, row = divmod(segment.row, self.rows)
        shape = segment.k, segment.drives, segment.size_bytes
        whole_rows = 1, pair_members(head, pair), segment.stripes * head.block_bytes
        return shape == whole_rows and row + segment.stripes <= self.rows

    def _survives(self, pairs: int, usable: Collection[int]) -> bool:
        code = codes.parse(f"open:{pairs}")
        members = [pair_members(self.snapshot.head, pair)[side] for side in (0, 1) for pair in range(pairs)]
        return code.survives(
            name for name, member in zip(code.drives, members, strict=True) if member not in usable
        )

    def can_write(self, usable: Collection[int]) -> bool:
        return self._survives(min(self.pairs, self.snapshot.head.filled_rows // self.rows + 1), usable)

    def free_bytes(self) -> int:
        head = self.snapshot.head
        return (self.pairs * self.rows - head.filled_rows) * head.block_bytes

    def next_segment(self, usable: Collection[int]) -> tuple[Segment, int]:
        head, home = self.snapshot.head, self.snapshot.home
        pair, row = divmod(head.filled_rows, self.rows)
        if pair == self.pairs:
            raise StoreError(f"{home.shown} is full. To add a pair of drives, run: {home.command('grow')}")
        if not self.can_write(usable):
            raise StoreError(
                f"the next pair of {home.shown} is missing. First run: {home.command('rebuild')}"
            )
        segment = Segment(
            new_id(), head.code, 1, pair_members(head, pair), head.block_bytes, row=head.filled_rows
        )
        return segment, min(self.target_stripes(), self.rows - row)

    def added(self, segment: Segment) -> None:
        place = bisect_right(self._first_rows, segment.row or 0)
        # Readers on other threads look in one list and then the other, and check what they find.
        self._segments.insert(place, segment)
        self._first_rows.insert(place, segment.row or 0)

    def block(self, pair: int, row: int, position: int) -> Block:
        """Return a pair's data (position 0) or parity (1) block in a row."""
        number = pair * self.rows + row
        place = bisect_right(self._first_rows, number)
        for segment in self._segments[max(0, place - 1) : place]:
            if 0 <= number - (segment.row or 0) < segment.stripes:
                return segment, number - (segment.row or 0), position
        segment = self.snapshot.segment(self.snapshot.catalog.segment_at(number).id)
        if not 0 <= number - (segment.row or 0) < segment.stripes:
            raise DataLost(f"the array's metadata is not valid: no segment holds row {number}")
        self.added(segment)
        return segment, number - (segment.row or 0), position

    def depth(self, row: int) -> int:
        """Return how many pairs have reached a row."""
        full, reached = divmod(self.snapshot.head.filled_rows, self.rows)
        return full + (row < reached)

    def carry(self, segment: Segment, stripe: int) -> Block | None:
        pair, row = divmod((segment.row or 0) + stripe, self.rows)
        return self.block(pair - 1, row, 1) if pair else None

    def codeword(self, segment: Segment, stripe: int) -> tuple[Code, list[Block]]:
        row = ((segment.row or 0) + stripe) % self.rows
        depth = self.depth(row)
        code = codes.parse(f"{'closed' if row < self.snapshot.head.closed_rows else 'open'}:{depth}")
        data = [self.block(pair, row, 0) for pair in range(depth)]
        return code, [*data, *((holder, offset, 1) for holder, offset, _ in data)]
