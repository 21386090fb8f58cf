"""Compare what drives list with what the catalog says they hold, with one listing in memory at a time.

Each side is summed to one hash for each drive. Only a drive whose sums differ needs a closer look.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from entangle.drives.listing import Listing
from entangle.format.records import Segment


class Inventory:
    """The objects that each member should hold of the segments that `each_segment` yields."""

    def __init__(self, each_segment: Callable[[], Iterator[Segment]]) -> None:
        self._each_segment = each_segment
        self._sums: Counter[int] = Counter()
        for segment in each_segment():
            first, others = (_hash(segment.name(p), segment.object_bytes) for p in (0, 1))
            for position, member in enumerate(segment.drives):
                self._sums[member] += others if position else first

    def matches(self, member: int, sizes: Mapping[str, int]) -> bool:
        """Return whether a listing has just the member's segments, each with the right size."""
        return self._sums[member] == sum(_hash(n, size) for n, size in sizes.items() if n.endswith(".seg"))

    def others(self, member: int, sizes: Mapping[str, int]) -> list[str]:
        """Return the names in a listing that are not of the member's segments."""
        if self.matches(member, sizes):
            return [name for name in sizes if not name.endswith(".seg")]
        rest = Listing(sizes)
        for segment in self._each_segment():
            if member in segment.drives:
                rest.pop(segment.name(segment.drives.index(member)), None)
        return list(rest)


def _hash(name: str, size_bytes: int) -> int:
    return hash(f"{name} {size_bytes}")
