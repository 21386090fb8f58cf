"""The full-partition layout: one pair of drives fills before the next.

Each drive has the same number of rows, of one block each. Row r of Pi is row r of Di plus row r of
P(i−1), so a row is a codeword of an open chain as long as the pairs that have reached it. A segment is a
run of rows on one pair.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import codes
from codes import Code
from codes.schedule import Schedule
from codes.structure import structure
from entangle.errors import ArrayFull, BadArgument, DataLost, StoreError
from entangle.format.records import CHECKSUM_BYTES, Block, Commit, Segment, new_id, store_code
from entangle.layouts import chain, space
from entangle.layouts.base import ArrayFacts, Growth, Layout, ParityChange, most_stripes

_RING_PAIRS = 3
_RECORD_BYTES = 128
"""More than a segment adds to the catalog, apart from its checksums."""
_SMALL_FILE_BYTES = 4 << 10
_NAME_BYTES = 48
_MOST_PLANNED_NAMES = 1 << 17


def drive_rows(head: Commit) -> int:
    """Return the number of rows on each drive."""
    return (head.drive_bytes or 0) // head.block_bytes


def pair_members(head: Commit, pair: int) -> tuple[int, int]:
    """Return the data and the parity member of a pair, counted from 0."""
    return head.members[pair].id, head.members[len(head.members) // 2 + pair].id


def _needed_bytes(head: Commit, own_rows: int, all_rows: int, name_bytes: int, allocation_bytes: int) -> int:
    """Return the free space that a drive needs to take `own_rows` of `all_rows` new rows, and their names.

    `close` and `scrub --repair` write a segment beside the one that it replaces, so that room stays free.
    """
    length, rounding_bytes = most_stripes(head), allocation_bytes - 1
    records = -(-all_rows // length) + len(head.members) // 2 if all_rows else 0
    catalog_bytes = name_bytes + 2 * CHECKSUM_BYTES * all_rows + records * _RECORD_BYTES
    objects = 1 + (-(-own_rows // length) + 1 if own_rows else 0)
    # Allow for one more catalog: a drive that was idle must first catch up on the commits it missed.
    metadata_bytes = space.growth_bytes(catalog_bytes) + catalog_bytes + head.catalog_bytes
    metadata_bytes += space.commit_bytes(head, allocation_bytes) + space.margin_bytes(head, allocation_bytes)
    return (own_rows + length) * head.block_bytes + objects * rounding_bytes + metadata_bytes


class Partition(Layout):
    """Rows are only ever added, so nothing here can be compacted or converted."""

    name = "partition"
    spans_segments = True
    lets_drives_sleep = True

    def __init__(self, array: ArrayFacts) -> None:
        super().__init__(array)
        self.rows = drive_rows(array.head)
        self._first_rows: list[int] = []
        self._segments: list[Segment] = []

    @classmethod
    def default_spec(cls, drives: int, is_pool: bool) -> str:
        return f"open:{max(1, drives // 2) if drives else 4}"

    @classmethod
    def weakest_code(cls, code: Code) -> Code:
        # Each pair ends the chain while it fills, and the loss of its two drives is then fatal.
        return codes.parse(f"mirror:{code.k}")

    @classmethod
    def check_options(cls, code: Code, is_pool: bool, drive_bytes: int | None) -> None:
        if not structure(code.family).is_extendable or is_pool:
            raise BadArgument(
                "the partition layout takes the code open:N and no pool; `close` closes the chain later"
            )
        if drive_bytes is None:
            raise BadArgument(
                "the partition layout fills one pair of drives at a time, so it needs --drive-size"
            )

    @classmethod
    def largest_default_block_bytes(cls, drive_bytes: int) -> int:
        # Each `put` ends on a whole block, so blocks must be small beside the drive.
        return min(max(4096, drive_bytes >> 16), super().largest_default_block_bytes(drive_bytes))

    @classmethod
    def least_drive_bytes(cls, block_bytes: int) -> int:
        return block_bytes

    @classmethod
    def required_room_bytes(cls, head: Commit, allocation_bytes: int) -> int:
        # A pair that could not be filled would stop the array for good. Every drive holds the names of all.
        rows = drive_rows(head)
        all_rows = len(head.members) // 2 * rows - head.filled_rows
        names = min(_MOST_PLANNED_NAMES, all_rows * head.block_bytes // _SMALL_FILE_BYTES)
        name_bytes = max(names * _NAME_BYTES, rows * head.block_bytes // 300, space.promised_name_bytes(0))
        first_bytes = head.catalog_bytes + space.label_bytes(head) + 2 * allocation_bytes
        return first_bytes + _needed_bytes(head, rows, all_rows, name_bytes, allocation_bytes)

    @classmethod
    def working_members(cls, head: Commit) -> set[int]:
        """Return the pair that is being filled and the parity before it; all, if no pair is being filled."""
        pair = head.filled_rows // drive_rows(head)
        if head.closed_rows or pair == len(head.members) // 2:
            return super().working_members(head)
        return {*pair_members(head, pair), pair_members(head, max(0, pair - 1))[1]}

    def may_commit_locally(self, before: Commit) -> bool:
        # Losing all the working drives then loses data anyway, so fewer copies of the catalog add no risk.
        head = self.array.head
        return self.working_members(head) == self.working_members(before) and head.filled_rows % self.rows > 0

    @property
    def pairs(self) -> int:
        """The number of pairs, empty ones included."""
        return len(self.array.head.members) // 2

    @property
    def spec(self) -> str:
        return f"{'closed' if self.array.head.closed_rows == self.rows else 'open'}:{self.pairs}"

    def fits(self, segment: Segment) -> bool:
        head = self.array.head
        if segment.row is None or not segment.stripes or segment.row + segment.stripes > head.filled_rows:
            return False
        pair, row = divmod(segment.row, self.rows)
        shape = segment.k, segment.drives, segment.size_bytes
        whole_rows = 1, pair_members(head, pair), segment.stripes * head.block_bytes
        return shape == whole_rows and row + segment.stripes <= self.rows

    def _survives(self, pairs: int, usable: Collection[int]) -> bool:
        code = codes.parse(f"open:{pairs}")
        members = [pair_members(self.array.head, pair)[side] for side in (0, 1) for pair in range(pairs)]
        return code.survives(
            name for name, member in zip(code.drives, members, strict=True) if member not in usable
        )

    def can_write(self, usable: Collection[int]) -> bool:
        return self._survives(min(self.pairs, self.array.head.filled_rows // self.rows + 1), usable)

    def measure_room(self) -> Callable[[int], int]:
        head, drives = self.array.head, self.array.writable_drives
        disks, reached = space.measure(drives), head.filled_rows // self.rows
        pair_of = {member: pair for pair in range(self.pairs) for member in pair_members(head, pair)}
        while reached < self.pairs and (len(drives) == len(pair_of) or self._survives(reached + 1, drives)):
            reached += 1  # Writing stops before a pair that is out.
        empty_rows = max(0, reached * self.rows - head.filled_rows)

        def overflows(rows: int, name_bytes: int) -> bool:
            recorded_rows = rows + head.closed_rows  # `reopen` comes first, and records those again.
            needed = {}
            for member, disk in disks.items():
                start = pair_of[member] * self.rows
                own_rows = min(start + self.rows, head.filled_rows + rows) - max(start, head.filled_rows)
                needed[member] = _needed_bytes(
                    head, max(0, own_rows), recorded_rows, name_bytes, disk.allocation_bytes
                )
            return bool(space.shortfalls(disks, needed))

        def free_bytes(catalog_bytes: int) -> int:
            name_bytes = max(catalog_bytes, space.promised_name_bytes(0))
            if not overflows(empty_rows, name_bytes):
                return empty_rows * head.block_bytes
            too_many = bisect_left(range(empty_rows), True, key=lambda rows: overflows(rows, name_bytes))
            return (too_many - 1) * head.block_bytes

        return free_bytes

    def free_bytes(self) -> int:
        return max(0, self.measure_room()(0))

    def next_segment(self, usable: Collection[int]) -> tuple[Segment, int]:
        head, commands = self.array.head, self.array.commands
        pair, row = divmod(head.filled_rows, self.rows)
        if pair == self.pairs:
            raise ArrayFull(f"{commands.array} is full. {self.advice_when_full()}")
        if not self.can_write(usable):
            raise StoreError(f"the next pair of {commands.array} is missing. First run: {commands.rebuild()}")
        segment = Segment(
            new_id(), head.code, 1, pair_members(head, pair), head.block_bytes, row=head.filled_rows
        )
        return segment, min(self.target_stripes(), self.rows - row)

    def check_open(self) -> None:
        if self.array.head.closed_rows:
            commands = self.array.commands
            raise StoreError(f"{commands.array} is closed. To add files, run: {commands.reopen()}")

    def advice_when_full(self) -> str:
        head = self.array.head
        if len(self.array.writable_drives) < len(head.members):
            return f"Some drives are out. For the next step, run: {self.array.commands.status()}"
        if self.free_bytes() < (self.pairs * self.rows - head.filled_rows) * head.block_bytes:
            return "A disk has too little room left for its rows and the catalog: free some space there."
        return f"To add a pair of drives, run: {self.array.grow_command(2)}"

    def stored_size(self, segment: Segment, size_bytes: int) -> int:
        return size_bytes + -size_bytes % segment.block_bytes

    def encoder(self, segment: Segment, stripe: int) -> Schedule:
        return chain.sum_of(2 if self.carry(segment, stripe) else 1)

    def growth(self, given: int) -> Growth:
        pairs = self.pairs + 1
        wider = store_code(codes.parse(f"open:{pairs}"))
        return Growth({f"D{pairs}": pairs - 1, f"P{pairs}": 2 * pairs - 1}, {"codes": (wider,)})

    def closure(self, closed: bool) -> list[ParityChange]:
        if closed and (full := self.array.head.filled_rows // self.rows) < _RING_PAIRS:
            raise StoreError(
                f"cannot close {self.array.commands.array}: a ring needs {_RING_PAIRS} full data drives, "
                f"and it has {full}"
            )
        first_pair = {row: s for s in self.array.catalog.segments() if (row := s.row or 0) < self.rows}
        return [
            ParityChange(
                self.array.segment(segment.id),
                partial(self._first_parity_terms, segment, closed),
                {"closed_rows": row + segment.stripes if closed else row},
            )
            for row, segment in sorted(first_pair.items(), reverse=not closed)
            if bool(segment.closure) != closed
        ]

    def _first_parity_terms(self, segment: Segment, closed: bool, stripe: int) -> list[Block]:
        """P1 is D1, and in a closed row also the last parity of that row."""
        row, data = (segment.row or 0) + stripe, Block(segment, stripe, 0)
        return [data, self.block(self.depth(row) - 1, row, 1)] if closed else [data]

    def unfinished(self) -> str | None:
        return self.array.commands.close() if 0 < self.array.head.closed_rows < self.rows else None

    def stand_ins(self, segments: list[Segment]) -> list[Segment]:
        head, made, number = self.array.head, [], 0
        for start, stripes in [*sorted((s.row or 0, s.stripes) for s in segments), (head.filled_rows, 0)]:
            while number < start:
                pair, closed = number // self.rows, number < head.closed_rows
                end = min(
                    start,
                    number + self.target_stripes(),
                    head.closed_rows if closed else (pair + 1) * self.rows,
                )
                shape = 1, pair_members(head, pair), head.block_bytes, (end - number) * head.block_bytes
                made.append(
                    Segment(new_id(), head.code, *shape, row=number, closure=new_id() if closed else 0)
                )
                number = end
            number = start + stripes
        return made

    def added(self, segment: Segment) -> dict[str, Any]:
        self._index(segment)
        return {"filled_rows": self.array.head.filled_rows + segment.stripes}

    def _index(self, segment: Segment) -> None:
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
                return Block(segment, number - (segment.row or 0), position)
        segment = self.array.segment(self.array.catalog.segment_at(number).id)
        if not 0 <= number - (segment.row or 0) < segment.stripes:
            raise DataLost(f"the array's metadata is not valid: no segment holds row {number}")
        self._index(segment)
        return Block(segment, number - (segment.row or 0), position)

    def depth(self, row: int) -> int:
        """Return how many pairs have reached a row."""
        full, reached = divmod(self.array.head.filled_rows, self.rows)
        return full + (row < reached)

    def carry(self, segment: Segment, stripe: int) -> Block | None:
        pair, row = divmod((segment.row or 0) + stripe, self.rows)
        return self.block(pair - 1, row, 1) if pair else None

    def codeword(self, segment: Segment, stripe: int) -> tuple[Code, list[Block]]:
        row = ((segment.row or 0) + stripe) % self.rows
        depth = self.depth(row)
        code = codes.parse(f"{'closed' if row < self.array.head.closed_rows else 'open'}:{depth}")
        data = [self.block(pair, row, 0) for pair in range(depth)]
        return code, [*data, *(Block(block.segment, block.stripe, 1) for block in data)]
