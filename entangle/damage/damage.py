"""Track missing and corrupt objects, using drive listings and the damage saved by earlier checks."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from itertools import chain

from entangle.drives.base import Drive
from entangle.drives.listing import Listing
from entangle.drives.workers import on_each_drive
from entangle.errors import DataLost
from entangle.format import envelope
from entangle.format.records import LABEL, Block, Run, Segment
from entangle.state import findings
from entangle.state.array_state import ArrayState
from entangle.state.findings import FOOTER, TAIL, Findings, Flaws, Place, union
from entangle.state.inventory import Inventory
from entangle.state.survey import Slot

__all__ = [
    "FOOTER",
    "TAIL",
    "Damage",
    "DamageConfirmer",
    "Flaws",
    "assess",
    "recall",
    "remember",
    "runs_due",
    "seal_holes",
]

_MOST_TAIL_BYTES = 16 << 10


class _ObjectFlaws(MutableMapping[str, Flaws]):
    """One member's flaws, by name. A new drive lacks every object, so those that are all bad are packed."""

    def __init__(self) -> None:
        self._partly: dict[str, frozenset[int]] = {}
        self._wholly = Listing()

    def __getitem__(self, name: str) -> Flaws:
        return None if self._wholly and name in self._wholly else self._partly[name]

    def __setitem__(self, name: str, flaws: Flaws) -> None:
        self.pop(name, None)
        if flaws is None:
            self._wholly[name] = 0
        else:
            self._partly[name] = flaws

    def __delitem__(self, name: str) -> None:
        if self._partly.pop(name, None) is None:
            del self._wholly[name]

    def __iter__(self) -> Iterator[str]:
        return chain(self._partly, self._wholly)

    def __len__(self) -> int:
        return len(self._partly) + len(self._wholly)


class Damage:
    """The flaws of each member's objects, by name. A member that cannot be read has lost them all."""

    def __init__(self, state: ArrayState) -> None:
        self.absent = {member for member, slot in state.slots.items() if not slot.readable}
        self.flaws: dict[int, MutableMapping[str, Flaws]] = {member: {} for member in state.slots}
        self.superseded: dict[Place, Flaws] = {}
        """Saved flaws that `flaws` overrides at the next save. Other processes' findings are kept."""

    def supersede(self, place: Place, flaws: Flaws) -> None:
        """Mark these saved flaws for removal at the next save, unless `flaws` still has them."""
        self.superseded[place] = union(self.superseded.get(place, frozenset()), flaws)

    def drop_replaced_runs(self, state: ArrayState) -> None:
        """Forget the flaws of runs that a commit has merged since."""
        for member, flaws in self.flaws.items():
            due = {run.name for run in runs_due(state, state.slots[member])}
            for name in [name for name in flaws if name.endswith(".run") and name not in due]:
                del flaws[name]

    def add(self, member: int, name: str, flaws: Iterable[int] | None) -> None:
        """Note some bad stripes of an object, or with None all of it."""
        merged = union(self.flaws[member].get(name, frozenset()), flaws)
        if merged is None or merged:
            self.flaws[member][name] = merged
            self.supersede((member, name), merged)

    def add_missing(self, member: int, name: str) -> None:
        """Note that a listing lacks an object. Unlike `add`, it takes next to no memory."""
        if isinstance(known := self.flaws[member], dict):
            self.flaws[member] = _ObjectFlaws()
            self.flaws[member].update(known)
        self.flaws[member][name] = None

    def of(self, member: int, name: str) -> Flaws:
        """Return the flaws of one object."""
        return None if member in self.absent else self.flaws[member].get(name, frozenset())

    def in_segment(self, segment: Segment) -> list[Flaws]:
        """Return the flaws at each position of a segment."""
        return [self.of(member, segment.name(position)) for position, member in enumerate(segment.drives)]

    def erased(self, block: Block) -> bool:
        """Return whether a block is known to be bad or gone."""
        flaws = self.of(block.member, block.object_name)
        return flaws is None or block.stripe in flaws


class DamageConfirmer:
    """Tells real damage from objects that a concurrent writer deleted while a reader was checking.

    A writer deletes only what no label names any more. So a flaw is real if one pass finds it, and a later
    pass, from newer labels, finds it again. Use it within `consistently`, which retries.
    """

    def __init__(self) -> None:
        self._suspected: Damage | None = None

    def confirm(self, state: ArrayState, damage: Damage) -> None:
        """Raise `DataLost` to force a retry if needed. On the retry, keep only flaws that both passes saw."""
        if not (damage.absent or any(damage.flaws.values())) or not state.superseded():
            return
        suspected, self._suspected = self._suspected, damage
        if suspected is None or damage.absent != suspected.absent:  # A drive may be joining the array.
            raise DataLost("a writer is changing the array")
        for member, flaws in damage.flaws.items():
            for name in flaws.keys() - suspected.flaws.get(member, {}).keys():
                del flaws[name]


