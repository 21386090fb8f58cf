"""The order in which `compact` and `convert` move segments, and how many go in each commit."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import chain

from entangle.space.pack_use import LiveBytes

_EXTENTS_PER_SEGMENT = 64
_USUAL_SEGMENTS = 2048
_SORTED_BITS = 8


def roughly_sorted(segment_ids: Iterable[int], key: Callable[[int], int]) -> "array[int]":
    """Sort identities by a number, to within 1% of it, which takes far less memory than an exact sort."""
    groups: dict[int, array[int]] = defaultdict(lambda: array("Q"))
    for segment_id in segment_ids:
        number = key(segment_id)
        dropped_bits = max(0, number.bit_length() - _SORTED_BITS)
        groups[number >> dropped_bits << dropped_bits].append(segment_id)
    return array("Q", chain.from_iterable(groups[number] for number in sorted(groups)))


def emptiest_on_top(segment_ids: Iterable[int], live: LiveBytes) -> "array[int]":
    """Return a stack of the segments to move. Each then frees room for the next, which needs more."""
    stack = roughly_sorted(segment_ids, lambda each: live.most_moved_bytes(each) - live.trimmed_bytes[each])
    stack.reverse()
    return stack


def next_batch(stack: "array[int]", live: LiveBytes, usual_bytes: int, most_bytes: int) -> list[int]:
    """Take the segments for one commit from the stack: the first, and more up to `usual_bytes` of data.

    A commit rewrites each entry that it touches, whole. So where files have many extents the batch goes on,
    up to `most_bytes`. Otherwise the work would grow with the square of a file's size.
    """
    batch: list[int] = []
    names: set[bytes] = set()
    batch_bytes = extra_extents = 0
    while stack:
        size_bytes = live.most_moved_bytes(stack[-1])
        is_costly = extra_extents > _EXTENTS_PER_SEGMENT * len(batch)
        limit_bytes = most_bytes if is_costly else min(usual_bytes, most_bytes)
        # Segments with nothing live go first and alone, as freeing them takes no room.
        if batch and size_bytes and (not batch_bytes or batch_bytes + size_bytes > limit_bytes):
            break
        if len(batch) >= _USUAL_SEGMENTS and not is_costly:
            break
        batch.append(stack.pop())
        batch_bytes += size_bytes
        extents = live.names(batch[-1])
        extra_extents += sum(count - 1 for name, count in extents.items() if name not in names)
        names.update(extents)
    return sorted(batch)  # In this order, looking them up reads each page of the catalog once.
