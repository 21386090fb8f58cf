"""Complete what a command knows of damage: add the record, and what the drives' listings show."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from itertools import chain

from entangle.drives.base import Drive
from entangle.drives.listing import Listing
from entangle.drives.workers import on_each_drive
from entangle.errors import DataLost
from entangle.format.damage_record import FOOTER, MOST_TAIL_BYTES, TAIL, Flaws, ObjectKey, unseal_holes
from entangle.format.records import LABEL, Segment
from entangle.state.array_state import ArrayState
from entangle.state.inventory import Inventory
from entangle.state.known_damage import runs_due


class _PackedFlaws(MutableMapping[str, Flaws]):
    """One member's flaws, by name. A new drive lacks every object, so those that are all bad are packed."""

    def __init__(self, flaws: Mapping[str, Flaws]) -> None:
        self._partly: dict[str, frozenset[int]] = {}
        self._wholly = Listing()
        self.update(flaws)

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


def gather_damage(state: ArrayState, unopened: Iterable[ObjectKey] = ()) -> None:
    """Fill `state.damage` anew. It reads no blocks, but tries again the objects that could not be opened."""
    damage, record = state.damage, state.damage.record()
    damage.flaws.clear()
    listings = _suspect_listings(state)
    for key, flaws in record.flaws.items():
        if state.slots[key.member].readable:
            damage.add(*key, flaws)
    for member in listings:
        damage.flaws[member] = _PackedFlaws(damage.flaws[member])
    for segment in state.each_segment() if listings else ():
        for position, member in enumerate(segment.drives):
            name = segment.name(position)
            if member in listings and (size_bytes := listings[member].get(name)) != segment.object_bytes:
                damage.add(member, name, _size_flaws(state.slots[member].drive, segment, name, size_bytes))
    for key in state.reads.absent.union(unopened):  # A listing shows a dangling link like any object.
        if damage.is_due(key) and damage.of(*key) is not None:
            state.reads.absent.discard(key)
            with suppress(OSError):
                state.reads.read(*key, 0, [])
            if key in state.reads.absent:
                damage.add(*key, None)


def _suspect_listings(state: ArrayState) -> dict[int, Mapping[str, int]]:
    """Check each drive's label and runs, and return the listings whose segments are not as they should be."""
    inventory, reads = Inventory(state.each_segment), state.reads
    members = {slot.drive: member for member, slot in state.slots.items() if slot.readable}

    def look(drive: Drive) -> tuple[Mapping[str, int], bool] | OSError:
        try:
            sizes = drive.list()
        except OSError as error:
            return error
        if inventory.matches(members[drive], sizes):
            return {name: sizes[name] for name in sizes if not name.endswith(".seg")}, False
        return sizes if isinstance(sizes, Listing) else Listing(sizes), True

    suspects = {}
    for member, seen in zip(members.values(), on_each_drive(look, list(members)), strict=True):
        slot = state.slots[member]
        # An empty mount point would look like a drive that has lost everything.
        if isinstance(seen, OSError) or (LABEL not in seen[0] and not reads.still_there(member)):
            slot.lose(seen if isinstance(seen, OSError) else reads.out_of_reach[member])
            continue
        sizes, is_suspect = seen
        if is_suspect:
            suspects[member] = sizes
        if slot.state == "damaged":
            state.damage.add(member, LABEL, None)
        for run in runs_due(state.head, slot):
            if sizes.get(run.name) != run.size_bytes:
                state.damage.add(member, run.name, None)
    return suspects


def _size_flaws(drive: Drive, segment: Segment, name: str, size_bytes: int | None) -> Flaws:
    """Return what is wrong with an object that is missing, too short or too long."""
    if size_bytes is None:
        return None
    if size_bytes < segment.object_bytes:
        first = size_bytes // segment.block_bytes if size_bytes < segment.blocks_bytes else segment.stripes
        return frozenset(chain(range(first, segment.stripes), [FOOTER] if segment.footer_bytes else []))
    holes: frozenset[int] = frozenset()
    with suppress(OSError):
        holes = unseal_holes(drive.load(name, segment.object_bytes, MOST_TAIL_BYTES))
    return holes.intersection(range(segment.stripes)) | {TAIL}


class DamageConfirmer:
    """Tells real damage from objects that a concurrent writer deleted while a reader was checking.

    A writer deletes only what no label names any more. So a flaw is real if one pass finds it, and a later
    pass, from newer labels, finds it again. Use it within `consistently`, which retries.
    """

    def __init__(self) -> None:
        self._earlier: ArrayState | None = None

    def confirm(self, state: ArrayState) -> None:
        """Raise `DataLost` to force a retry if needed. On the retry, keep only flaws that both passes saw."""
        recorded, is_outdated = state.damage.record().flaws, state.damage.is_outdated()
        if (state.damage.is_clear() and not is_outdated) or not state.superseded():
            return
        if is_outdated:
            raise DataLost("a writer has committed the record of damage")
        earlier, self._earlier = self._earlier, state
        if earlier is None or _unreadable(state) != _unreadable(earlier):  # A drive may be joining the array.
            raise DataLost("a writer is changing the array")
        for member, flaws in state.damage.flaws.items():
            for name in flaws.keys() - earlier.damage.flaws[member].keys():
                if (member, name) not in recorded:  # Corruption is never the trace of a writer.
                    del flaws[name]


def _unreadable(state: ArrayState) -> set[int]:
    return {member for member, slot in state.slots.items() if not slot.readable}
