"""Count the sets of drives that are fatal to at least one of several codewords.

A count is exact or too high, never too low.

A set of drives is a bit mask. The first drive has the highest bit, so among sets of one size, descending
masks are in lexicographic order of the drives.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from heapq import nlargest
from itertools import islice
from math import comb
from operator import itemgetter

from msgspec import Struct

from analysis.fatal_sets.codewords import Codeword
from analysis.fatal_sets.counting import QUICK_STEPS, convolve, count_fatal
from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from codes import Code

LISTED = 1000
"""The most fatal sets that are named."""

_STEPS = 1_000_000
"""The budget for exact counting, a fraction of a second. One step adds one set to the union."""

_STEPS_TO_FIND, _STEPS_TO_SEARCH = 30, 8
"""The cost, in those steps, of each minimal set found, and of each step that `MinimalSets` takes."""

_STEPS_FOR_ALL_PATTERNS, _LEAST_STEPS_FOR_ONE = 4 * QUICK_STEPS, 300
"""One budget for counting all patterns: a missing drive that plays every role makes very many of them."""

_TABLE_DRIVES = 22
"""Up to this many drives, a bitmap of all their subsets is small (512 KiB)."""


class FatalCounts(Struct, frozen=True):
    """`fatal[f]` counts the fatal sets of f drives: exactly up to `exact_up_to`, and as a bound beyond.

    `smallest` names up to `LISTED` of the smallest fatal sets; fewer, if the budget ran out first.
    """

    fatal: tuple[int, ...]
    exact_up_to: int
    smallest: tuple[tuple[str, ...], ...]

    @property
    def tolerates(self) -> int:
        """The number of drives that may fail, whichever they are."""
        return self.fatal.count(0) - 1

    @property
    def safe(self) -> list[int]:
        """The counts of the sets that are not fatal."""
        return [comb(len(self.fatal) - 1, size) - count for size, count in enumerate(self.fatal)]

    @property
    def smallest_exact(self) -> bool:
        """Whether the count of the smallest fatal sets is exact."""
        return self.exact_up_to > self.tolerates

    @property
    def exact(self) -> bool:
        """Whether every count is exact."""
        return self.exact_up_to >= len(self.fatal) - 1


def with_idle_drives(counts: Sequence[int], idle: int) -> tuple[int, ...]:
    """Extend counts of sets by size to `idle` more drives, whose failure changes nothing."""
    return convolve(counts, [comb(idle, size) for size in range(idle + 1)])


@lru_cache(maxsize=8)
def count_union(codewords: tuple[Codeword, ...], drives: tuple[str, ...]) -> FatalCounts:
    """Count the fatal sets among `drives`, which must include each drive with a block that is not erased."""
    if len(codewords) > 1:
        return _Union(codewords, drives).counts()
    (codeword,) = codewords
    code, left = codeword.code, codeword.code.n - len(codeword.erased)
    fatal = count_fatal(code, failed=codeword.erased)
    padded = _padded_as_fatal(fatal, left)
    size, smallest = padded.count(0), []
    with suppress(OutOfSteps):  # The count tells that there may be more.
        for roles in islice(MinimalSets(code, codeword.erased).of_size(size), min(LISTED, padded[size])):
            smallest.append(code.indices(roles))
    return FatalCounts(
        with_idle_drives(padded, len(drives) - left),
        len(drives) if len(fatal) > left else len(fatal) - 1,
        tuple(tuple(codeword.drives[role] for role in roles) for roles in sorted(smallest)),
    )


def _padded_as_fatal(fatal: Sequence[int], drives: int) -> list[int]:
    """Extend the counts to every size, by counting all sets of the missing sizes as fatal."""
    return [*fatal, *(comb(drives, size) for size in range(len(fatal), drives + 1))]


class _Pattern:
    """Codewords with one code and the same erased roles, which therefore have the same fatal sets of roles.

    A placement lists the drive's bit for each role of one codeword, and then a 0.
    """

    def __init__(self, code: Code, erased: frozenset[str], placements: list[list[int]], steps: int) -> None:
        self.code, self.placements = code, placements
        self.fatal = _padded_as_fatal(count_fatal(code, failed=erased, steps=steps), code.n - len(erased))
        self.search = MinimalSets(code, erased)

    def picker(self, roles: Iterable[str]) -> Callable[[list[int]], Iterable[int]]:
        """Return a function that gives these roles' bits in a placement."""
        # With a single index, itemgetter would return no tuple; so the final 0 is always picked too.
        return itemgetter(*map(self.code.index, roles), -1)


