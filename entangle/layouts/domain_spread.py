"""Spread a stripe over failure domains, so that the loss of one domain leaves it decodable.

A domain may hold at most `quota` blocks of a stripe, and their roles must be a set that the code survives.
Some disjoint domains are *guarded*: their quota always holds, and room that only a breach of it could use
does not count as free. The others overlap those or are too big to spare, and are spared where they can be.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from random import Random

from codes import Code, field

Domains = tuple[frozenset[int], ...]
"""The members of each failure domain, the likeliest to fail first."""

_SWAPS_PER_ROLE = 40
_SELECTIONS = 16


@lru_cache(maxsize=1 << 14)
def _undecodable(code: Code, roles: frozenset[int]) -> int:
    """Return how many of these roles would have to come back for the code to decode."""
    if len(roles) <= code.proven_tolerance or code.proven_tolerance == code.n - code.k:
        return max(0, len(roles) - code.proven_tolerance)  # This needs no matrix, which is slow to build.
    return len(roles) - len(field.Span(code.check_columns[role] for role in roles))


def is_fatal(code: Code, drives: Sequence[int], domain: Collection[int]) -> bool:
    """Return whether a domain holds a fatal share of a stripe, whose roles lie on `drives` in order."""
    return bool(_undecodable(code, frozenset(role for role, m in enumerate(drives) if m in domain)))


def arrange(
    code: Code, members: Sequence[int], domains: Iterable[frozenset[int]], out: Collection[int] = ()
) -> tuple[int, ...]:
    """Reorder the members, whole stripes of them, so that as few domains as can be hold a fatal share of one.

    It is a local search by swaps, seeded by the order given. Before all else, the roles of the members that
    are `out` are a set that the code survives.
    """
    order, stripes = list(members), range(0, len(members) - code.n + 1, code.n)
    most = len(stripes) * (code.n - code.k) + len(order) % code.n
    # A domain that is fatal in any order is left out, or the search would go on for nothing.
    sets = [
        each for domain in domains if code.proven_tolerance < len(each := domain.intersection(order)) <= most
    ]
    weights = dict.fromkeys(sets, 1) | {frozenset(out).intersection(order): 1 + code.n * len(sets)}

    def cost(domain: frozenset[int]) -> tuple[int, int]:
        """Return the blocks that its loss would leave undecodable, and how crowded it is. Both are bad."""
        shares = [frozenset(r for r in range(code.n) if order[first + r] in domain) for first in stripes]
        lost = sum(_undecodable(code, share) for share in shares)
        return weights[domain] * lost, sum(len(share) ** 2 for share in shares)

    def total(costs: Iterable[tuple[int, int]]) -> tuple[int, ...]:
        return tuple(map(sum, zip((0, 0), *costs, strict=True)))

    costs, random = {domain: cost(domain) for domain in weights}, Random(hash(tuple(order)))
    for _ in range(_SWAPS_PER_ROLE * len(order)):
        if not (fatal := [domain for domain in costs if costs[domain][0]]):
            break
        one, other = order.index(random.choice(sorted(random.choice(fatal)))), random.randrange(len(order))
        touched = [domain for domain in costs if (order[one] in domain) != (order[other] in domain)]
        order[one], order[other] = order[other], order[one]
        after = {domain: cost(domain) for domain in touched}
        if total(after.values()) <= total(map(costs.__getitem__, touched)):
            costs |= after
        else:
            order[one], order[other] = order[other], order[one]
    return tuple(order)


@lru_cache(maxsize=64)
def quota(code: Code) -> int:
    """Return the largest size of parts into which the roles can be cut, so that the code survives each part.

    The sets that a code survives form a matroid, so any cut into smaller parts can be made safe as well.
    """
    roles = range(code.n)
    for size in range(code.n - code.k, max(1, code.proven_tolerance), -1):
        parts = [frozenset(roles[first : first + size]) for first in roles[::size]]
        order = arrange(code, roles, parts)
        if not any(is_fatal(code, order, part) for part in parts):
            return size
    return max(1, code.proven_tolerance)


@lru_cache(maxsize=16)
def _guard(code: Code, pool: frozenset[int], domains: Domains) -> Domains:
    """Return disjoint domains whose quotas still leave room for a stripe. A domain covers those inside it."""
    guarded: list[frozenset[int]] = []
    for domain in (each & pool for each in domains):
        if len(domain) > quota(code):
            others = [each for each in guarded if not each <= domain]
            barred = sum(len(each) - quota(code) for each in (*others, domain))
            if all(map(domain.isdisjoint, others)) and len(pool) - barred >= code.n:
                guarded = [*others, domain]
    return tuple(guarded)


class Spreader:
    """Chooses a stripe's members from a `pool`. `rooms` is the number of blocks that each has room for."""

    def __init__(self, code: Code, pool: Sequence[int], domains: Domains) -> None:
        self._width, self._pool, self._quota = code.n, pool, quota(code)
        self.guarded = _guard(code, frozenset(pool), domains)
        self._loose = sorted(set(pool).difference(*self.guarded))
        self._sparable = [
            domain for domain in domains if len(set(pool) - domain) + self._quota >= self._width
        ]

    def _shares(self, rooms: Mapping[int, int], stripes: int) -> list[tuple[int, int]]:
        """Return the most blocks that each member can take of so many stripes, domain by domain."""
        shares = []
        for domain in self.guarded:
            left = self._quota * stripes
            for member in sorted(domain, key=rooms.__getitem__, reverse=True):
                shares.append((member, share := min(rooms[member], stripes, left)))
                left -= share
        return shares + [(member, min(rooms[member], stripes)) for member in self._loose]

    def capacity(self, rooms: Mapping[int, int], most: int) -> int:
        """Return how many stripes fit within the quotas, given that `most` fit without them."""
        stripes = most
        # Newton's method from above: the blocks that fit are a concave function of the stripes.
        while stripes:
            blocks = slope = 0
            for members, limit in (
                *((domain, self._quota) for domain in self.guarded),
                (self._loose, self._width),
            ):
                held = sum(min(rooms[member], stripes) for member in members)
                blocks += min(held, limit * stripes)
                slope += limit if held >= limit * stripes else sum(rooms[m] >= stripes for m in members)
            if (lacking := self._width * stripes - blocks) <= 0:
                break
            stripes -= -(-lacking // (self._width - slope))
        return stripes

    def choose(self, preferred: Sequence[int], evenly: bool = True) -> list[int]:
        """Return members that are early in `preferred`. With `evenly`, few in a domain counts for more."""
        random, order = Random(hash(tuple(preferred))), list(preferred)
        # Where domains overlap, an early choice can block all later ones, and another order may not.
        for _ in range(_SELECTIONS):
            if chosen := self._greedy(order, self._sparable, evenly):
                return chosen
            random.shuffle(order)
        return self._greedy(preferred, self.guarded, evenly)

    def fallbacks(
        self, roomiest: Sequence[int], rooms: Mapping[int, int], capacity: int
    ) -> Iterator[list[int]]:
        """Yield choices that care ever more for room and less for spread. The last strands no room."""
        yield self.choose(roomiest)
        yield self.choose(roomiest, evenly=False)
        yield self._tightest(rooms, capacity)

    def _greedy(self, order: Sequence[int], domains: Sequence[frozenset[int]], evenly: bool) -> list[int]:
        chosen: list[int] = []
        held: Counter[frozenset[int]] = Counter()
        around = {member: [domain for domain in domains if member in domain] for member in order}
        for limit in range(1 if evenly else self._quota, self._quota + 1):
            for member in order:
                if member not in chosen and all(held[domain] < limit for domain in around[member]):
                    chosen.append(member)
                    held.update(around[member])
                    if len(chosen) == self._width:
                        return chosen
        return []

    def _tightest(self, rooms: Mapping[int, int], capacity: int) -> list[int]:
        """Return members on which one stripe lowers the `capacity` by just one.

        This is McNaughton's wrap-around rule: lay the members' shares end to end, and cut them into rows of
        `capacity` blocks. Each column is then a stripe that keeps every quota, and this is the first.
        """
        chosen: list[int] = []
        laid = 0
        for member, share in self._shares(rooms, capacity):
            if laid <= len(chosen) * capacity < laid + share:
                chosen.append(member)
            laid += share
        return chosen[: self._width]
