"""Delete objects that no commit names. The array keeps its `busy` mark until none is left."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import compress, filterfalse

from entangle.drives.base import Drive
from entangle.drives.workers import on_each_drive
from entangle.errors import StoreError
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.records import BUSY, LABEL, OWN_NAME
from entangle.io.write_queue import WriteQueue
from entangle.layouts import working_members
from entangle.state.array_state import ArrayState
from entangle.state.inventory import Inventory
from entangle.state.survey import Slot
from entangle.writing.locking import Locks, check_locks


class Cleanup:
    """One writer's deletions. Set `is_due` while the drives may hold debris, so the next writer looks."""

    def __init__(self, state: ArrayState, writes: WriteQueue, locks: Locks) -> None:
        self._state, self._writes, self._locks = state, writes, locks
        self._marked: list[Slot] = []
        self._interrupted: bool | None = None
        self.is_due = False

    @property
    def _usable(self) -> list[Slot]:
        return [slot for slot in self._state.slots.values() if slot.usable]

    def was_interrupted(self) -> bool:
        """Return whether the writer before this one was interrupted."""
        if self._interrupted is None:
            awake = [slot for slot in self._usable if not slot.asleep]
            self._marked += compress(awake, on_each_drive(_is_busy, [slot.drive for slot in awake]))
            self._interrupted = bool(self._marked) or any(lock.taken_over for lock in self._locks.values())
            self.is_due |= self._interrupted
        return self._interrupted

    def mark_busy(self) -> None:
        """Put the mark on one drive, a working one if possible, unless one has it."""
        working = working_members(self._state.head)
        for slot in sorted(self._usable, key=lambda slot: slot.member.id not in working):
            if any(marked.write_error is None for marked in self._marked):
                return
            self._marked.append(slot)
            self._writes.call(slot, partial(slot.drive.store, BUSY, b"", True))
            self._writes.sync([slot])

    def make_room_for_labels(self) -> None:
        """Give up the mark where it has a disk's last inode. A crash then leaves debris until `compact`."""
        for slot in [slot for slot in self._marked if slot.usable]:
            with suppress(OSError):
                if (disk := slot.drive.space()) and not disk.free_objects:
                    slot.drive.delete(BUSY)
                    self._marked.remove(slot)

    def unmark(self) -> None:
        """Take the mark away, unless something is left to clear up."""
        for slot in [] if self.is_due else self._marked:
            with suppress(OSError):
                slot.drive.delete(BUSY)

    def delete(self, objects: Iterable[tuple[int, str]]) -> bool:
        """Delete objects, by member and name, and return whether all are gone. A failure costs only space."""
        usable, writes = {slot.member.id: slot for slot in self._usable}, self._writes
        reachable = [(member, name) for member, name in objects if member in usable]
        may_drop, writes.may_drop = writes.may_drop, False
        try:
            for member, name in reachable:
                writes.call(usable[member], partial(usable[member].drive.delete, name))
            writes.sync(usable[member] for member in dict(reachable))
        except StoreError:
            writes.halt()
            return False
        finally:
            writes.may_drop = may_drop
        return True

    def delete_unnamed_runs(self, even_if_degraded: bool) -> None:
        """Make room for the commit that recovery starts with: each interrupted writer may have left a run.

        Under a lease this has to wait for that commit, since the writer before may still be at work.
        """
        slots = self._state.slots.values()
        if any(slot.drive.remote for slot in slots) or any(k.taken_over for k in self._locks.values()):
            return
        self._writes.sync(self._usable)  # So that no older label comes back after a power cut.
        if not (even_if_degraded or all(slot.usable or (slot.readable and slot.label) for slot in slots)):
            return  # The label that cannot be seen may name any of them.
        named = {run.name for slot in slots if slot.label for run in slot.label.commit.runs}
        with suppress(OSError):
            self.delete(
                (slot.member.id, name)
                for slot in self._usable
                for name in slot.drive.list()
                if ".run" in name and OWN_NAME.fullmatch(name) and name not in named
            )

    def delete_debris(self, even_if_degraded: bool) -> None:
        """Delete every object that the commit just made does not name, if every drive has that commit."""
        state, self.is_due = self._state, True
        metadata = {LABEL, BUSY, *(run.name for run in state.head.runs)}
        inventory = Inventory(state.each_segment)
        is_degraded = len(self._usable) < len(state.slots)
        if (is_degraded and not even_if_degraded) or state.catalog.lacks_segments():
            return  # The objects of a segment whose record is lost would look unreferenced.
        with suppress(OSError):
            debris = [
                (member, name)
                for member, slot in state.slots.items()
                if slot.usable
                for name in inventory.others(member, slot.drive.list())
                if OWN_NAME.fullmatch(name) and name not in metadata
            ]
            segment_ids = {int(name[:16], 16) for _, name in debris if name.endswith(".seg")}
            # Without the key, nothing authentic says which segments are dead. They wait for a writer with it.
            lacks_key = bool(segment_ids) and state.catalog.is_locked()
            spared = segment_ids if lacks_key else self._still_needed(segment_ids)
            debris = [
                (m, name)
                for m, name in debris
                if not (name.endswith(".seg") and int(name[:16], 16) in spared)
            ]
            # The next lease holder's objects would look unreferenced too.
            check_locks(state, self._locks, self._writes.drop)
            self.is_due = not self.delete(debris) or lacks_key or is_degraded

    def _still_needed(self, segment_ids: set[int]) -> set[int]:
        """Return those that a file lies in, though their records are gone or point to objects that are."""
        state = self._state

        def is_in_place(segment_id: int) -> bool:
            segment = state.find_segment(segment_id)
            return segment is not None and all(
                state.slots[member].usable and state.slots[member].drive.exists(segment.name(position))
                for position, member in enumerate(segment.drives)
            )

        if not (doubtful := set(filterfalse(is_in_place, segment_ids))):
            return doubtful
        entries = state.history.all_extents(NameLosses(), keep_doubtful=True)
        return {
            extent.segment_id
            for _, entry in entries
            for extent in entry.extents
            if extent.segment_id in doubtful
        }


def _is_busy(drive: Drive) -> bool:
    try:
        return drive.exists(BUSY)
    except OSError:
        return False