class _Union:
    """Counts exactly, from the smallest size up, until the budget is spent; and bounds the rest."""

    def __init__(self, codewords: Collection[Codeword], drives: Sequence[str]) -> None:
        self._bits = {drive: 1 << len(drives) - place for place, drive in enumerate(drives, 1)}
        placements = defaultdict(list)
        for each in codewords:
            placements[each.code, each.erased].append([*(self._bits.get(d, 0) for d in each.drives), 0])
        share = min(QUICK_STEPS, max(_STEPS_FOR_ALL_PATTERNS // len(placements), _LEAST_STEPS_FOR_ONE))
        self._patterns = [
            _Pattern(code, erased, places, share) for (code, erased), places in placements.items()
        ]
        self._steps = _STEPS
        self._smallest: set[int] = set()

    def counts(self) -> FatalCounts:
        drives = len(self._bits)
        exact = self._count_by_bitmap() if drives <= _TABLE_DRIVES else self._count_by_listing()
        saturated = exact[-1] == comb(drives, len(exact) - 1)
        fatal = _padded_as_fatal(exact, drives) if saturated else [*exact, *self._union_bound()[len(exact) :]]
        smallest = (
            tuple(drive for drive, bit in self._bits.items() if bit & found)
            for found in nlargest(LISTED, self._smallest)
        )
        return FatalCounts(tuple(fatal), drives if saturated else len(exact) - 1, tuple(smallest))

    def _union_bound(self) -> list[int]:
        """Return the sums of the codewords' counts. A set that is fatal to several is counted for each."""
        drives = len(self._bits)
        by_width: dict[int, list[int]] = {}
        for pattern in self._patterns:
            total = by_width.setdefault(len(pattern.fatal) - 1, [0] * len(pattern.fatal))
            total[:] = (
                was + len(pattern.placements) * n for was, n in zip(total, pattern.fatal, strict=True)
            )
        columns = zip(
            *(with_idle_drives(total, drives - width) for width, total in by_width.items()), strict=True
        )
        return [min(sum(column), comb(drives, size)) for size, column in enumerate(columns)]

    def _add_minimal(self, found: set[int], size: int) -> bool:
        """Add each codeword's minimal sets of this size. Return whether the budget sufficed."""
        self._smallest = self._smallest or found
        every = comb(len(self._bits), size)
        for pattern in self._patterns:
            if size >= len(pattern.fatal) or not pattern.fatal[size]:
                continue
            affordable = max(0, self._steps) // _STEPS_TO_FIND + 1
            pickers, allowance = [], pattern.search.steps_left
            try:
                for roles in islice(pattern.search.of_size(size), affordable):
                    pickers.append(pattern.picker(roles))
            except OutOfSteps:
                self._steps = -1  # The sets found so far are still worth naming.
            searched = allowance - pattern.search.steps_left
            self._steps -= _STEPS_TO_FIND * len(pickers) + _STEPS_TO_SEARCH * searched
            for bits in pattern.placements:
                found.update([sum(pick(bits)) for pick in pickers])
                self._steps -= len(pickers)
                if len(found) == every:
                    return True
                if self._steps < 0:
                    return False
        return True

    def _count_by_listing(self) -> list[int]:
        """Return exact counts within the budget. Each fatal set is minimal, or a smaller one plus a drive."""
        counts, drives = [0], len(self._bits)
        found: set[int] = set()
        while len(found) < comb(drives, len(counts) - 1):
            self._steps -= len(found) * drives
            if self._steps < 0:
                break
            found = {lost | bit for lost in found for bit in self._bits.values() if not lost & bit}
            if not self._add_minimal(found, len(counts)):
                break
            counts.append(len(found))
        return counts

    def _count_by_bitmap(self) -> list[int]:
        """Return exact counts within the budget, from a bitmap whose bit s says whether the set s is fatal.

        The minimal sets are marked first. One shift for each drive then marks all their supersets.
        """
        drives = len(self._bits)
        marks, reach = bytearray(2**drives // 8 + 1), 0
        while reach < drives and self._add_minimal(found := set[int](), reach + 1):
            reach += 1
            for lost in found:
                marks[lost >> 3] |= 1 << (lost & 7)
            if len(found) == comb(drives, reach):
                break
        table, of_size = int.from_bytes(marks, "little"), [1]
        without = (1 << 2 ** (drives - 1)) - 1  # A bitmap of the sets that lack the current drive.
        for bit in self._bits.values():
            table |= (table & without) << bit
            without ^= without << (bit >> 1)
        for bit in reversed(self._bits.values()):
            of_size = [old | new << bit for old, new in zip([*of_size, 0], [0, *of_size], strict=True)]
        return [(table & sets).bit_count() for sets in of_size[: reach + 1]]
