"""Which members hold a striped segment. No member ever holds two blocks of a stripe.

`rooms` is the number of blocks that each member has room for. `domain_spread` keeps failure domains apart.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import accumulate
from math import log

from xxhash import xxh3_64_intdigest

from entangle.errors import StoreError
from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.keys import HIGHEST_DRIVE
from entangle.format.records import Commit, Member, Segment, load_code
from entangle.layouts.domain_spread import Domains, Spreader, arrange

SEGMENTS_PER_DRIVE = 64
_EARLY_SEGMENTS = 16
_SMALL_BYTES = 8 << 20
_SEEK_BOUND_BYTES = 1 << 20
_JITTER_SEGMENTS = 8
_SHUFFLES = 64
_MOST_NUMBER = 9999

Drives = tuple[int, ...]


def pool_stripes(head: Commit, most_stripes: int, full_stripes: int) -> int:
    """Return the length of a pool's next segment. `full_stripes` is what that will be once it is full.

    Segments start short and grow with the pool, as only many of them spread a rebuild over all drives.
    They grow faster up to 1 MiB on each drive, below which a disk spends more time seeking than moving data.
    """
    used_bytes = max(member.segment_bytes for member in head.members)
    early_bytes = min(_SEEK_BOUND_BYTES, used_bytes // _EARLY_SEGMENTS) if used_bytes >= _SMALL_BYTES else 0
    stripes = max(used_bytes // SEGMENTS_PER_DRIVE, min(early_bytes, full_stripes * head.block_bytes))
    return max(1, min(most_stripes, stripes // head.block_bytes))


def pool_segments(stripes: int, most_stripes: int) -> float:
    """Return an upper bound on the segments that hold a drive's first `stripes`, given `pool_stripes`."""
    single, growing = 2 * SEGMENTS_PER_DRIVE, (most_stripes + 1) * SEGMENTS_PER_DRIVE
    if stripes <= single:
        return stripes
    while_growing = SEGMENTS_PER_DRIVE * log(min(stripes, growing) / SEGMENTS_PER_DRIVE - 1)
    return single + while_growing + max(0, stripes - growing) / most_stripes


def highest_number(head: Commit, catalog: Catalog) -> int:
    """Return the highest number in the name of any drive that a pool has had, retired ones included."""
    return max(catalog.number(HIGHEST_DRIVE), *(int(member.name[1:]) for member in head.members))


def new_names(head: Commit, catalog: Catalog, count: int) -> list[str]:
    """Return the names of a pool's next drives. That of a retired drive is not used again."""
    first = highest_number(head, catalog) + 1
    if first + count > _MOST_NUMBER + 1:
        raise StoreError(f"a pool's drives are named up to V{_MOST_NUMBER}, and those names are used up")
    return [f"V{number}" for number in range(first, first + count)]


def groups(head: Commit, width: int) -> list[Drives]:
    """Return the fixed groups, in role order: one outside a pool, and as many as fit in a clustered one."""
    members = [member.id for member in head.members]
    count = 1 if head.placement is None else len(members) // width
    return [tuple(members[start : start + width]) for start in range(0, count * width, width)]


def unconverted(head: Commit, segments: Iterable[Segment]) -> Iterator[Segment]:
    """Yield the segments that are not in the code of `head`, or not on that code's drives."""
    roles = None if head.placement else groups(head, len(head.codes[head.code].drives))[0]
    return (s for s in segments if s.code != head.code or roles not in (None, s.drives))


def regrouped(head: Commit, domains: Domains) -> tuple[Member, ...]:
    """Return the members; in a clustered pool, so ordered that its groups survive each domain.

    New groups add fatal sets to those of the old, so this is for a pool that is empty or is to be rewritten.
    """
    if head.placement != "clustered":
        return head.members
    members = {member.id: member for member in head.members}
    return tuple(map(members.__getitem__, arrange(load_code(head.codes[head.code]), list(members), domains)))


