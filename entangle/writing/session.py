"""A write session: changes, commits and cleaning up.

The order of writes is what makes a commit atomic and durable:

1. segments and catalog runs, synced on every drive that takes part;
2. the labels, which name the commit, synced too;
3. only then, the deletion of what the commit made obsolete.

So any label names a commit that is whole on all its drives, and the one before it is intact until every
label has moved on.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import compress
from typing import Any

from msgspec.structs import replace

from entangle.drives.base import Drive
from entangle.drives.workers import overlapping
from entangle.errors import DataLost, OutOfReach, StoreError
from entangle.format.catalog.keys import LAST_WRITE
from entangle.format.catalog.runs import PageLost
from entangle.format.records import BUSY, LABEL, OWN_NAME, Commit, Run, Segment, new_id
from entangle.io.write_queue import WriteQueue
from entangle.layouts import working_members
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import find_stale, known_old, note_degraded_commit, take
from entangle.state.findings import Recorder
from entangle.state.home import Home
from entangle.state.inventory import Inventory
from entangle.state.survey import Slot, note_awake, quiet_survey, read_label
from entangle.writing.label_writes import write_labels
from entangle.writing.locking import Locks, check_locks, lock_now, locked
from entangle.writing.new_drives import note_mounts, note_new_mount, prepare
from entangle.writing.write_checks import admit, admit_segments


class Session:
    """Changes go to `state`, and reach the drives with `commit`."""

    def __init__(self, state: ArrayState, locks: Locks) -> None:
        self.state = state
        self.writes = WriteQueue(state.home)
        self.committed = state.head
        self.recorder = Recorder(state)
        self._locks, self._later_locks = locks, ExitStack()
        self._obsolete: list[tuple[int, str]] = []
        self._added: list[Segment] = []
        self._busy: list[Slot] = []
        self._recovered = False
        self._interrupted: bool | None = None
        self.keeps_files = False
        """Set by upkeep, which only moves or mends bytes, so that its commits do not count as writes."""
        self.may_leave_debris = False
        """Set while objects are written that no commit names yet, and that a rollback does not delete."""
        self._untidy = False
        self._verb, self.allow_degraded = "write", False

    @property
    def usable(self) -> dict[int, Slot]:
        """The members that take part in writes."""
        return {member: slot for member, slot in self.state.slots.items() if slot.usable}

    def require(self, verb: str, allow_degraded: bool = False) -> None:
        """Refuse unless every drive is there, or with `allow_degraded` enough of them to decode."""
        self._verb, self.allow_degraded = verb, allow_degraded
        self.writes.may_drop |= allow_degraded
        if unwell := admit(self.state, verb, allow_degraded):
            log.warning(f"{unwell}\nUntil the array is rebuilt, this {verb} has less protection.")
            if old := known_old(self.state):
                log.warning(f"{old}. If they come back, this {verb} leaves the array split.")

    def _admit_again(self) -> None:
        """Refuse to go on if drives have dropped out, and the rest cannot decode what is being written."""
        if self.writes.dropped:
            admit_segments(self.state, self._verb, self._added)

    def wake(self) -> None:
        """Read the labels of the sleeping drives, which `quiet_survey` skipped."""
        if any(slot.asleep for slot in self.state.slots.values()):
            awake = take(self.state.home)
            find_stale(awake)
            if awake.head.id != self.committed.id:
                raise StoreError(f"the working drives of {awake.home.shown} are older than the others")
            for member, slot in self.state.slots.items():
                if slot.write_error is not None:
                    awake.slots[member].bar_writes(slot.write_error)
            self.state.slots = awake.slots
            self.require(self._verb, self.allow_degraded)

    def take_in(self, slot: Slot) -> None:
        """Prepare a new drive's location, and hold its lock with the others."""
        home = self.state.home
        prepare(home, slot.drive)
        lock = self._locks[slot.drive] = lock_now(slot)
        self._later_locks.callback(lock.release)
        label = read_label(slot.drive)  # The lock pins the place. Until now, a disk could be mounted there.
        others = self.state.slots.keys() - {slot.member.id}
        if label and (label.commit.array != home.array_id or label.member in others):
            raise StoreError(f"{slot.drive.address} now holds another drive, and is left untouched")
        note_new_mount(home, slot.drive)

    def was_interrupted(self) -> bool:
        """Return whether the writer before this one was interrupted."""
        if self._interrupted is None:
            awake = [slot for slot in self.usable.values() if not slot.asleep]
            self._busy += compress(awake, overlapping(_is_busy, [slot.drive for slot in awake]))
            self._interrupted = bool(self._busy) or any(lock.taken_over for lock in self._locks.values())
            self._untidy |= self._interrupted
        return self._interrupted

    def recover(self) -> None:
        """Clear up after a writer that was interrupted, if there was one."""
        if self._recovered:
            return
        self._recovered = True
        if self.was_interrupted():
            self.tidy()

    def _delete_unnamed_runs(self) -> None:
        """Make room for the commit that `tidy` starts with: each interrupted writer may have left a catalog.

        Under a lease this has to wait for that commit, since the writer before may still be at work.
        """
        slots = self.state.slots
        if any(s.drive.remote for s in slots.values()) or any(k.taken_over for k in self._locks.values()):
            return
        self.writes.sync(self.usable.values())  # So that no older label comes back after a power cut.
        if not all(slot.usable or (slot.readable and slot.label) for slot in slots.values()):
            return  # The label that cannot be seen may name any of them.
        named = {run.name for slot in slots.values() if slot.label for run in slot.label.commit.runs}
        with suppress(OSError):
            self._delete(
                [
                    (member, name)
                    for member, slot in self.usable.items()
                    for name in slot.drive.list()
                    if ".run" in name and OWN_NAME.fullmatch(name) and name not in named
                ]
            )

    def begin(self) -> None:
        """Call before the first write, to mark the array busy."""
        self.recover()
        if self.allow_degraded:
            self._admit_again()
        working = working_members(self.committed)
        for slot in sorted(self.usable.values(), key=lambda slot: slot.member.id not in working):
            if any(marked.write_error is None for marked in self._busy):
                return
            self._busy.append(slot)
            self.writes.call(slot, partial(slot.drive.store, BUSY, b"", True))
            self.writes.sync([slot])

    def update(self, **fields: Any) -> None:
        """Change fields of the next commit."""
        self.state.head = replace(self.state.head, **fields)

    def enable(self, feature: str) -> None:
        """Have the next commit list a format feature. Releases that do not know it will refuse the array."""
        if feature not in self.state.head.features:
            self.update(features=(*self.state.head.features, feature))

    def _account(self, segment: Segment, sign: int) -> None:
        change = dict.fromkeys(segment.drives, sign * segment.object_bytes)
        self.update(
            members=tuple(
                replace(member, segment_bytes=member.segment_bytes + change[member.id])
                if member.id in change
                else member
                for member in self.state.head.members
            )
        )

    def add_segment(self, segment: Segment, table: bytes) -> None:
        """Record a segment whose objects are queued."""
        head = self.state.head
        self.update(segments_made=head.segments_made + 1, **self.state.layout.added(segment))
        self._account(segment, +1)
        self._added.append(segment)
        self.state.catalog.set_segment(segment, table)

    def drop_segment(self, segment: Segment) -> None:
        """Forget a striped segment. Its objects go once that is committed."""
        self._account(segment, -1)
        self.state.catalog.drop_segment(segment)
        for position in range(len(segment.drives)):
            self.drop_object(segment, position)

    def move_objects(self, segment: Segment, holders: Mapping[int, int]) -> None:
        """Record that these members now hold a striped segment's objects at these positions.

        The old objects are left for whoever empties or tidies their drives.
        """
        moved = replace(segment, drives=tuple(holders.get(p, m) for p, m in enumerate(segment.drives)))
        self._account(segment, -1)
        self._account(moved, +1)
        self.state.catalog.set_segment(moved, b"")
        self.state.segment.cache_clear()

    def drop_object(self, segment: Segment, position: int) -> None:
        """Delete one of a segment's objects after the next commit."""
        self._obsolete.append((segment.drives[position], segment.name(position)))

    def copy_run(self, run: Run, slots: Iterable[Slot]) -> None:
        """Queue a verified copy of a catalog run to these drives."""
        if sinks := [self.writes.sink(slot, run.name, repair=True) for slot in slots]:
            add = self.writes.spread(sinks)
            for piece in self.state.catalog.reader(run).stored():
                add(piece)
            add(None)

    def commit(self, local: bool = False, merge_all: bool = False) -> None:
        """Make the changes durable. A `local` commit lets a partition array's full pairs sleep."""
        self.recorder.save_soon()
        self.begin()
        state, before = self.state, self.committed
        working = working_members(state.head)
        local = local and self._may_stay_local()
        if not local:
            self.wake()
        slots = [slot for member, slot in self.usable.items() if not local or member in working]
        sequence, commit_id = before.sequence + 1, new_id()
        if state.catalog.pending and not self.keeps_files:
            state.catalog.set_number(LAST_WRITE, time.time_ns())
        state.catalog.note_commit(sequence, commit_id)

        def start_run(run_id: int) -> Callable[[bytes | None], None]:
            return self.writes.spread([self.writes.sink(slot, f"{run_id:016x}.run") for slot in slots])

        head = state.catalog.save(state.head, start_run, merge_all or state.layout.must_merge())
        held = {slot.member.id: slot.label.commit.runs if slot.label else () for slot in slots}
        for run in filter(before.runs.__contains__, head.runs):
            self.copy_run(run, [slot for slot in slots if run not in held[slot.member.id]])
        self.writes.sync(slots)
        self._admit_again()
        broadcast = before.broadcast if local else sequence
        head = replace(head, id=commit_id, parent=before.id, sequence=sequence, broadcast=broadcast)
        untidy, self._untidy = self._untidy, True
        self.relabel(slots, head)
        self._admit_again()
        self.committed, self._added = head, []
        state.reset(head)
        if before.sequence and (new := head.features[len(before.features) :]):
            log.warning(
                f"{state.home.shown} now uses format 2, with {', '.join(new)}. "
                "Releases of Entangle that lack this will refuse it, untouched."
            )
        if len(self.usable) < len(state.slots):
            note_degraded_commit(state)
        obsolete, self._obsolete = self._obsolete, []
        obsolete += [(member, run.name) for member in held for run in held[member] if run not in head.runs]
        self._untidy = not self._delete(obsolete) or untidy

    def _may_stay_local(self) -> bool:
        """Return whether the next commit may skip the drives that are asleep."""
        before = self.committed
        if self.state.head.features != before.features:
            return False
        labels = [slot.label for slot in self.usable.values() if slot.label]
        interrupted = any(label.commit.sequence < before.broadcast for label in labels)
        return self.state.layout.may_commit_locally(before) and not interrupted

    def relabel(self, slots: list[Slot], head: Commit, rebuilding: bool = False) -> None:
        """Replace these drives' labels, durably."""
        for slot in slots:
            if not slot.drive.remote:  # There the lease guards the label.
                self.writes.call(slot, slot.confirm)
        self.writes.lanes.wait()
        check_locks(self.state, self._locks, self.writes.drop)
        self.writes.keep()
        write_labels(self.writes, slots, head, rebuilding)

    def tidy(self, merge_all: bool = False) -> None:
        """Delete every object that the newest commit does not name, unless an absent drive might name it.

        It commits first, to make the labels durable and equal, and to fence off a writer whose lease ran out.
        """
        self.begin()
        self.wake()
        if self.was_interrupted():
            self._delete_unnamed_runs()
        if len(self.usable) < len(self.state.slots):
            self._untidy = True
            return
        self.commit(merge_all=merge_all)
        metadata = {LABEL, BUSY, *(run.name for run in self.committed.runs)}
        inventory = Inventory(self.state.each_segment())
        self._untidy = True
        if len(self.usable) < len(self.state.slots):
            return  # A drive dropped out of that commit.
        if self.state.catalog.lacks_segments():
            return  # Their objects would look unreferenced.
        with suppress(OSError):
            debris = [
                (member, name)
                for member, slot in self.usable.items()
                for name in inventory.others(member, slot.drive.list())
                if OWN_NAME.fullmatch(name) and name not in metadata
            ]
            # The next lease holder's objects would look unreferenced.
            check_locks(self.state, self._locks, self.writes.drop)
            self._untidy = not self._delete(debris)

    def _delete(self, objects: list[tuple[int, str]]) -> bool:
        """Delete objects that nothing names. A failure costs only space, and the next writer tries again."""
        usable = self.usable
        may_drop, self.writes.may_drop = self.writes.may_drop, False
        try:
            for member, name in objects:
                if member in usable:
                    self.writes.call(usable[member], partial(usable[member].drive.delete, name))
            self.writes.sync(usable[member] for member in dict(objects) if member in usable)
        except StoreError:
            self.writes.lanes.halt()
            return False
        finally:
            self.writes.may_drop = may_drop
        return True

    def roll_back(self) -> None:
        """Drop every change since the last commit."""
        untidy, self._untidy = self._untidy, True
        self._untidy = not self.writes.take_back() or untidy
        self._obsolete, self._added = [], []
        self.state.reset(self.committed)

    def end(self) -> None:
        """Drop what was not committed, and take the busy mark away if nothing is left to clear up."""
        try:
            self.roll_back()
            self.recorder.save()
            failed = self.writes.lanes.has_failed or self.writes.dropped or self.may_leave_debris
            for slot in [] if self._untidy or failed else self._busy:
                with suppress(OSError):
                    slot.drive.delete(BUSY)
        finally:
            self._later_locks.close()


