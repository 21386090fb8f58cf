"""The one record of damage. Every read adds to it, and `status`, `sync`, repair and the risk ask it.

The record is what the catalog holds, followed by the changes that wait in the array's folder for the next
commit. Only corruption is recorded: a wrong checksum or a bad sector. Objects appear whole, so neither can
be the trace of a writer. What a listing shows, such as a missing object, is found anew by `gather_damage`.
"""

import copy
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, MutableMapping
from contextlib import suppress
from typing import Any, Protocol
from weakref import WeakSet

from msgspec.structs import replace

from entangle.drives.errors import error_kind
from entangle.errors import reason
from entangle.format.catalog.catalog import Catalog
from entangle.format.damage_record import (
    FOOTER,
    MOST_TAIL_BYTES,
    SOUND,
    DamageChange,
    DamageRecord,
    Flaws,
    ObjectKey,
    add_change,
    union,
    unseal_holes,
)
from entangle.format.diagnosis import Diagnosis
from entangle.format.records import Block, Commit, Run, Segment, new_id
from entangle.state.cache import Notes
from entangle.state.home import Home
from entangle.state.survey import Slot

log = logging.getLogger("entangle")

_SAVE_SECONDS = 1.0
_warned: WeakSet[Home] = WeakSet()


class StateParts(Protocol):
    """The parts of an `ArrayState` that its helpers need. They cannot import it, as it imports them."""

    home: Home
    head: Commit
    slots: dict[int, Slot]
    catalog: Catalog

    def find_segment(self, segment_id: int) -> Segment | None:
        """Return the segment with this identity, if there is one."""


def runs_due(head: Commit, slot: Slot) -> tuple[Run, ...]:
    """Return the runs that a drive should hold: its own label's if that is current, or else the newest."""
    return slot.label.commit.runs if slot.state == "ok" and slot.label else head.runs


