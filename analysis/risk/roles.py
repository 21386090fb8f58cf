"""Give out a code's roles to drives, so that loss is least likely.

Drives with the same rates and domains are of one kind, and only the kind of drive in each role matters. A
search swaps roles to make the small fatal sets unlikely, which is quick to score. Its best results are then
judged by the whole model, and for a small code improved by it too. A wide code's choice may not be the best.
"""

import math
import random
from collections.abc import Sequence
from functools import cache
from itertools import combinations

from analysis.fatal_sets.codewords import Codeword
from analysis.fatal_sets.minimal import small_fatal_sets
from analysis.hardware.aliases import named_roles, unknown_drive
from analysis.hardware.description import (
    BLOCK_BYTES,
    Hardware,
    aliases_of,
    bad_block_probability,
    rates_of,
    with_defaults,
    with_names,
)
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.assess import NO_CHAIN, assess
from analysis.risk.repair_times import timed
from analysis.risk.system import System, full_stripes
from codes import Code

_MAX_SETS, _EXTRA_SIZES = 3000, 3
"""The fatal sets that are scored: the smallest, and those up to so many drives larger."""

_RESTARTS, _SWAPS_FOR_EACH_ROLE, _SCORINGS = 6, 150, 400_000
_SMALL_CODE, _MAX_JUDGED = 12, 200
_BETTER = 1 - 1e-6

_Order = tuple[int, ...]
"""For each role, the number of its drive."""


def by_role(code: Code, hardware: Hardware, years: float = 5.0) -> tuple[Hardware, dict[str, str]]:
    """Return the hardware with its drives named by their roles, and the role of each alias in it."""
    roles = assign_roles(code, hardware, years=years)
    return with_names(hardware, roles), roles


def roles_to_show(code: Code, roles: dict[str, str]) -> dict[str, str]:
    """Return the roles for a result. With no aliases each drive goes by its role, as Parquet needs a key."""
    return roles or dict(zip(code.drives, code.drives, strict=True))


def assign_roles(
    code: Code, hardware: Hardware, drives: Sequence[str] | None = None, years: float = 5.0
) -> dict[str, str]:
    """Return the role of each of the code's n `drives`, or of each drive that `hardware` names.

    A drive that is named by a role keeps it. The others take the roles in order, unless another way is safer.
    """
    if drives is None:
        fixed, aliases = named_roles(code, hardware), list(aliases_of(hardware))
    else:
        fixed, aliases = {name: name.upper() for name in drives if name.upper() in code.drives}, list(drives)
        for alias in aliases_of(hardware):
            if alias not in aliases:
                raise unknown_drive(alias, aliases, "the array")
    if len(fixed) == len(aliases):
        return fixed
    holders = {role: alias for alias, role in fixed.items()}
    others = iter(alias for alias in aliases if alias not in fixed)
    placed = [holders.get(role) or next(others, f"\0{role}") for role in code.drives]
    free = [number for number, role in enumerate(code.drives) if role not in holders]
    order = _Search(
        code,
        with_names(hardware, {alias: holders[role] for alias, role in fixed.items()}),
        placed,
        free,
        years,
    ).best()
    roles = {placed[drive]: role for drive, role in zip(order, code.drives, strict=True)} | fixed
    return {alias: roles[alias] for alias in aliases}


