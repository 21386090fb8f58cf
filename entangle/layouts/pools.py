"""Pools, which have more drives than the code is wide: their drives' names, and where their segments go."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import accumulate
from math import log

from xxhash import xxh3_64_intdigest

from codes import Code
from entangle.errors import StoreError
from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.keys import HIGHEST_DRIVE
from entangle.format.records import Commit, Member, Placement, load_code
from entangle.layouts.domain_spread import Domains, Spreader, arrange
from entangle.layouts.placement import MOST_AT_ONCE, Drives, Lengths, NewSegment, Placer, Rooms, survives

_SEGMENTS_PER_DRIVE = 64
_EARLY_SEGMENTS = 16
_SMALL_BYTES = 8 << 20
_SEEK_BOUND_BYTES = 8 << 20
_SPEED_WITH_SEEKS = 0.93
_JITTER_SEGMENTS = 8
_SHUFFLES = 64
_MOST_NUMBER = 9999


def default_placement(code: Code, drives: int) -> Placement:
    """Return the safer placement for a new pool, of those that its number of drives allows.

    Declustering makes every set of drives fatal that is as big as the code's smallest fatal set, and in
    return speeds up the rebuild. That pays only for an MDS code, in which all such sets are fatal anyway.
    """
    is_mds = code.proven_tolerance == code.n - code.k
    return "declustered" if is_mds or drives % code.n else "clustered"


def count_declustered(rooms: Iterable[int], width: int) -> int:
    """Return how many stripes fit. A drive takes one block of each at most, so the biggest may not fill."""
    sums = list(accumulate(sorted(rooms)))
    return min(sums[-1 - big] // (width - big) for big in range(width))


def highest_number(head: Commit, catalog: Catalog) -> int:
    """Return the highest number in the name of any drive that a pool has had, retired ones included."""
    return max(catalog.number(HIGHEST_DRIVE), *(int(member.name[1:]) for member in head.members))


def new_names(head: Commit, catalog: Catalog, count: int) -> list[str]:
    """Return the names of a pool's next drives. That of a retired drive is not used again."""
    first = highest_number(head, catalog) + 1
    if first + count > _MOST_NUMBER + 1:
        raise StoreError(f"a pool's drives are named up to V{_MOST_NUMBER}, and those names are used up")
    return [f"V{number}" for number in range(first, first + count)]


def regrouped(head: Commit, domains: Domains) -> tuple[Member, ...]:
    """Return the members; in a clustered pool, so ordered that its groups survive each domain.

    New groups add fatal sets to those of the old, so this is for a pool that is empty or is to be rewritten.
    """
    if head.placement != "clustered":
        return head.members
    members = {member.id: member for member in head.members}
    return tuple(map(members.__getitem__, arrange(load_code(head.codes[head.code]), list(members), domains)))


