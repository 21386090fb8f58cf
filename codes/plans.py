"""`RepairPlan`, and the planner that each code keeps. Drives are indices until a plan names them."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial

from codes import field, least_reads, repair
from codes.light_checks import lightest_checks
from codes.racks import RackRepair, Racks, choose_recipe, split_by_rack
from codes.schedule import Schedule
from codes.short_repr import ShortRepr

_MOST_BRANCHES = 4_000
"""A search that cannot take more branches than this is run to its end. That covers codes of 14 drives."""
_PROOF_STEPS = 250_000
"""The budget of `RepairPlan.minimal`, a few tenths of a second."""


@dataclasses.dataclass(frozen=True, repr=False)
class RepairPlan(ShortRepr):
    """The blocks on `wanted` follow from those on `reads`."""

    wanted: tuple[str, ...]
    reads: tuple[str, ...]
    _schedule: Schedule
    _prove: Callable[[], bool] = dataclasses.field(default=bool, compare=False)
    _by_rack: tuple[RackRepair, ...] | None = None

    @cached_property
    def minimal(self) -> bool:
        """Whether it is proven that no plan reads fewer blocks. The proof is sought only when asked for."""
        return self._prove()

    @property
    def cross_rack_blocks(self) -> int | None:
        """The partial sums that go from one rack to another, or None if the plan was given no racks."""
        return None if self._by_rack is None else sum(part.cross_rack_blocks for part in self._by_rack)


def run_by_rack(plan: RepairPlan, blocks: Mapping[int, bytes]) -> tuple[dict[int, bytes], list[bytes]]:
    """Carry out a plan that was given racks. Return the wanted blocks by index, and the sums sent."""
    made: dict[int, bytes] = {}
    crossed: list[bytes] = []
    for part in plan._by_rack or ():
        results, sent = part.run(blocks)
        made.update(zip(part.wanted, results, strict=True))
        crossed += sent
    return made, crossed


@dataclasses.dataclass(frozen=True, eq=False)
class Planner:
    """Plans one code's repairs. It searches only as far as it must, since a degraded read waits for it."""

    drives: tuple[str, ...]
    rows: tuple[int, ...]
    k: int
    local_groups: tuple[tuple[int, ...], ...]
    read_floor: int
    """A number of reads that the repair of any lost block is known to need: k, if the code is MDS."""

    @cached_property
    def checks(self) -> list[int]:
        """A low-weight basis of the parity checks."""
        return repair.sparse_checks(self.rows, self.k)

    def plan(self, lost: Sequence[int], wanted: Sequence[int], racks: Racks | None) -> RepairPlan | None:
        """Return the cheapest plan found, or None if the survivors do not determine `wanted`."""
        recipes, proven = self._fewest(lost, wanted)
        if recipes is None:
            return None
        reads, by_rack = _reads(recipes), None
        if racks is not None:
            fewest, recipes = reads, [self._near(lost, drive, racks) for drive in wanted]
            reads, by_rack = _reads(recipes), split_by_rack(racks, dict(zip(wanted, recipes, strict=True)))
            proven = proven and len(reads) == len(fewest)
        return RepairPlan(
            tuple(self.drives[drive] for drive in wanted),
            tuple(self.drives[drive] for drive in reads),
            repair.schedule_over(reads, recipes),
            partial(bool, True) if proven else partial(self._is_least, lost, recipes),
            by_rack,
        )

    def _near(self, lost: Sequence[int], drive: int, racks: Racks) -> int:
        """Return the recipe for one decodable drive that crosses the fewest racks."""
        if drive not in lost:
            return field.unit(drive)
        (fewest,) = self._fewest(lost, [drive])[0] or [0]
        return choose_recipe(self.rows, racks, self._alive(lost), drive, fewest, self.read_floor == self.k)

    def _alive(self, lost: Sequence[int], first: Sequence[int] = ()) -> list[int]:
        return [drive for drive in dict.fromkeys([*first, *range(len(self.drives))]) if drive not in lost]

    def _fewest(self, lost: Sequence[int], wanted: Sequence[int]) -> tuple[list[int] | None, bool]:
        """Return recipes with the fewest reads found, if there are any, and whether none has fewer."""
        # Early drives are favoured, so a wanted block that survives is simply read.
        alive = self._alive(lost, wanted)
        if self.read_floor == self.k or set(wanted).isdisjoint(lost):
            return repair.recipes_from(self.rows, alive, wanted), self.read_floor == self.k or len(wanted) < 2
        recipes = self._from_checks(self._known_checks, alive, wanted)
        if recipes is None or _count(recipes) <= self.read_floor:
            return recipes, True
        checks = self._checks_without(lost)
        is_small = math.comb(_count(recipes) + len(checks), len(checks)) <= _MOST_BRANCHES
        steps = math.inf if is_small else repair.QUICK_STEPS + 8 * len(checks)
        recipes, proven = least_reads.search(recipes, checks, steps)
        # A family's local groups are its lightest checks, so those need no search.
        if not proven and not all(any(drive in group for group in self.local_groups) for drive in wanted):
            lighter = self._from_checks(self._light_checks, alive, wanted)
            recipes = min(recipes, lighter or recipes, key=_count)
        return recipes, proven

    def _from_checks(
        self, checks: Sequence[int], alive: Sequence[int], wanted: Sequence[int]
    ) -> list[int] | None:
        if len(wanted) == 1 and len(alive) == len(self.drives) - 1:
            return repair.lightest_recipe(checks, wanted[0])
        return repair.peeled_recipes(self.rows, checks, alive, wanted)

    @cached_property
    def _known_checks(self) -> list[int]:
        """The checks that take no search: the parities' own, a sparse basis, and the local groups'."""
        groups = (check for group in self.local_groups for check in repair.checks_among(self.rows, group))
        return list(dict.fromkeys([*repair.plain_checks(self.rows, self.k), *self.checks, *groups]))

    @cached_property
    def _light_checks(self) -> list[int]:
        found = filter(None, lightest_checks(self.checks, len(self.drives)))
        return list(dict.fromkeys([*self._known_checks, *found]))

    def _checks_without(self, lost: Iterable[int]) -> list[int]:
        checks = self.checks
        for drive in lost:
            checks = least_reads.eliminate(drive, (), checks)[1]
        return checks

    def _is_least(self, lost: Sequence[int], recipes: Sequence[int]) -> bool:
        best, complete = least_reads.search(recipes, self._checks_without(lost), _PROOF_STEPS)
        return complete and _count(best) == _count(recipes)


def _reads(recipes: Iterable[int]) -> list[int]:
    return field.support(least_reads.drives_used(recipes))


def _count(recipes: Iterable[int]) -> int:
    return least_reads.drives_used(recipes).bit_count()
