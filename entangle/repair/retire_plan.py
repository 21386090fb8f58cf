"""Choose the drives that take over a retiring drive's objects, and find out whether they have room.

It writes nothing. Each object goes to a drive that holds no other block of its stripes, and never gives a
failure domain a fatal share of them unless every such drive would.
"""

from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from entangle.errors import ArrayFull
from entangle.format.records import Member, Segment, load_code
from entangle.layouts import placement
from entangle.layouts.domain_spread import is_fatal
from entangle.repair.repair_order import MostExposedFirst
from entangle.space.balance import Balance
from entangle.space.capacity import Capacity
from entangle.state.array_state import ArrayState
from entangle.text import count, some

_NOBODY = -1
_LONG_OBJECT_BYTES = 1 << 20
"""Shorter ones are just shared out evenly."""


@dataclass
class _Assignment:
    balance: Balance
    targets: "array[int]" = field(default_factory=lambda: array("Q"))
    """The new holder of each object, in the order of the segments and then of their positions."""
    homeless_bytes: int = 0
    crowded: set[frozenset[int]] = field(default_factory=set)


def heirs(state: ArrayState, leaving: Collection[int]) -> dict[int, int]:
    """Return the idle drives of a clustered pool that take the places of these members in their groups."""
    if state.head.placement != "clustered":
        return {}
    grouped = [member for group in placement.groups(state.head) for member in group]
    usable = state.writable_drives.keys() - state.unplaced
    idle = [m.id for m in state.head.members[len(grouped) :] if m.id in usable]
    return dict(
        zip((m for m in grouped if m in leaving), (m for m in idle if m not in leaving), strict=False)
    )


def remaining_members(state: ArrayState, leaving: Collection[int]) -> tuple[Member, ...]:
    """Return the members that stay. A clustered pool's whole groups come first, so that they stay groups."""
    members = {member.id: member for member in state.head.members if member.id not in leaving}
    if state.head.placement != "clustered":
        return tuple(members.values())
    heir = heirs(state, leaving)
    groups = [[heir.get(m, m) for m in group] for group in placement.groups(state.head)]
    whole = [member for group in groups if members.keys() >= set(group) for member in group]
    return tuple(members[member] for member in dict.fromkeys([*whole, *members]))


