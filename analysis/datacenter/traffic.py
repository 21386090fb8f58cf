"""What the simulator needs of a code: its drives' positions, and the traffic to rebuild each chunk.

Traffic counts the chunks that cross racks. RS, DRC and LRC follow the published formulas; every other
code follows its own repair plans.
"""

import itertools
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.fatal_sets.minimal import MinimalSets, OutOfSteps
from analysis.fatal_sets.rank import check_columns
from codes import Code
from codes.structure import structure

_MAX_LISTED = 5_000

UNREAD, UNPLANNED = -1, 0


class Tables(NamedTuple):
    """A code as the kernels see it, by position.

    Plans form a tree. Plan p rebuilds position p when nothing else has failed. If a position that a
    plan reads has failed too, `detours[plan, position]` is the plan that avoids it as well.
    """

    single: NDArray[np.float64]
    checks: NDArray[np.uint8]
    fatal_sets: NDArray[np.int16]
    plan_traffic: NDArray[np.float64]
    detours: NDArray[np.int32]


def positions(code: Code) -> tuple[str, ...]:
    """Return the drives in the order in which they fill a stripe's racks."""
    data, parity = code.drives[: code.k], code.drives[code.k :]
    if structure(code.family).is_paired:
        return (*itertools.chain(*zip(data, parity, strict=False)), *parity[code.k :])
    groups = code.local_groups
    if not groups:
        return code.drives
    shared = [drive for drive in parity if not any(drive in group for group in groups)]
    return tuple(
        itertools.chain(*((*group, *shared[number :: len(groups)]) for number, group in enumerate(groups)))
    )


def _has_formula(code: Code) -> bool:
    """Return whether the code's repair traffic comes from a published formula, not from repair plans."""
    in_groups = {drive for group in code.local_groups for drive in group}
    has_parity_only_groups = len(in_groups) > code.k + len(code.local_groups)  # Unlike the published LRC.
    return structure(code.family).is_reed_solomon or (bool(in_groups) and not has_parity_only_groups)


@lru_cache(maxsize=16)
def weakest(code: Code) -> tuple[int, list[list[int]]]:
    """Return how many failures the code always survives, and the fatal sets of one more, as positions.

    The list is empty if it would be long, and then the number may be too low, which only costs time.
    """
    search, order = MinimalSets(code), positions(code)
    for survived in range(code.n - code.k):
        try:
            found = list(itertools.islice(search.of_size(survived + 1), _MAX_LISTED + 1))
        except OutOfSteps:
            return survived, []
        if found:
            return survived, [list(map(order.index, s)) for s in found] if len(found) <= _MAX_LISTED else []
    return code.n - code.k, []


def single_traffic(code: Code, racks: int, drc: bool = False, compat: bool = False) -> list[float]:
    """Return the traffic to rebuild each position of a stripe over `racks` racks, if it alone has failed."""
    order, width = positions(code), code.n // racks
    if drc:
        return [(racks - 1) / (racks - code.k * racks // code.n)] * code.n
    if not _has_formula(code):
        return [_planned(code, order, width, position, ())[0] for position in range(code.n)]
    traffic = dict.fromkeys(order, float(max(0, code.k - (width - 1))))
    for group in code.local_groups:
        for drive in group:
            near = set(_rack_of(order, width, order.index(drive))) - {drive}
            traffic[drive] = len(group) - 1 - len(near.intersection(group[:-1] if compat else group))
    return list(map(float, traffic.values()))


def partial_sum_traffic(code: Code, racks: int) -> int:
    """Return the chunks that cross racks when partial sums really rebuild one chunk of an MDS code."""
    order, width = positions(code), code.n // racks
    spread = [order[first : first + width] for first in range(0, code.n, width)]
    return code.repair_plan(order[:1], racks=spread).cross_rack_blocks or 0


def _rack_of(order: tuple[str, ...], width: int, position: int) -> tuple[str, ...]:
    return order[position - position % width :][:width]


def _planned(
    code: Code, order: tuple[str, ...], width: int, position: int, avoided: tuple[int, ...]
) -> tuple[float, list[int]]:
    """Return a plan's traffic and its row of `detours`. The stripe must be decodable."""
    wanted = order[position]
    if not code.survives([wanted]):  # An unprotected drive, whose first failure ends the iteration.
        return 0.0, [UNREAD] * code.n
    reads = set(code.repair_plan([wanted, *(order[other] for other in avoided)], [wanted]).reads)
    crossing = reads.difference(_rack_of(order, width, position))
    return float(len(crossing)), [UNPLANNED if drive in reads else UNREAD for drive in order]


class DetourPlanner:
    """Holds a code's `tables`, and grows their tree of plans as iterations ask for them."""

    def __init__(self, code: Code, racks: int, single: list[float]) -> None:
        self._code, self._order, self._width = code, positions(code), code.n // racks
        self._lock = threading.Lock()
        self._cases: list[tuple[int, tuple[int, ...]]] = []
        survived, fatal_sets = weakest(code)
        self.tables = Tables(
            np.array(single),
            check_columns(code)[[code.index(drive) for drive in self._order]],
            np.array(fatal_sets, np.int16).reshape(-1, survived + 1),
            np.zeros(0),
            np.zeros((0, code.n), np.int32),
        )
        for position in range(0 if _has_formula(code) else code.n):
            self.tables = self._with_plan(position, ())

    def add_detour(self, plan: int, position: int) -> None:
        """Plan the repair that `plan` does, without reading `position`."""
        with self._lock:
            if self.tables.detours[plan, position] != UNPLANNED:
                return
            wanted, avoided = self._cases[plan]
            tables = self._with_plan(wanted, (*avoided, position))
            tables.detours[plan, position] = len(self._cases) - 1
            self.tables = tables  # Other threads may be reading the old ones, so those never change.

    def _with_plan(self, position: int, avoided: tuple[int, ...]) -> Tables:
        traffic, detours = _planned(self._code, self._order, self._width, position, avoided)
        self._cases.append((position, avoided))
        return self.tables._replace(
            plan_traffic=np.append(self.tables.plan_traffic, traffic),
            detours=np.vstack([self.tables.detours, np.array(detours, np.int32)]),
        )