def _is_busy(drive: Drive) -> bool:
    try:
        return drive.exists(BUSY)
    except OSError:
        return False


@contextmanager
def writing(
    home: Home, quiet: bool = False, look: Callable[[], ArrayState] | None = None, wait: bool = True
) -> Iterator[Session]:
    """Wait for the other writers, and yield a session. With `quiet`, sleeping drives are left alone."""

    def usual_look() -> ArrayState:
        if quiet:
            home.load()
            if found := quiet_survey(home):
                return ArrayState(home, found)
        return take(home)

    with locked(look or usual_look, wait) as (state, locks):
        find_stale(state)
        session = Session(state, locks)
        try:
            yield session
        except DataLost as error:
            if not isinstance(error, OutOfReach):
                # A writer that took the lease over may have deleted what is missing.
                check_locks(session.state, locks, session.writes.drop)
            if isinstance(error, PageLost):
                raise
            kind = OutOfReach if isinstance(error, OutOfReach) else DataLost
            raise kind(f"{error}\n{state.advice()}") from None
        finally:
            session.end()
        for slot in session.writes.dropped if session.allow_degraded else ():
            log.warning(f"{slot.trouble(home)}\nThe write went on without it, and has less protection.")
        note_awake(home, session.committed, state.slots)
        note_mounts(home, state.slots.values())