class RetirePlan:
    """Where each object of the `leaving` members goes. The constructor raises `ArrayFull` if not all fit."""

    def __init__(self, state: ArrayState, leaving: Collection[int]) -> None:
        self._state, self._leaving = state, frozenset(leaving)
        self._refusal = f"cannot retire {some(state.names(leaving))}"
        if (left := len(state.slots) - len(leaving)) < state.code.n:
            raise ArrayFull(
                f"{self._refusal}: {state.code.spec} needs {state.code.n} drives, "
                f"and {left} would be left in use."
            )
        self._head = replace(state.head, members=remaining_members(state, leaving))
        self._heirs = heirs(state, leaving)
        self._drives = {m: drive for m, drive in state.writable_drives.items() if m not in leaving}
        unplaced = state.unplaced
        self._candidates = [m for m in self._drives if state.slots[m].label and m not in unplaced]
        self._longest_bytes = 0
        self._read_bytes: Counter[int] = Counter()
        """About how much will be read from each member. One with much gets less to write."""
        self._segments = MostExposedFirst(state, self._affected())
        # Even shares take the least time. Filling the roomiest drives first fits in the least space.
        for evenly in (True, False):
            self._assignment = self._assign(evenly)
            if not (short_bytes := self._assignment.homeless_bytes or self._lacking_spare_bytes()):
                break
        else:
            within = ", within the failure domains" if state.domains else ""
            raise ArrayFull(
                f"{self._refusal}: the other drives lack room for about {short_bytes:,} bytes{within}."
            )
        self.total_bytes = self._assignment.balance.added_bytes.total()
        self.crowded_domains = self._assignment.crowded
        """The domains that could not be spared a fatal share of some stripes."""

    def _affected(self) -> Iterator[Segment]:
        for segment in self._state.each_segment():
            self._longest_bytes = max(self._longest_bytes, segment.size_bytes)
            if self._leaving.isdisjoint(segment.drives):
                continue
            sources = set(segment.drives) - self._leaving
            if sources and segment.object_bytes >= _LONG_OBJECT_BYTES:
                self._read_bytes.update(dict.fromkeys(sources, segment.size_bytes // len(sources)))
            yield segment

    def _positions(self, segment: Segment) -> list[int]:
        return [position for position, member in enumerate(segment.drives) if member in self._leaving]

    def __iter__(self) -> Iterator[tuple[Segment, dict[int, int]]]:
        """Yield each segment, the most exposed first, with the new member for each of its positions."""
        targets = iter(self._assignment.targets)
        for segment in self._segments:
            yield segment, {position: next(targets) for position in self._positions(segment)}

    def _assign(self, evenly: bool) -> _Assignment:
        result = _Assignment(balance := Balance(self._head, self._drives))
        capacity = Capacity(balance, self._candidates)
        # Until the catalog is merged, it holds each changed record twice.
        catalog_bytes = min(self._head.catalog_bytes, len(self._segments) * capacity.placer.record_bytes)
        limits = {member: capacity.limits(member, catalog_bytes) for member in self._candidates}

        def rank(member: int) -> int:
            if evenly:
                return balance.added_bytes[member] + self._read_bytes[member]
            return -min(limits[member]).room_bytes

        for segment in self._segments:
            drives = [_NOBODY if member in self._leaving else member for member in segment.drives]
            size_bytes = segment.object_bytes
            for position in self._positions(segment):
                safest = sorted(self._safest(segment, drives, position), key=rank)
                if (heir := self._heirs.get(segment.drives[position], _NOBODY)) in safest:
                    safest.insert(0, heir)
                roomy = (m for m in safest if all(limit.holds(size_bytes) for limit in limits[m]))
                target = next(roomy, None)
                if target is None:
                    result.homeless_bytes += size_bytes
                    continue
                drives[position], limits[target] = target, [each.after(size_bytes) for each in limits[target]]
                result.targets.append(target)
                balance.count_share(target, segment)
            result.crowded |= self._fatal(segment, drives) - self._fatal(segment, segment.drives)
        return result

    def _fatal(self, segment: Segment, drives: Iterable[int]) -> set[frozenset[int]]:
        code, holders = load_code(self._head.codes[segment.code]), tuple(drives)
        return {domain for domain in self._state.domains if is_fatal(code, holders, domain)}

    def _safest(self, segment: Segment, drives: list[int], position: int) -> list[int]:
        """Return the members that could take this position, and make the fewest domains fatal by it."""
        free = [member for member in self._candidates if member not in drives]
        code = load_code(self._head.codes[segment.code])
        if not free:
            raise ArrayFull(
                f"{self._refusal}: {code.spec} needs {code.n} drives, and only "
                f"{count(len(self._candidates), 'other drive')} can be written to."
            )
        newcomer = [*drives[:position], segment.drives[position], *drives[position + 1 :]]
        full = [
            domain
            for domain in self._state.domains
            if is_fatal(code, newcomer, domain | {newcomer[position]}) and not is_fatal(code, drives, domain)
        ]
        if not full:
            return free
        harm = {member: [member in domain for domain in full] for member in free}
        least = min(harm.values(), key=lambda fatal: (sum(fatal), fatal))
        return [member for member in free if harm[member] == least]

    def _lacking_spare_bytes(self) -> int:
        """Return the room that `compact` would lack afterwards. A full pool must still be able to shrink."""
        capacity = Capacity(self._assignment.balance, {member.id for member in self._head.members})
        return max(0, self._longest_bytes - capacity.movable_bytes())


def has_room(state: ArrayState, leaving: Collection[int]) -> bool:
    """Return whether the array is a pool whose other drives could take over from these members."""
    try:
        return state.head.placement is not None and RetirePlan(state, leaving) is not None
    except ArrayFull:
        return False
