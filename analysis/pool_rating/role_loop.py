"""The event loop for a clustered group whose code is not MDS, where it matters which drives have failed.

It follows each drive, and asks the code itself about each set of failed ones: whether it is fatal, what its
repair reads, and what it loses. Time is in units of one drive's read time.
"""

import math
from functools import cache
from typing import Any, NamedTuple

from analysis.fatal_sets.lost_data import undecodable_data
from analysis.laws.distributions import Law
from analysis.risk.pool import Pool
from codes import Code

Run = tuple[float, int, int, float]
"""The time of the loss, the rebuilds started, the failures, and the share of the data lost to failures."""


class _State(NamedTuple):
    """What follows from a survived set of failed drives."""

    repair_time: float
    hazard: float
    """−ln of the chance that no stripe is lost to bad blocks."""


class RoleLoop:
    """Repairs run side by side, each at the pace that all the failed drives' reads allow."""

    def __init__(self, pool: Pool, code: Code, lifetime: Law) -> None:
        self._pool, self._code, self._lifetime = pool, code, lifetime
        self._state = cache(self._find_state)

    def _find_state(self, failed: frozenset[int]) -> _State | None:
        pool, names = self._pool, [self._code.drives[role] for role in failed]
        if not self._code.survives(names):
            return None
        reads = len(self._code.repair_plan(names).reads) if pool.network_bytes_per_second else 1
        return _State(pool.fill_hours(reads) / pool.read_hours, self._hazard(failed))

    def _hazard(self, failed: frozenset[int]) -> float:
        if not self._pool.bad_block:
            return 0.0
        import numpy as np

        from analysis.fatal_sets.decision_diagram import diagram_of

        erased = np.full((self._code.n, 1), self._pool.bad_block)
        erased[list(failed)] = 1
        loss = min(float(diagram_of(self._code).loss(erased)[0]), 1 - 1e-16)
        return -math.log1p(-loss) * self._pool.capacity_bytes / self._pool.block_bytes

    def run_to_loss(self, rng: Any, allowance: Any) -> Run:
        """Run from new drives until a loss. The time is nan if the failures pass `allowance[0]`."""
        pool = self._pool
        life = pool.mttf_hours / pool.read_hours
        deaths = [life * self._lifetime.draw(rng) for _ in range(pool.width)]
        work: dict[int, float] = {}  # For each failed drive, the share of its repair that is left.
        state = _State(1.0, 0.0)
        now, rebuilds, failures, rebuilding = 0.0, 0, 0, False
        while failures <= allowance[0]:
            death = min(deaths)
            repair = now + min(work.values()) * state.repair_time if rebuilding else math.inf
            if rebuilding:
                done = min(work.values()) if repair <= death else (death - now) / state.repair_time
                work = {role: left - done for role, left in work.items()}
            now = min(death, repair)
            if repair <= death:
                for role in [role for role, left in work.items() if left <= 0]:
                    del work[role]
                    deaths[role] = now + life * self._lifetime.draw(rng)
                rebuilding = bool(work)
                state = (self._state(frozenset(work)) if work else None) or _State(1.0, 0.0)
                continue
            role, failures = deaths.index(death), failures + 1
            deaths[role], work[role] = math.inf, pool.repair_time.draw(rng)
            known_good = state.hazard if rebuilding else 0.0
            if not rebuilding and len(work) > pool.lazy:  # The drives that waited are rebuilt in one pass.
                work, rebuilding, rebuilds = dict.fromkeys(work, work[role]), True, rebuilds + 1
            if (wider := self._state(frozenset(work))) is None:
                lost = undecodable_data(self._code, sum(1 << role for role in work))
                return now, rebuilds, failures, lost / self._code.k
            state = wider
            if rebuilding and state.hazard and rng.standard_exponential() < state.hazard - known_good:
                return now, rebuilds, failures, 0.0
        return math.nan, rebuilds, failures, 0.0