class Damage:
    """What one command knows to be bad. Any thread may add to it."""

    def __init__(self, state: StateParts) -> None:
        self._state, self._lock = state, threading.RLock()
        self.flaws: dict[int, MutableMapping[str, Flaws]] = defaultdict(dict)
        """By member and object: what reads have met, and after `gather_damage` all else that is known."""
        self._returning: frozenset[int] = frozenset()
        self._noted: dict[ObjectKey, Flaws] = {}
        self._found: dict[ObjectKey, Flaws] = {}
        self._cleared: dict[ObjectKey, Flaws] = {}
        self._failed_calls: Counter[int] = Counter()
        self._segments: dict[str, Segment] = {}
        self._staged: frozenset[int] = frozenset()
        self._save_due = 0.0

    def of(self, member: int, name: str) -> Flaws:
        """Return the flaws of one object. A drive that cannot be read has lost them all."""
        if self._state.slots[member].readable or member in self._returning:
            return self.flaws[member].get(name, SOUND)
        return None

    def in_segment(self, segment: Segment) -> list[Flaws]:
        """Return the flaws at each position of a segment."""
        return [self.of(member, segment.name(position)) for position, member in enumerate(segment.drives)]

    def erased(self, block: Block) -> bool:
        """Return whether a block is known to be bad or gone."""
        flaws = self.of(block.member, block.object_name)
        return flaws is None or block.stripe in flaws

    def is_clear(self) -> bool:
        """Return whether every drive can be read, and none has a flaw."""
        return all(slot.readable and not self.flaws[member] for member, slot in self._state.slots.items())

    def returning_members(self) -> frozenset[int]:
        """Return the members that cannot be read, but may only be unplugged."""
        absent = frozenset(member for member, slot in self._state.slots.items() if not slot.readable)
        return absent and absent - {m for m, drive in self.record().summary.drives.items() if drive.erased}

    def if_drives_return(self) -> "Damage":
        """Return the damage that would be left with the `returning_members` back, to be asked only."""
        left = copy.copy(self)
        left._returning = self.returning_members()
        left.flaws = defaultdict(dict, self.flaws | {member: {} for member in left._returning})
        for key, flaws in self.record().flaws.items():
            left.add(*key, flaws if key.member in left._returning else SOUND)
        return left

    def add(self, member: int, name: str, flaws: Iterable[int] | None) -> None:
        """Count some stripes of an object as bad, or with None all of it, for this command only."""
        with self._lock:
            if (merged := union(self.flaws[member].get(name, SOUND), flaws)) != SOUND:
                self.flaws[member][name] = merged

    def note_bad(self, blocks: Iterable[Block]) -> None:
        """Record blocks that are wrong, cut short or on bad sectors."""
        with self._lock:
            for block in blocks:
                self._segments[block.object_name] = block.segment
                self._note(ObjectKey(block.member, block.object_name), frozenset([block.stripe]))

    def note_bad_copy(self, member: int, name: str) -> None:
        """Record a bad copy of metadata: a catalog run, or the table that ends a segment's object."""
        with self._lock:
            self._note(ObjectKey(member, name), None if name.endswith(".run") else frozenset([FOOTER]))

    def has_bad_copy(self, member: int, name: str) -> bool:
        """Return whether this command has called `note_bad_copy` on an object."""
        noted = self._noted.get(ObjectKey(member, name), SOUND)
        return noted is None or FOOTER in noted

    def _note(self, key: ObjectKey, flaws: Flaws) -> None:
        self.add(*key, flaws)
        if (noted := union(before := self._noted.get(key, SOUND), flaws)) != before:
            self._noted[key], self._found[key] = noted, union(self._found.get(key, SOUND), flaws)

    def note_failed_call(self, member: int, error: OSError | None = None) -> None:
        """Count a failed call against a drive, unless its error is no fault of the disk's."""
        if error is None or isinstance(error, TimeoutError) or error_kind(error) == "corrupt":
            with self._lock:
                self._failed_calls[member] += 1

    def note_cleared(self, key: ObjectKey, flaws: Flaws = None) -> None:
        """Take these flaws of an object off the record, or all: it was read and found good, or rewritten."""
        with self._lock:
            if key in self._found:
                self.save()  # They still count as errors.
            self._noted.pop(key, None)
            self._cleared[key] = union(self._cleared.get(key, SOUND), flaws)

    def note_replaced(self, members: Iterable[int]) -> None:
        """Record that these members have new disks, which the old ones' flaws and errors do not concern."""
        if members := frozenset(members):
            self.save()
            self._append(replaced=members)
            self._noted = {key: flaws for key, flaws in self._noted.items() if key.member not in members}

    def note_erased(self, members: Iterable[int]) -> None:
        """Record that these members' drives were erased on purpose, and so will not come back."""
        self._append(erased=frozenset(members))

    def note_diagnoses(self, found: Mapping[int, Diagnosis]) -> None:
        """Record what SMART says of these members' disks, where that is new."""
        recorded = {member: drive.smart for member, drive in self.record().summary.drives.items()}
        if new := {member: each for member, each in found.items() if each != recorded.get(member)}:
            self._append(diagnoses=new)

    def note_scrub(self, checked_since: float) -> None:
        """Record that every block has been checked since this time."""
        if checked_since != self.record().summary.last_scrub:
            self._append(checked_since=checked_since)

    def note_altered(self, salts: Iterable[bytes]) -> None:
        """Record the salts of all the encrypted files that are known to fail authentication."""
        if (altered := frozenset(salts)) != self.record().summary.altered:
            self._append(altered=altered)

    def save_soon(self) -> None:
        """Save, but at most once a second, so that a drive full of bad blocks does not slow the work."""
        if (self._found or self._cleared) and time.monotonic() >= self._save_due:
            self.save()
            self._save_due = time.monotonic() + _SAVE_SECONDS

    def save(self) -> None:
        """Keep what was noted in the array's folder, for the next commit."""
        if not (self._found or self._cleared or self._failed_calls):
            return
        with self._lock:
            found = tuple((key, bad and bad - self._holes(key)) for key, bad in self._found.items())
            cleared, failed_calls = tuple(self._cleared.items()), dict(self._failed_calls)
            self._found, self._cleared, self._failed_calls, self._segments = {}, {}, Counter(), {}
            self._append(found=found, cleared=cleared, failed_calls=failed_calls)

    def _holes(self, key: ObjectKey) -> frozenset[int]:
        """Return the stripes that a rebuild could not fill. They fail every read, but the disk is sound."""
        with suppress(OSError):
            if (segment := self._segments.get(key.name)) and (slot := self._state.slots.get(key.member)):
                return unseal_holes(slot.drive.load(key.name, segment.object_bytes, MOST_TAIL_BYTES))
        return frozenset()

    def _append(self, **fields: Any) -> None:
        home, change = self._state.home, DamageChange(new_id(), time.time(), **fields)

        def with_change(notes: Notes) -> Notes:
            # Each day's reports replace the last, or they would pile up in an array that is never written.
            kept = (
                c for c in notes.damage if not c.diagnoses or c.diagnoses.keys() - change.diagnoses.keys()
            )
            return replace(notes, damage=add_change(tuple(kept), change))

        error = home.cache.update(with_change)
        if error and home not in _warned:
            _warned.add(home)
            log.warning(
                f"what was found cannot be saved in {home.shown}: {reason(error)}. `status` will not show it."
            )

    def record(self) -> DamageRecord:
        """Return all that any command has recorded of the drives and objects that the array has now."""
        self.save()
        state, changes = self._state, self._state.home.cache.read().damage
        record = state.catalog.damage()
        for change in changes:
            if change.id not in record.summary.changes:
                record.apply(change)
        drives = {
            member: replace(drive, erased=drive.erased and not state.slots[member].readable)
            for member, drive in record.summary.drives.items()
            if member in state.slots
        }
        summary = replace(record.summary, drives=drives, changes=tuple(change.id for change in changes))
        return DamageRecord({key: bad for key, bad in record.flaws.items() if self.is_due(key)}, summary)

    def is_due(self, key: ObjectKey) -> bool:
        """Return whether a member should hold an object."""
        state, (member, name) = self._state, key
        if (slot := state.slots.get(member)) is None:
            return False
        if not name.endswith(".seg"):
            return any(run.name == name for run in runs_due(state.head, slot))
        segment = state.find_segment(int(name[:16], 16))
        drives = segment.drives if segment else ()
        return segment is not None and member in drives and segment.name(drives.index(member)) == name

    def stage(self) -> None:
        """Put the changes that wait in the array's folder into the commit that is about to be made."""
        self.save()
        self._staged = frozenset()
        if self._state.home.cache.read().damage:
            self._state.catalog.set_damage(record := self.record())
            self._staged = frozenset(record.summary.changes)

    def drop_committed(self) -> None:
        """Take the staged changes out of the array's folder, now that the drives have them."""

        def without_staged(notes: Notes) -> Notes:
            left = tuple(change for change in notes.damage if change.id not in staged)
            return replace(notes, damage=left, damage_sequence=sequence)

        staged, sequence = self._staged, self._state.head.sequence
        if staged:
            self._state.home.cache.update(without_staged)

    def is_outdated(self) -> bool:
        """Return whether a newer commit has taken changes out of the folder, so that `record` lacks them."""
        return self._state.home.cache.read().damage_sequence > self._state.head.sequence