def runs_due(state: ArrayState, slot: Slot) -> tuple[Run, ...]:
    """Return the runs that a drive should hold: its own label's if that is current, or else the newest."""
    return slot.label.commit.runs if slot.state == "ok" and slot.label else state.head.runs


def recall(state: ArrayState) -> Findings:
    """Return the damage on record, and the time of the last full scrub if one is known."""
    return findings.recall(state.home)


def broken_runs(state: ArrayState, damage: Damage) -> list[Run]:
    """Return the runs of the catalog with a page that no drive at hand has a good copy of."""
    suspects = {name for _, name in (*damage.superseded, *state.bad_metadata.copy())}
    return [
        run for run in state.head.runs if run.name in suspects and not state.catalog.reader(run).is_whole()
    ]


def remember(state: ArrayState, time: float | None, damage: Damage) -> None:
    """Bring the record up to date with `damage`, and with the `time` of a full scrub if this was one.

    Absent segments are left out: every listing shows those, and they may be back by the next.
    """
    for run in broken_runs(state, damage):  # A new copy of such a run is no better than the old.
        for member, slot in state.slots.items():
            if slot.readable and run in runs_due(state, slot):
                damage.add(member, run.name, None)
    found = {
        (member, name): bad
        for member, objects in damage.flaws.items()
        for name, bad in objects.items()
        if bad or name.endswith(".run")
    }
    for (member, name), flaws in damage.superseded.items():
        if damage.flaws.get(member, {}).get(name, frozenset()) != flaws:  # It has been written again.
            state.bad.pop((member, name), None)
            state.bad_metadata.discard((member, name))
    findings.amend(state.home, found, damage.superseded, time)


def seal_holes(stripes: Iterable[int]) -> bytes:
    """Return the tail of an object whose blocks in these stripes could not be rebuilt."""
    return envelope.seal(sorted(stripes))


def _size_flaws(slot: Slot, segment: Segment, name: str, size_bytes: int) -> Iterator[int]:
    if size_bytes < segment.object_bytes:
        if segment.footer_bytes:
            yield FOOTER
        if size_bytes < segment.blocks_bytes:
            yield from range(size_bytes // segment.block_bytes, segment.stripes)
    elif size_bytes > segment.object_bytes:
        yield TAIL
        with suppress(OSError):
            tail = slot.drive.load(name, segment.object_bytes, _MOST_TAIL_BYTES)
            holes = envelope.unseal(tail, list[int], slot.drive.address) or []
            yield from (stripe for stripe in holes if 0 <= stripe < segment.stripes)


def assess(state: ArrayState, segments: Iterable[Segment], on_record: Findings | None) -> Damage:
    """Compare each drive's listing with what it should hold, and add saved findings that still apply."""
    damage, inventory = Damage(state), Inventory(segments)
    found = on_record.flaws if on_record else {}
    members = {slot.drive: member for member, slot in state.slots.items() if slot.readable}

    def look(drive: Drive) -> tuple[Mapping[str, int], bool] | OSError:
        """Return a listing, and whether its segments need a closer look. If not, they are left out."""
        try:
            sizes = drive.list()
        except OSError as error:
            return error
        if found.get(members[drive]) or not inventory.matches(members[drive], sizes):
            return sizes if isinstance(sizes, Listing) else Listing(sizes), True
        return {name: sizes[name] for name in sizes if not name.endswith(".seg")}, False

    suspects: dict[int, Mapping[str, int]] = {}
    for member, seen in zip(members.values(), on_each_drive(look, list(members)), strict=True):
        slot = state.slots[member]
        # An empty mount point would look like a drive that has lost everything.
        if isinstance(seen, OSError) or (LABEL not in seen[0] and not state.still_there(member)):
            slot.lose(seen if isinstance(seen, OSError) else state.out_of_reach[member])
            damage.absent.add(member)
            continue
        sizes, is_suspect = seen
        if is_suspect:
            suspects[member] = sizes
        if slot.state == "damaged":
            damage.add(member, LABEL, None)
        for run in runs_due(state, slot):
            if sizes.get(run.name) != run.size_bytes or run.name in found.get(member, ()):
                damage.add(member, run.name, None)
    for segment in segments if suspects else ():
        for position, member in enumerate(segment.drives):
            if member not in suspects:
                continue
            name = segment.name(position)
            size_bytes = suspects[member].get(name)
            if size_bytes is None:
                damage.add_missing(member, name)
            elif size_bytes != segment.object_bytes:
                damage.add(member, name, _size_flaws(state.slots[member], segment, name, size_bytes))
            if name in found.get(member, ()):
                damage.add(member, name, found[member][name])
    return damage