class PoolPlacer(Placer):
    """Places segments on the fixed groups of a clustered pool.

    Segments start short and grow with the pool, as only many of them spread the work over all drives. They
    grow faster up to 8 MiB on each drive, below which a disk spends much of its time seeking.
    """

    def lengths(self, sizes_bytes: Mapping[int, int]) -> Lengths:
        full, block_bytes = super().lengths(sizes_bytes).full, self.head.block_bytes
        at_last = max(sizes_bytes.values()) // block_bytes // _SEGMENTS_PER_DRIVE
        used_bytes = max(member.segment_bytes for member in self.head.members)
        early_bytes = (
            min(_SEEK_BOUND_BYTES, used_bytes // _EARLY_SEGMENTS) if used_bytes >= _SMALL_BYTES else 0
        )
        next_bytes = max(used_bytes // _SEGMENTS_PER_DRIVE, min(early_bytes, at_last * block_bytes))
        stripes = max(1, min(full, next_bytes // block_bytes))
        return Lengths(full, stripes, max(stripes, min(full, at_last)))

    def count_segments(self, held: int, stripes: int, lengths: Lengths) -> float:
        added = _segments_holding(held + stripes, lengths.full) - _segments_holding(held, lengths.full)
        # Segments get shorter again as the last room is shared out.
        return min(stripes, added + 1 + lengths.longest.bit_length())


def _segments_holding(stripes: int, full: int) -> float:
    """Return an upper bound on the segments that hold a drive's first `stripes`, as they grow to `full`."""
    single, growing = 2 * _SEGMENTS_PER_DRIVE, (full + 1) * _SEGMENTS_PER_DRIVE
    if stripes <= single:
        return stripes
    while_growing = _SEGMENTS_PER_DRIVE * log(min(stripes, growing) / _SEGMENTS_PER_DRIVE - 1)
    return single + while_growing + max(0, stripes - growing) / full


class DeclusteredPlacer(PoolPlacer):
    """Chooses drives for each segment anew, so that no room is stranded on drives that cannot use it."""

    @cached_property
    def _pool(self) -> list[int]:
        """The members to choose from. Those that are unplaced or out take part only if too few are left."""
        members, width = self.head.members, self.code.n
        ranked = sorted(
            members, key=lambda m: (m.id not in self.usable, m.id in self.unplaced, m.segment_bytes)
        )
        count = max(width, sum(m.id in self.usable and m.id not in self.unplaced for m in ranked))
        chosen = {member.id for member in ranked[:count]}
        pool = [member.id for member in members if member.id in chosen]
        return pool if count > width or self._assign_roles(pool) else []

    @cached_property
    def _spreader(self) -> Spreader | None:
        return Spreader(self.code, self._pool, self.domains) if self._pool and self.domains else None

    @property
    def can_write(self) -> bool:
        return bool(self._pool)

    @property
    def avoids_absent_drives(self) -> bool:
        return all(member in self.usable for member in self._pool)

    def _random_keys(self, shuffle: int = 0) -> dict[int, int]:
        """Return a pseudorandom 64-bit key for each member, seeded so that placement is reproducible."""
        seed = self.head.segments_made + (shuffle << 48)
        return {m.id: xxh3_64_intdigest(i.to_bytes(2), seed=seed) for i, m in enumerate(self.head.members)}

    def _assign_roles(self, members: Iterable[int]) -> Drives:
        """Return the members in a random order that can be decoded, or () if none is found."""
        for keys in map(self._random_keys, range(_SHUFFLES)):
            drives = tuple(member for _, member in sorted((keys[m] % 2**44, m) for m in members))
            if survives(self.code, drives, self.usable):
                out = set(drives).difference(self.usable)
                return arrange(self.code, drives, self.domains, out) if self.domains else drives
        return ()

    def typical_drives(self) -> list[Drives]:
        pool, width = self._pool, self.code.n
        if self._spreader is None:
            return [tuple(pool[:width])]
        turns = (pool[first:] + pool[:first] for first in range(0, len(pool), width))
        return [self._assign_roles(self._spreader.choose(turn)) for turn in turns]

    def segments_at_once(self) -> int:
        def speed(segments: int) -> float:
            """The busiest drive sets the pace, and loses a little to seeks if it has several objects."""
            turns = -(-segments * self.code.n // len(self._pool))
            return segments / turns * (1 if turns == 1 else _SPEED_WITH_SEEKS)

        return max(range(1, MOST_AT_ONCE + 1), key=speed)

    def narrowest(self, sizes: Mapping[int, int]) -> int:
        return sorted(sizes[member] for member in self._pool)[-self.code.n] if self._pool else 0

    def count_stripes(self, rooms: Rooms) -> int:
        """Return how many stripes fit, with no fatal share in a guarded domain."""
        most = self._count_unguarded(rooms)
        return self._spreader.capacity(rooms, most) if self._spreader else most

    def count_stripes_at_need(self, rooms: Rooms) -> int:
        """Once `count_stripes` is used up, `place` ignores the guards.

        Without that, a full pool that is then told of its domains would have no room to shrink in.
        """
        guarded = self.count_stripes(rooms)
        if self._spreader is None:
            return guarded
        return guarded + self._count_unguarded({m: max(0, room - guarded) for m, room in rooms.items()})

    def _count_unguarded(self, rooms: Rooms) -> int:
        return count_declustered([rooms[member] for member in self._pool], self.code.n) if self._pool else 0

    def place(self, rooms: Rooms, left_bytes: Mapping[int, int], stripes: int) -> NewSegment | None:
        spreader, width = self._spreader if self.count_stripes(rooms) else None, self.code.n
        count = self.count_stripes if spreader else self._count_unguarded
        capacity = count(rooms)

        def strands_room(chosen: list[int], stripes: int) -> bool:
            after = {**rooms, **{member: rooms[member] - stripes for member in chosen}}
            return min(after.values()) < 0 or count(after) < capacity - stripes

        # Random jitter must exceed the imbalance of a few segments, or the same drives keep being grouped.
        # It fades as the pool fills, so that all drives keep room for the catalog to grow.
        jitter_bytes = min(_JITTER_SEGMENTS * stripes, self.narrowest(rooms) // 4) * self.head.block_bytes
        keys, stripes = self._random_keys(), min(stripes, capacity)
        preferred = sorted(self._pool, key=lambda m: (keys[m] * jitter_bytes >> 64) - left_bytes[m])
        chosen = spreader.choose(preferred) if spreader else preferred[:width]
        if strands_room(chosen, stripes):
            # One stripe on the roomiest drives never strands any room, unless domains have quotas.
            roomiest = sorted(self._pool, key=rooms.__getitem__, reverse=True)
            choices = spreader.fallbacks(roomiest, rooms, capacity) if spreader else [roomiest[:width]]
            chosen = next(each for each in choices if not strands_room(each, 1))
            stripes = bisect_left(range(1, stripes + 1), True, key=lambda n: strands_room(chosen, n))
        drives = self._assign_roles(chosen)
        return self.new_segment(drives, stripes) if drives else None