class _Search:
    """The search for the best order of `drives`, in which only the `free` roles may change hands."""

    def __init__(
        self, code: Code, hardware: Hardware, drives: list[str], free: list[int], years: float
    ) -> None:
        self._code, self._drives, self._free, self._years = code, drives, free, years
        self._hardware = hardware = _with_rates_for_domains(timed(hardware, [code]))
        self._stripes = full_stripes(hardware, drives)
        rates = [rates_of(hardware, drive) for drive in drives]
        self._domains = [
            (sum(1 << drives.index(drive) for drive in each.drives), _odds(each.afr, each.mttr_hours))
            for each in hardware.domains.values()
        ]
        traits = [(each, *(mask >> at & 1 for mask, _ in self._domains)) for at, each in enumerate(rates)]
        self._kinds = [traits.index(each) for each in traits]
        self._units = [
            [
                (1 << at, _odds(each.afr, each.mttr_hours)),
                *(unit for unit in self._domains if unit[0] >> at & 1),
            ]
            for at, each in enumerate(rates)
        ]
        bad = (bad_block_probability(each, BLOCK_BYTES, years * HOURS_PER_YEAR) for each in rates)
        self._unreadable = [min(1.0, self._stripes * chance) for chance in bad]
        self._all_down = cache(self._chance_all_down)
        self._judged: dict[_Order, float] = {}

    def best(self) -> _Order:
        """Return the safest order found; the given one, if no other is safer."""
        code = self._code
        given = tuple(range(code.n))
        if code.proven_tolerance == code.n - code.k or len({self._kinds[at] for at in self._free}) < 2:
            return given
        sets, chooser = list(small_fatal_sets(code, _EXTRA_SIZES, _MAX_SETS)), random.Random(0)
        found = [self._anneal(sets, chooser) for _ in range(_RESTARTS if code.n <= _SMALL_CODE else 2)]
        best = min(found, key=self._risk)
        while code.n <= _SMALL_CODE and len(self._judged) < _MAX_JUDGED:
            neighbour = min((_swapped(best, *pair) for pair in combinations(self._free, 2)), key=self._risk)
            if self._risk(neighbour) >= _BETTER * self._risk(best):
                break
            best = neighbour
        return self._in_given_order(best) if self._risk(best) < _BETTER * self._risk(given) else given

    def _in_given_order(self, order: _Order) -> _Order:
        """Return the equivalent order in which drives of one kind take their roles in turn."""
        waiting = {
            kind: iter([at for at in self._free if self._kinds[at] == kind]) for kind in set(self._kinds)
        }
        return tuple(
            next(waiting[self._kinds[at]]) if role in self._free else at for role, at in enumerate(order)
        )

    def _risk(self, order: _Order) -> float:
        if (key := tuple(self._kinds[at] for at in order)) not in self._judged:
            codeword = Codeword(self._code, tuple(self._drives[at] for at in order), frozenset())
            system = System({codeword: self._stripes}, codeword.drives, self._hardware, self._years)
            self._judged[key] = assess(system, NO_CHAIN).loss_probability
        return self._judged[key]

    def _anneal(self, sets: list[tuple[int, ...]], chooser: random.Random) -> _Order:
        """Swap roles at random. A swap that raises the score is kept ever more seldom."""
        order = list(range(self._code.n))
        touching = [{number for number, roles in enumerate(sets) if role in roles} for role in order]
        bits = [1 << at for at in order]
        survives = cache(lambda roles: self._code.survives(self._code.drives[role] for role in roles))

        def score(number: int) -> complex:
            return self._all_down(sum(map(bits.__getitem__, sets[number])), True)

        def whole_domains() -> complex:
            """Score the domains that are fatal alone, whose fatal sets may be too large to be listed."""
            held = (
                (tuple(r for r, bit in enumerate(bits) if bit & mask), odds) for mask, odds in self._domains
            )
            return sum(odds for roles, odds in held if not survives(roles))

        scores = [score(number).imag for number in range(len(sets))]
        current = lowest = sum(scores) + whole_domains().imag
        best = tuple(order)
        swaps = min(_SWAPS_FOR_EACH_ROLE * len(self._free), _SCORINGS // (1 + 2 * max(map(len, touching))))
        for swap in range(swaps):
            one, other = chooser.sample(self._free, 2)
            if self._kinds[order[one]] == self._kinds[order[other]]:
                continue
            bits[one], bits[other] = bits[other], bits[one]
            changed = scores.copy()
            for number in touching[one] ^ touching[other]:
                changed[number] = score(number).imag
            total = sum(changed) + whole_domains().imag
            if total <= current * math.exp(chooser.expovariate(1) * 0.003 ** (swap / swaps)):
                order[one], order[other], scores, current = order[other], order[one], changed, total
                if total < lowest:
                    best, lowest = tuple(order), total
            else:
                bits[one], bits[other] = bits[other], bits[one]
        return best

    def _chance_all_down(self, drives: int, one_may_be_unreadable: bool) -> complex:
        """Add up the ways in which units erase all these drives. The imaginary part is how often they do."""
        if not drives:
            return 1
        first = (drives & -drives).bit_length() - 1
        total = sum(
            odds * self._all_down(drives & ~mask, one_may_be_unreadable) for mask, odds in self._units[first]
        )
        if one_may_be_unreadable and self._unreadable[first]:
            total += self._unreadable[first] * self._all_down(drives ^ 1 << first, False)
        return total


def _odds(afr: float | None, mttr_hours: float | None) -> complex:
    """Return a unit's odds of being down, with its failure rate as a tiny imaginary part."""
    return (afr or 0) / HOURS_PER_YEAR * complex(mttr_hours or 0, 1e-12)


def _with_rates_for_domains(hardware: Hardware) -> Hardware:
    """Let a domain with no rate fail like a drive, so that the choice still avoids depending on it."""
    default = rates_of(hardware)
    domains = {
        name: {
            "drives": each.drives,
            "afr": default.afr if each.afr is None else each.afr,
            "mttr_hours": each.mttr_hours or default.mttr_hours,
        }
        for name, each in hardware.domains.items()
    }
    return with_defaults(hardware, domains=domains)


def _swapped(order: _Order, one: int, other: int) -> _Order:
    swapped = list(order)
    swapped[one], swapped[other] = order[other], order[one]
    return tuple(swapped)
