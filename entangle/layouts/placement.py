"""Which members hold a new segment, and how long it is. No member ever holds two blocks of a stripe.

A placer is told how much room each member has, and knows nothing of where that figure comes from. Here are
fixed groups of drives; `pools` and `partition` have the other placers.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import NamedTuple

from codes import Code
from entangle.drives.disk_space import DiskSpace
from entangle.format.records import CHECKSUM_BYTES, MAX_SEGMENT_STRIPES, Commit, Segment, load_code, new_id
from entangle.layouts.domain_spread import Domains

SEGMENT_BYTES = 64 << 20
"""The most that one segment puts on one drive, apart from its table."""
_SMALL_SEGMENT_BYTES = 64 << 10
MOST_AT_ONCE = 16
"""The most segments that are open at one time."""

Drives = tuple[int, ...]
"""Members, in the order of their roles."""
Rooms = Mapping[int, int]
"""The number of blocks that each member has room for."""


class NewSegment(NamedTuple):
    """An empty segment to write next, and the most stripes that it may have."""

    segment: Segment
    most_stripes: int


class Lengths(NamedTuple):
    """Lengths of segments, in stripes."""

    full: int
    """The length that none exceeds: a small share of a drive, since rewriting a segment needs free space."""
    next: int
    """The length that the next one aims for."""
    longest: int
    """The greatest that later ones will have, for `compact` to move; 0 if segments never move."""


def longest_stripes(head: Commit) -> int:
    """Return the length that no segment exceeds, however big the drives are."""
    return max(1, min(MAX_SEGMENT_STRIPES, SEGMENT_BYTES // head.block_bytes))


def survives(code: Code, drives: Sequence[int], usable: Collection[int]) -> bool:
    """Return whether a codeword whose roles lie on these drives can be decoded from the usable ones."""
    out = [role for role, member in zip(code.drives, drives, strict=True) if member not in usable]
    return not out or code.survives(out)


def groups(head: Commit) -> list[Drives]:
    """Return the fixed groups, in role order: one outside a pool, and as many as fit in a clustered one."""
    members, width = [member.id for member in head.members], len(head.codes[head.code].drives)
    count = 1 if head.placement is None else len(members) // width
    return [tuple(members[start : start + width]) for start in range(0, count * width, width)]


def unconverted(head: Commit, segments: Iterable[Segment]) -> Iterator[Segment]:
    """Yield the segments that are not in the code of `head`, or not on that code's drives."""
    roles = None if head.placement else groups(head)[0]
    return (s for s in segments if s.code != head.code or roles not in (None, s.drives))


@dataclass
class Placer:
    """Places segments on fixed groups. Only the `usable` members take writes; `disks` are theirs."""

    head: Commit
    usable: Collection[int]
    domains: Domains = ()
    disks: Mapping[int, DiskSpace] = field(default_factory=dict)
    unplaced: Collection[int] = ()
    """The members whose failure domains are not known. They are used only if there are too few others."""

    def __post_init__(self) -> None:
        head = self.head
        self.code = load_code(head.codes[head.code])
        self.stripe_bytes = self.code.k * head.block_bytes
        """The data in a stripe."""
        self.block_bytes = head.block_bytes + self.code.n * CHECKSUM_BYTES
        """What a stripe puts on each of its drives: a block, and a row of the table of checksums."""
        self.record_bytes = 80 + (8 if head.placement == "declustered" else 1) * self.code.n
        """More than a segment adds to the catalog: its record twice, and the extent that it splits off."""
        self.drive_limit_bytes = head.drive_bytes
        """The most that a drive may hold in all."""

    @cached_property
    def _groups(self) -> list[Drives]:
        decodable = [group for group in groups(self.head) if survives(self.code, group, self.usable)]
        return [group for group in decodable if set(group).isdisjoint(self.unplaced)] or decodable

    @property
    def can_write(self) -> bool:
        """Whether a segment that is written to the usable members alone can be decoded."""
        return bool(self._groups)

    @property
    def avoids_absent_drives(self) -> bool:
        """Whether each new segment lies on usable members alone."""
        return all(member in self.usable for group in self._groups for member in group)

    def typical_drives(self) -> list[Drives]:
        """Return the drives of some stripes, such as an empty array would write."""
        return self._groups if self.domains else self._groups[:1]

    def narrowest(self, sizes: Mapping[int, int]) -> int:
        """Return the size of the smallest drive in the best choice of drives."""
        return max((min(sizes[member] for member in group) for group in self._groups), default=0)

    def lengths(self, sizes_bytes: Mapping[int, int]) -> Lengths:
        """Return the lengths of segments, where each member can hold so many bytes in all."""
        size_bytes = self.narrowest(sizes_bytes)
        share_bytes = max(size_bytes // 32, min(size_bytes // 16, _SMALL_SEGMENT_BYTES))
        full = max(1, min(longest_stripes(self.head), share_bytes // self.head.block_bytes))
        return Lengths(full, full, full)

    def segments_at_once(self) -> int:
        """Return how many segments must be written side by side to keep all the drives busy."""
        return min(MOST_AT_ONCE, len(self._groups))

    def count_segments(self, held: int, stripes: int, lengths: Lengths) -> float:
        """Return at most how many segments a member takes part in, for more `stripes` than it has `held`."""
        return stripes / lengths.full + 1

    def catalog_bytes(self, stripes: int, objects: float) -> int:
        """Return at most what so many stripes add to the catalog, if they lie in so many objects."""
        return min(stripes, ceil(objects / self.code.n)) * self.record_bytes

    def repair_room_bytes(self, allocation_bytes: int) -> int:
        """Return what each drive keeps free for rewriting an object, apart from `Lengths.longest`."""
        return 0

    def commitment(self) -> tuple[int, int]:
        """Return the stripes and the bytes of catalog that a drive must have room for when it joins."""
        return 0, 0

    def count_stripes(self, rooms: Rooms) -> int:
        """Return how many stripes fit."""
        return sum(min(rooms[member] for member in group) for group in self._groups)

    def count_stripes_at_need(self, rooms: Rooms) -> int:
        """Return how many stripes `place` finds room for, once `count_stripes` is used up too."""
        return self.count_stripes(rooms)

    def place(self, rooms: Rooms, left_bytes: Mapping[int, int], stripes: int) -> NewSegment | None:
        """Return a segment of up to `stripes`, where `count_stripes_at_need` is not 0.

        The members with most `left_bytes` go first.
        """
        group = min(
            (group for group in self._groups if all(rooms[member] for member in group)),
            key=lambda g: (sum(m not in self.usable for m in g), -min(left_bytes[m] for m in g)),
        )
        return self.new_segment(group, min(stripes, *(rooms[member] for member in group)))

    def new_segment(self, drives: Drives, stripes: int) -> NewSegment:
        """Return an empty segment on these drives."""
        return NewSegment(
            Segment(new_id(), self.head.code, self.code.k, drives, self.head.block_bytes), stripes
        )
