"""Which names were in the pages of the catalog that have no good copy."""

from msgspec import Struct, field

from entangle.format.catalog.keys import OLD_VERSION, name_in
from entangle.format.catalog.runs import Gap
from entangle.text import plain


class NameRange(Struct, frozen=True, omit_defaults=True):
    """A lost page of the catalog held names between `first` and `last`, in byte order; None is no bound.

    Names in the range that are still listed were in other pages, and are not affected.
    """

    first: str | None
    last: str | None
    in_snapshots: bool = False
    """Whether the page held old versions, which only snapshots need."""

    def __str__(self) -> str:
        old = "old versions of " if self.in_snapshots else ""
        if self.first is not None and self.first == self.last:
            return f"{old}the name {plain(self.first)}"
        first = "the start" if self.first is None else plain(self.first)
        return f"{old}names between {first} and {'the end' if self.last is None else plain(self.last)}"


class NameLosses(Struct):
    """What a scan of names could not give."""

    gaps: set[Gap] = field(default_factory=set)
    replaced: set[bytes] = field(default_factory=set)
    """Names that a lost page replaced or removed, so that only an outdated entry is left."""
    doubtful: int = 0
    """The number of names withheld because a lost page with no guard may have replaced them."""

    def ranges(self) -> tuple[NameRange, ...]:
        """Return the gaps as ranges of names, neighbours joined."""
        joined: list[Gap] = []
        for gap in sorted(self.gaps):
            if joined and gap.start <= joined[-1].end and gap.start[0] == joined[-1].start[0]:
                gap = Gap(joined[-1].start, max(gap.end, joined.pop().end))
            joined.append(gap)
        return tuple(
            NameRange(name_in(gap.start), name_in(gap.end), gap.start.startswith(OLD_VERSION))
            for gap in joined
        )
