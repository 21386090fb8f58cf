"""Which members hold a striped segment. No member ever holds two blocks of a stripe."""

from collections.abc import Collection, Mapping

from xxhash import xxh3_64_intdigest

from entangle.format.records import Commit
from entangle.layouts.base import most_stripes

_SEGMENTS_PER_DRIVE = 64
_LOT_SEGMENTS = 8


def pool_stripes(head: Commit) -> int:
    """Return the length of a pool's next segment.

    Segments start short and grow with the pool, as only many of them spread a rebuild over all drives.
    """
    stripes = max(member.segment_bytes for member in head.members) // head.block_bytes
    return max(1, min(most_stripes(head), stripes // _SEGMENTS_PER_DRIVE))


def groups(head: Commit, width: int) -> list[tuple[int, ...]]:
    """Return the fixed groups, in role order: one outside a pool, and as many as fit in a clustered one."""
    members = [member.id for member in head.members]
    count = 1 if head.placement is None else len(members) // width
    return [tuple(members[start : start + width]) for start in range(0, count * width, width)]


def choices(
    head: Commit, width: int, usable: Collection[int], cramped: Collection[int] = ()
) -> list[tuple[int, ...]]:
    """Return the places for the next segment, best first: whole, with room, and least used."""
    used = {member.id: member.segment_bytes for member in head.members}
    if head.placement != "declustered":
        return sorted(
            groups(head, width),
            key=lambda group: (
                sum(member not in usable for member in group),
                any(member in cramped for member in group),
                max(used[member] for member in group),
            ),
        )
    # A shuffle that depends only on the count of segments, so that equal histories place alike.
    lots = {
        member: xxh3_64_intdigest(index.to_bytes(2), seed=head.segments_made) / 2**64
        for index, member in enumerate(used)
    }
    # The lot outweighs several segments of use. With less, the same drives would keep meeting.
    jitter_bytes = _LOT_SEGMENTS * pool_stripes(head) * head.block_bytes
    ranked = sorted(used, key=lambda m: (m not in usable, m in cramped, used[m] + lots[m] * jitter_bytes))
    return [tuple(sorted(ranked[:width], key=lambda member: lots[member] * 2**20 % 1))]


def capacity(head: Commit, width: int, rooms: Mapping[int, int]) -> int:
    """Return how many stripes fit, given how many blocks each member has room for."""
    if head.placement != "declustered":
        return sum(min(rooms[member] for member in group) for group in groups(head, width))
    # A member takes one block of a stripe at most, so the biggest ones may never fill.
    sizes = sorted(rooms.values(), reverse=True)
    return min(sum(sizes[big:]) // (width - big) for big in range(width))
