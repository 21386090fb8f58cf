"""The full-partition layout: one pair of drives fills before the next.

Each drive has the same number of rows, of one block each. Row r of Pi is row r of Di plus row r of
P(i−1), so a row is a codeword of an open chain as long as the pairs that have reached it. A segment is a
run of rows on one pair.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import takewhile
from typing import Any

import codes
from codes import Code
from codes.schedule import Schedule
from codes.structure import structure
from entangle.errors import BadArgument, DataLost, StoreError
from entangle.format.records import CHECKSUM_BYTES, Block, Commit, Segment, new_id, store_code
from entangle.layouts import chain
from entangle.layouts.base import ArrayFacts, Growth, Layout
from entangle.layouts.placement import Lengths, NewSegment, Placer, Rooms, longest_stripes, survives
from entangle.remedy import Step, advise

_RECORD_BYTES = 128
"""More than a segment adds to the catalog, apart from its checksums."""
_SMALL_FILE_BYTES = 4 << 10
_NAME_BYTES = 48
_MOST_PLANNED_NAMES = 1 << 17


def drive_rows(head: Commit) -> int:
    """Return the number of rows on each drive."""
    return max(1, (head.drive_bytes or 0) // head.block_bytes)


def pair_members(head: Commit, pair: int) -> tuple[int, int]:
    """Return the data and the parity member of a pair, counted from 0."""
    return head.members[pair].id, head.members[len(head.members) // 2 + pair].id


def _segment_rows(head: Commit) -> int:
    """Return the length of a segment: a small share of a drive, since rewriting one needs free space."""
    return max(1, min(longest_stripes(head), drive_rows(head) // 16))


class RowPlacer(Placer):
    """Places segments on the next rows of the pair that is being filled. A stripe is one row of a pair."""

    def __post_init__(self) -> None:
        super().__post_init__()
        head = self.head
        # The checksums are in the catalog, and the drive size counts the rows alone.
        self.stripe_bytes = self.block_bytes = head.block_bytes
        self.record_bytes, self.drive_limit_bytes = _RECORD_BYTES, None
        self._rows, self._pairs = drive_rows(head), len(head.members) // 2
        self._pair, self._row = divmod(head.filled_rows, self._rows)

    def _survives(self, pairs: int) -> bool:
        """Return whether the chain of the first pairs can be decoded from the usable members."""
        members = [pair_members(self.head, pair)[side] for side in (0, 1) for pair in range(pairs)]
        is_whole = len(self.usable) == len(self.head.members)
        return is_whole or survives(codes.parse(f"open:{pairs}"), members, self.usable)

    @cached_property
    def _open_pairs(self) -> list[int]:
        """The pairs that have empty rows, up to one that is out."""
        return list(takewhile(lambda pair: self._survives(pair + 1), range(self._pair, self._pairs)))

    @property
    def can_write(self) -> bool:
        return self._survives(min(self._pairs, self._pair + 1))

    def lengths(self, sizes_bytes: Mapping[int, int]) -> Lengths:
        return Lengths(_segment_rows(self.head), _segment_rows(self.head), 0)

    def count_segments(self, held: int, stripes: int, lengths: Lengths) -> float:
        return super().count_segments(held, min(stripes, self._rows), lengths) if stripes else 0

    def catalog_bytes(self, stripes: int, objects: float) -> int:
        rows = stripes + self.head.closed_rows  # `reopen` comes first, and records those again.
        records = -(-rows // _segment_rows(self.head)) + self._pairs if rows else 0
        return 2 * CHECKSUM_BYTES * rows + records * _RECORD_BYTES

    def repair_room_bytes(self, allocation_bytes: int) -> int:
        # `close` and `scrub --repair` write a segment beside the one that it replaces.
        return _segment_rows(self.head) * self.block_bytes + allocation_bytes - 1

    def commitment(self) -> tuple[int, int]:
        # A pair that could not be filled would stop the array for good. Every drive holds the names of all.
        empty_rows = self._pairs * self._rows - self.head.filled_rows
        names = min(_MOST_PLANNED_NAMES, empty_rows * self.block_bytes // _SMALL_FILE_BYTES)
        name_bytes = max(names * _NAME_BYTES, self._rows * self.block_bytes // 300)
        return self._rows, name_bytes + self.catalog_bytes(empty_rows, 0)

    def count_stripes(self, rooms: Rooms) -> int:
        # The pairs fill in turn, so each may use the room of all the drives on its filesystem.
        disk_of = {m: (self.disks[m].filesystem,) if m in self.disks else m for m in rooms}
        left: Counter[Hashable] = Counter()
        for member, room in rooms.items():
            left[disk_of[member]] += room
        total = 0
        for pair in self._open_pairs:
            empty = self._rows - (self._row if pair == self._pair else 0)
            sides = Counter(disk_of[member] for member in pair_members(self.head, pair))
            rows = min(empty, *(left[disk] // count for disk, count in sides.items()))
            total += rows
            if rows < empty:
                break
            left.subtract({disk: rows * count for disk, count in sides.items()})
        return total

    def place(self, rooms: Rooms, left_bytes: Mapping[int, int], stripes: int) -> NewSegment:
        head, drives = self.head, pair_members(self.head, self._pair)
        segment = Segment(new_id(), head.code, 1, drives, head.block_bytes, row=head.filled_rows)
        return NewSegment(segment, min(stripes, self._rows - self._row))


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
    def placer(cls, head: Commit) -> type[Placer]:
        return RowPlacer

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
    def default_block_bytes(cls, code: Code, drive_bytes: int) -> int:
        # Each `put` ends on a whole block, so blocks must be small beside the drive.
        most_bytes = 1 << max(4096, drive_bytes >> 16).bit_length() - 1
        return min(most_bytes, super().default_block_bytes(code, drive_bytes))

    @classmethod
    def least_drive_bytes(cls, block_bytes: int) -> int:
        return block_bytes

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

    def check_open(self) -> None:
        if self.array.head.closed_rows:
            commands = self.array.commands
            raise StoreError(f"{commands.array} is closed. To add files, run: {commands.reopen()}")

    def advice_when_full(self, free_bytes: int) -> str:
        head = self.array.head
        if len(self.array.writable_drives) < len(head.members):
            return f"Some drives are out. {advise(Step.SEE_STATUS, self.array.commands)}"
        if free_bytes < (self.pairs * self.rows - head.filled_rows) * head.block_bytes:
            return "A disk has too little room left for its rows and the catalog: free some space there."
        return f"To add a pair of drives, run: {self.array.grow_command(2)}"

    def check_movable(self, verb: str) -> None:
        raise StoreError(
            f"cannot {verb} {self.array.commands.array}: in the partition layout each parity is built on the "
            "one before it, so stored bytes never move.\n"
            f"Copy the files to a new array, or to add a pair of drives run: {self.array.grow_command(2)}"
        )

    def stored_size(self, segment: Segment, size_bytes: int) -> int:
        return size_bytes + -size_bytes % segment.block_bytes

    def encoder(self, segment: Segment, stripe: int) -> Schedule:
        return chain.sum_of(2 if self.carry(segment, stripe) else 1)

    def growth(self, given: int) -> Growth:
        pairs = self.pairs + 1
        wider = store_code(codes.parse(f"open:{pairs}"))
        return Growth({f"D{pairs}": pairs - 1, f"P{pairs}": 2 * pairs - 1}, {"codes": (wider,)})

    def unfinished(self) -> str | None:
        return self.array.commands.close() if 0 < self.array.head.closed_rows < self.rows else None

    def stand_ins(self, segments: list[Segment]) -> list[Segment]:
        head, made, number = self.array.head, [], 0
        for start, stripes in [*sorted((s.row or 0, s.stripes) for s in segments), (head.filled_rows, 0)]:
            while number < start:
                pair, closed = number // self.rows, number < head.closed_rows
                end = min(
                    start,
                    number + _segment_rows(head),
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