class Placer:
    """Chooses drives for the next segment, so that no room is stranded on drives that cannot use it."""

    def __init__(self, head: Commit, usable: Collection[int], domains: Domains = ()) -> None:
        self._head, self._usable, self._domains = head, usable, domains
        self._spreader: Spreader | None = None
        self._code = load_code(head.codes[head.code])
        self._width = self._code.n
        self._groups: list[Drives] = []
        self._pool: list[int] = []
        if head.placement != "declustered":
            self._groups = list(filter(self._decodable, groups(head, self._width)))
            return
        # Members that are out take part only if too few others are left for a stripe.
        ranked = sorted(head.members, key=lambda member: (member.id not in usable, member.segment_bytes))
        count = max(self._width, sum(member.id in usable for member in ranked))
        chosen = {member.id for member in ranked[:count]}
        self._pool = [member.id for member in head.members if member.id in chosen]
        if count == self._width and not self._assign_roles(self._pool):
            self._pool = []
        if self._pool and domains:
            self._spreader = Spreader(self._code, self._pool, domains)

    @property
    def can_write(self) -> bool:
        """Whether a segment that is written to the usable members alone can be decoded."""
        return bool(self._groups or self._pool)

    def _decodable(self, drives: Drives) -> bool:
        out = [
            role for role, member in zip(self._code.drives, drives, strict=True) if member not in self._usable
        ]
        return not out or self._code.survives(out)

    def _random_keys(self, shuffle: int = 0) -> dict[int, int]:
        """Return a pseudorandom 64-bit key for each member, seeded so that placement is reproducible."""
        seed = self._head.segments_made + (shuffle << 48)
        return {m.id: xxh3_64_intdigest(i.to_bytes(2), seed=seed) for i, m in enumerate(self._head.members)}

    def _assign_roles(self, members: Iterable[int]) -> Drives:
        """Return the members in a random order that can be decoded, or () if none is found."""
        for keys in map(self._random_keys, range(_SHUFFLES)):
            drives = tuple(member for _, member in sorted((keys[m] % 2**44, m) for m in members))
            if self._decodable(drives):
                out = set(drives).difference(self._usable)
                return arrange(self._code, drives, self._domains, out) if self._domains else drives
        return ()

    def samples(self) -> list[Drives]:
        """Return a few choices of drives that are typical while every drive has room."""
        if self._spreader is None:
            return self._groups or [self._assign_roles(self._pool[: self._width])]
        turns = (self._pool[first:] + self._pool[:first] for first in range(0, len(self._pool), self._width))
        return [self._assign_roles(self._spreader.choose(turn)) for turn in turns]

    def narrowest(self, sizes: Mapping[int, int]) -> int:
        """Return the size of the smallest drive in the best choice of drives."""
        if self._pool:
            return sorted(sizes[member] for member in self._pool)[-self._width]
        return max((min(sizes[member] for member in group) for group in self._groups), default=0)

    def capacity(self, rooms: Mapping[int, int]) -> int:
        """Return how many stripes fit, with no fatal share in a guarded domain."""
        most = self._unguarded_capacity(rooms)
        return self._spreader.capacity(rooms, most) if self._spreader else most

    def capacity_at_need(self, rooms: Mapping[int, int]) -> int:
        """Return how many stripes `place` finds room for: once `capacity` is used up, it ignores the guards.

        Without that, a full pool that is then told of its domains would have no room to shrink in.
        """
        guarded = self.capacity(rooms)
        if self._spreader is None:
            return guarded
        return guarded + self._unguarded_capacity({m: max(0, room - guarded) for m, room in rooms.items()})

    def _unguarded_capacity(self, rooms: Mapping[int, int]) -> int:
        if not self._pool:
            return sum(min(rooms[member] for member in group) for group in self._groups)
        # A member takes one block of a stripe at most, so the biggest ones may never fill.
        sums = list(accumulate(sorted(rooms[member] for member in self._pool)))
        return min(sums[-1 - big] // (self._width - big) for big in range(self._width))

    def place(
        self, rooms: Mapping[int, int], left_bytes: Mapping[int, int], target: int
    ) -> tuple[Drives, int]:
        """Return the drives, and up to `target` stripes; 0 if full. Those with most `left_bytes` go first."""
        spreader = self._spreader if self.capacity(rooms) else None
        capacity_of = self.capacity if spreader else self._unguarded_capacity
        if not (capacity := capacity_of(rooms)):
            return (), 0
        if not self._pool:
            group = min(
                (group for group in self._groups if all(rooms[member] for member in group)),
                key=lambda g: (sum(m not in self._usable for m in g), -min(left_bytes[m] for m in g)),
            )
            return group, min(target, *(rooms[member] for member in group))

        def strands_room(chosen: list[int], stripes: int) -> bool:
            after = {**rooms, **{member: rooms[member] - stripes for member in chosen}}
            return min(after.values()) < 0 or capacity_of(after) < capacity - stripes

        # Random jitter must exceed the imbalance of a few segments, or the same drives keep being grouped.
        # It fades as the pool fills, so that all drives keep room for the catalog to grow.
        jitter_bytes = min(_JITTER_SEGMENTS * target, self.narrowest(rooms) // 4) * self._head.block_bytes
        keys, stripes = self._random_keys(), min(target, capacity)
        preferred = sorted(self._pool, key=lambda m: (keys[m] * jitter_bytes >> 64) - left_bytes[m])
        chosen = spreader.choose(preferred) if spreader else preferred[: self._width]
        if strands_room(chosen, stripes):
            # One stripe on the roomiest drives never strands any room, unless domains have quotas.
            roomiest = sorted(self._pool, key=rooms.__getitem__, reverse=True)
            choices = spreader.fallbacks(roomiest, rooms, capacity) if spreader else [roomiest[: self._width]]
            chosen = next(each for each in choices if not strands_room(each, 1))
            stripes = bisect_left(range(1, stripes + 1), True, key=lambda n: strands_room(chosen, n))
        drives = self._assign_roles(chosen)
        return drives, stripes if drives else 0
