"""List minimal fatal sets lazily, in pure Python.

In a fatal set, no parity check can recover the first drive. So while some check contains that drive and no
other failed one, the set needs one more of that check's drives. The search branches on the check with the
fewest drives, which for a chain leaves two choices at each step.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations, islice

from analysis.errors import Refused
from codes import Code, field


class OutOfSteps(Refused):
    """The search used up its budget. The sets that it gave until then are right."""


class MinimalSets:
    """The minimal fatal sets among the drives that `failed` leaves, within one budget for all sizes."""

    def __init__(self, code: Code, failed: Iterable[str] = (), steps: int = 60_000) -> None:
        self._code = code
        self.steps_left = steps
        self._lost = code.indices(failed)
        self._lost_span = field.Span(code.check_columns[drive] for drive in self._lost)

    @cached_property
    def _checks_of(self) -> list[set[int]]:
        """The checks that hold each drive. An MDS code needs none, which saves building its matrix."""
        checks_of: list[set[int]] = [set() for _ in self._code.drives]
        for number, check in enumerate(self._code.checks):
            for drive in field.support(check):
                checks_of[drive].add(number)
        return checks_of

    def of_size(self, size: int) -> Iterator[tuple[str, ...]]:
        """Yield each set of `size` drives once, in a fixed order. Raise `OutOfSteps` past the budget."""
        code, lost = self._code, self._lost
        proven, parities = code.proven_tolerance, code.n - code.k
        left = [drive for drive in range(code.n) if drive not in lost]
        found: Iterable[Iterable[int]]
        if len(self._lost_span) < len(lost):
            found = [()] if size == 0 else []
        elif size == 0 or not proven < len(lost) + size <= parities + 1:
            found = []
        else:
            found = combinations(left, size) if proven == parities else self._search(left, size)
        for drives in found:
            yield tuple(code.drives[drive] for drive in sorted(drives))

    def _search(self, left: list[int], size: int) -> Iterator[tuple[int, ...]]:
        rows: list[int] = []
        met: set[int] = set()
        for drive in self._lost:
            rows, met = self._erase(rows, met, drive)
        allowed = sum(map(field.unit, left))
        for first in left:
            allowed ^= field.unit(first)
            yield from self._extend((first,), *self._meet(rows, met, first), allowed, size - 1)

    def _meet(self, rows: list[int], met: set[int], drive: int) -> tuple[list[int], set[int]]:
        """Add the checks that contain this drive. Checks with no failed drive are left out, to save work."""
        new = self._checks_of[drive] - met
        return rows + [self._code.checks[number] for number in sorted(new)], met | new

    def _erase(self, rows: list[int], met: set[int], drive: int) -> tuple[list[int], set[int]]:
        """Combine the checks so that none holds the drive."""
        rows, met = self._meet(rows, met, drive)
        pivot, *holding = sorted((row for row in rows if field.at(row, drive)), key=int.bit_count)
        pivot = field.scale(pivot, field.inverse(field.at(pivot, drive)))
        cleared = [row ^ field.scale(pivot, field.at(row, drive)) for row in holding]
        return cleared + [row for row in rows if not field.at(row, drive)], met

    def _extend(
        self, chosen: tuple[int, ...], rows: list[int], met: set[int], allowed: int, room: int
    ) -> Iterator[tuple[int, ...]]:
        self.steps_left -= 1 + len(rows) // 4
        if self.steps_left < 0:
            raise OutOfSteps(f"{self._code} has too many sets to search for the minimal fatal ones")
        solving = [field.indicator(row) & allowed for row in rows if field.at(row, chosen[0])]
        if not solving or not room:
            if not solving and not room and self._needs_all(chosen):
                yield chosen
            return
        choices = min(solving, key=int.bit_count)
        if room == 1:  # The last drive has to spoil every check that is left.
            for drives in solving:
                choices &= drives
        for drive in field.support(choices):
            allowed ^= field.unit(drive)
            yield from self._extend((*chosen, drive), *self._erase(rows, met, drive), allowed, room - 1)

    def _needs_all(self, chosen: tuple[int, ...]) -> bool:
        """Return whether the one dependence among these drives' columns involves each of them."""
        columns, span = self._code.check_columns, self._lost_span.copy()
        for position, drive in enumerate(chosen[1:]):
            span.add(columns[drive], field.unit(position))
        return field.weight(span.reduce(columns[chosen[0]])[1]) == len(chosen) - 1


def small_fatal_sets(
    code: Code, extra_sizes: int, most: int, steps: int = 60_000
) -> Iterator[tuple[int, ...]]:
    """Yield up to `most` sets of positions: the smallest, and those up to `extra_sizes` larger."""
    search, room, sizes = MinimalSets(code, steps=steps), most, 0
    try:
        for size in range(code.proven_tolerance + 1, code.n - code.k + 2):
            for roles in islice(search.of_size(size), room):
                room -= 1
                yield code.indices(roles)
            sizes += room < most
            if sizes > extra_sizes:
                return
    except OutOfSteps:
        return  # The sets so far are the smallest, which matter most.
