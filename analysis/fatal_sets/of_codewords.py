"""The fatal sets of many codewords together: data is lost if any one of them is.

Codewords that share drives form a group. Groups have no drive in common, so each is counted alone.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from analysis.fatal_sets.codewords import (
    Codeword,
    connected_groups,
    drives_with_blocks,
    single_points_of_failure,
    without_redundant,
)
from analysis.fatal_sets.counting import convolve
from analysis.fatal_sets.union import LISTED, FatalCounts, count_union, with_idle_drives


@dataclass(frozen=True)
class ConnectedGroup:
    """Codewords that are connected by shared drives, and those of their `drives` that can still fail."""

    codewords: tuple[Codeword, ...]
    drives: tuple[str, ...]

    @property
    def counts(self) -> FatalCounts:
        """The fatal sets among the drives."""
        return count_union(self.codewords, self.drives)


class FatalSets:
    """The fatal sets of `codewords` that lie on `drives`, of which some are `missing`.

    `present` are the drives that can still fail, and `codewords` the fewest that have the same fatal sets.

    A codeword that cannot be decoded is taken to have lost nothing of value so far, and each drive that it
    has left counts as fatal. Then `has_undecodable` is true, and the counts are upper bounds.
    """

    def __init__(
        self, codewords: Collection[Codeword], drives: Sequence[str], missing: Collection[str] = ()
    ) -> None:
        self._order = order = {drive: place for place, drive in enumerate(drives)}
        in_use = drives_with_blocks(codewords) if missing else ()
        self.present = [drive for drive in drives if drive not in missing or drive in in_use]
        kept = without_redundant(codewords, order)
        undecodable = [each for each in kept if not each.decodable]
        kept += without_redundant(
            (stand_in for each in undecodable for stand_in in single_points_of_failure(each, self.present)),
            order,
        )
        self.has_undecodable = bool(undecodable)
        self.codewords = [each for each in kept if each.decodable]
        self.groups = []
        for group in connected_groups(self.codewords):
            used = {drive for each in group for drive in each.drives}
            self.groups.append(
                ConnectedGroup(tuple(group), tuple(drive for drive in self.present if drive in used))
            )

    @cached_property
    def counts(self) -> FatalCounts:
        """The fatal sets among the drives that are present."""
        groups, drives = [group.counts for group in self.groups], len(self.present)
        safe: Sequence[int] = (1,)  # The sets that every group survives.
        for each in groups:
            safe = convolve(each.safe, safe)
        safe = with_idle_drives(safe, drives + 1 - len(safe))
        tolerates = min(each.tolerates for each in groups)
        place = self._order.__getitem__
        smallest = [
            tuple(sorted(found, key=place))
            for each in groups
            if each.tolerates == tolerates
            for found in each.smallest
        ]
        return FatalCounts(
            tuple(math.comb(drives, size) - ways for size, ways in enumerate(safe)),
            min((each.exact_up_to for each in groups if not each.exact), default=drives),
            tuple(sorted(smallest, key=lambda found: list(map(place, found)))[:LISTED]),
        )
