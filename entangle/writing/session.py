"""A write session: it gets what an operation needs, and commits its changes.

The order of writes is what makes a commit atomic and durable:

1. segments and catalog runs, synced on every drive that takes part;
2. the labels, which name the commit, synced too;
3. only then, the deletion of what the commit made obsolete.

So any label names a commit that is whole on all its drives, and the one before it is intact until every
label has moved on.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from msgspec.structs import replace

from entangle.errors import DataLost, OutOfReach, StoreError
from entangle.format import envelope, features
from entangle.format.catalog.keys import LAST_WRITE
from entangle.format.catalog.runs import PageLost
from entangle.format.records import LABEL, Commit, Label, Run, new_id
from entangle.io.write_queue import WriteQueue
from entangle.layouts import working_members
from entangle.space.ledger import Ledger
from entangle.state.advice import trouble
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import find_stale, forget_newest, newer_elsewhere, note_newest, read_state
from entangle.state.home import Home
from entangle.state.keyring import variable_in_use
from entangle.state.lone_names import refuse_lone_names
from entangle.state.survey import Slot, note_awake, read_label
from entangle.writing.cleanup import Cleanup
from entangle.writing.locking import Locks, check_locks, lock_now, locked
from entangle.writing.new_drives import note_mounts, note_new_mount, prepare
from entangle.writing.operations import Drives, Operation
from entangle.writing.segment_changes import SegmentChanges
from entangle.writing.write_checks import admit


class Session:
    """Changes go to `state`, and reach the drives with `commit`. Get one from `writing`."""

    def __init__(self, state: ArrayState, locks: Locks, operation: Operation) -> None:
        self.state, self.operation = state, operation
        self.writes = WriteQueue(state)
        self.cleanup = Cleanup(state, self.writes, locks)
        self.ledger = Ledger(state)
        self.segments = SegmentChanges(state, self.ledger)
        self.committed = state.head
        self._locks, self._later_locks = locks, ExitStack()
        self._recovered = False
        self.allow_degraded = False
        self.may_leave_debris = False
        """Set while objects are written that no commit names yet, and that a rollback does not delete."""

    @property
    def usable(self) -> dict[int, Slot]:
        """The members that take part in writes."""
        return {member: slot for member, slot in self.state.slots.items() if slot.usable}

    def start(self, operation: Operation, allow_degraded: bool) -> None:
        """Refuse the operation unless it has all that it needs, and recover if it does that first."""
        state, self.operation = self.state, operation
        self.allow_degraded = operation.drives is Drives.ENOUGH or (
            operation.drives is Drives.ALL_UNLESS_ALLOWED and allow_degraded
        )
        self.writes.may_drop = self.allow_degraded or operation.drives is Drives.ANY
        if operation.needs_key:
            state.home.keyring.refuse_plain_text(state.head)
            state.catalog.unlock()
        elif self._must_authenticate():
            state.catalog.unlock()
        else:
            refuse_lone_names(state)
        self._admit()
        if operation.recovers_first:
            self.recover()

    def _must_authenticate(self) -> bool:
        """Upkeep needs no key. But given one, it lets no forged label replace another drive's."""
        state = self.state
        commits = [slot.label.commit for slot in state.slots.values() if slot.label]
        if state.head.encryption is None or all(commit.id == state.head.id for commit in commits):
            return False
        wrappings = {commit.encryption.key for commit in commits if commit.encryption}
        return not state.catalog.is_locked() or (len(wrappings) > 1 and variable_in_use() is not None)

    def _admit(self) -> None:
        if self.operation.drives is Drives.ANY or self.operation.creates_array:
            return
        if unwell := admit(self.state, self.operation, self.allow_degraded):
            log.warning(f"{unwell}\nUntil the array is rebuilt, this write has less protection.")

    def _admit_again(self) -> None:
        """Refuse to go on if drives have dropped out, and the rest cannot decode what is being written."""
        if self.writes.dropped:
            admit(self.state, self.operation, True, self.segments.added)

    def wake(self) -> None:
        """Read the labels of the sleeping drives, which `quiet_survey` skipped."""
        if any(slot.asleep for slot in self.state.slots.values()):
            awake = read_state(self.state.home)
            find_stale(awake)
            if awake.head.id != self.committed.id:
                raise StoreError(f"the working drives of {awake.home.shown} are older than the others")
            for member, slot in self.state.slots.items():
                if slot.write_error is not None:
                    awake.slots[member].bar_writes(slot.write_error)
            self.state.slots = awake.slots
            self._admit()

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
        if slot.member.id in newer_elsewhere(self.state):
            forget_newest(home)  # The user gives up what only the old drive held.

    def recover(self) -> None:
        """Clear up after a writer that was interrupted, if there was one."""
        is_due, self._recovered = not self._recovered, True
        if is_due and self.cleanup.was_interrupted():
            with self.ledger.keeping_promise():
                self.tidy()

    def begin(self) -> None:
        """Call before the first write, to mark the array busy."""
        self.recover()
        if self.allow_degraded:
            self._admit_again()
        self.cleanup.mark_busy()

    def update(self, **fields: Any) -> None:
        """Change fields of the next commit."""
        self.state.head = replace(self.state.head, **fields)

    def copy_run(self, run: Run, slots: Iterable[Slot]) -> None:
        """Queue a verified copy of a catalog run to these drives."""
        if sinks := [self.writes.sink(slot, run.name, repair=True) for slot in slots]:
            add = self.writes.writer_to_all(sinks)
            for piece in self.state.catalog.reader(run).stored():
                add(piece)
            add(None)

    def commit(self, local: bool = False, merge_all: bool = False) -> None:
        """Make the changes durable. A `local` commit lets a partition array's full pairs sleep."""
        self.begin()
        state, before = self.state, self.committed
        if newer_elsewhere(state):
            admit(state, self.operation, allow_degraded=True)  # Mending may go on, but must not fork history.
        self.update(
            data_bytes=state.head.data_bytes + state.history.growth_bytes,
            features=features.upgraded(state.head.features),
            encryption=state.home.keyring.strengthened(state.head),
        )
        working = working_members(state.head)
        local = local and self._may_stay_local()
        if not local:
            self.wake()
        slots = [slot for member, slot in self.usable.items() if not local or member in working]
        sequence, commit_id = before.sequence + 1, new_id()
        if self.operation.changes_files and state.history.has_changes:
            state.catalog.set_number(LAST_WRITE, time.time_ns())
        state.damage.stage()
        state.catalog.note_commit(sequence, commit_id)

        def start_run(run_id: int) -> Callable[[bytes | None], None]:
            return self.writes.writer_to_all([self.writes.sink(slot, f"{run_id:016x}.run") for slot in slots])

        head = state.catalog.save(state.head, start_run, merge_all or self.ledger.must_merge())
        held = {slot.member.id: slot.label.commit.runs if slot.label else () for slot in slots}
        for run in filter(before.runs.__contains__, head.runs):
            self.copy_run(run, [slot for slot in slots if run not in held[slot.member.id]])
        self.writes.sync(slots)
        self.cleanup.make_room_for_labels()
        self._admit_again()
        broadcast = before.broadcast if local else sequence
        head = replace(head, id=commit_id, parent=before.id, sequence=sequence, broadcast=broadcast)
        was_due, self.cleanup.is_due = self.cleanup.is_due, True
        head = self._publish(slots, head)
        self.committed, obsolete = head, self.segments.obsolete
        self.segments.clear()
        state.reset(head)
        self.ledger.note_commit()
        if head.features != before.features:
            log.warning(f"{state.home.shown} now has this release's format, which earlier releases refuse.")
        state.damage.drop_committed()
        if head.left_out:
            note_newest(state)
        obsolete += [(member, run.name) for member in held for run in held[member] if run not in head.runs]
        self.cleanup.is_due = not self.cleanup.delete(obsolete) or was_due

    def _publish(self, slots: list[Slot], head: Commit) -> Commit:
        """Write a commit's labels, and again if a drive fails to take its own, so that the others say so."""
        while True:
            usable = self.usable
            head = replace(head, left_out=tuple(sorted(self.state.slots.keys() - usable.keys())))
            self.relabel([slot for slot in slots if slot.usable], head)
            self._admit_again()
            if self.usable.keys() == usable.keys():
                return head

    def _may_stay_local(self) -> bool:
        """Return whether the next commit may skip the drives that are asleep."""
        head, before = self.state.head, self.committed
        if (head.features, head.encryption) != (before.features, before.encryption):
            return False
        labels = [slot.label for slot in self.usable.values() if slot.label]
        interrupted = any(label.commit.sequence < before.broadcast for label in labels)
        return self.state.layout.may_commit_locally(before) and not interrupted

    def relabel(self, slots: list[Slot], head: Commit, rebuilding: bool = False) -> None:
        """Replace these drives' labels, durably."""
        for slot in slots:
            if not slot.drive.remote:  # There the lease guards the label.
                self.writes.call(slot, slot.confirm)
        self.writes.wait()
        check_locks(self.state, self._locks, self.writes.drop)
        self.writes.keep()
        for group in _label_rounds(slots):
            for slot in group:
                data = envelope.seal(label := Label(slot.member.id, head, rebuilding))
                self.writes.written_bytes[slot.member.id] += len(data)
                self.writes.call(slot, partial(_store_label, slot, label, data))
            self.writes.sync(group)

    def tidy(self, merge_all: bool = False) -> None:
        """Delete every object that the newest commit does not name, unless an absent drive might name it.

        It commits first, to make the labels durable and equal, and to fence off a writer whose lease ran out.
        """
        self.begin()
        self.wake()
        if self.cleanup.was_interrupted():
            self.cleanup.delete_unnamed_runs(self.operation.needs_room)
        if len(self.usable) < len(self.state.slots) and not self.operation.needs_room:
            self.cleanup.is_due = True
            return
        self.commit(merge_all=merge_all)
        self.cleanup.delete_debris(self.operation.needs_room)

    def roll_back(self) -> None:
        """Drop every change since the last commit."""
        was_due, self.cleanup.is_due = self.cleanup.is_due, True
        self.cleanup.is_due = not self.writes.roll_back() or was_due
        self.segments.clear()
        self.state.reset(self.committed)
        self.ledger.reset()

    def end(self) -> None:
        """Drop what was not committed, and take the busy mark away if nothing is left to clear up."""
        try:
            self.roll_back()
            self.state.damage.save()
            if not (self.writes.has_failed or self.writes.dropped or self.may_leave_debris):
                self.cleanup.unmark()
        finally:
            self._later_locks.close()


def _label_rounds(slots: list[Slot]) -> Iterator[list[Slot]]:
    """Yield remote drives singly until one has taken its label, and then all the rest.

    So a writer that has lost its lease is turned away by one label, before it can touch a second.
    """
    rest = list(slots)
    for arbiter in sorted((slot for slot in slots if slot.drive.remote), key=lambda slot: slot.member.id):
        rest.remove(arbiter)
        yield [arbiter]
        if arbiter.write_error is None:
            break
    yield rest


def _store_label(slot: Slot, label: Label, data: bytes) -> None:
    slot.drive.store(LABEL, data, True)
    slot.label = label


@contextmanager
def writing(
    home: Home,
    operation: Operation,
    allow_degraded: bool = False,
    look: Callable[[], ArrayState] | None = None,
) -> Iterator[Session]:
    """Wait for the other writers, get all that the operation needs, and yield a session.

    `allow_degraded` is the user's option. `look` replaces the usual way to read the array's state.
    """
    usual_look = partial(read_state, home, let_sleep=operation.lets_drives_sleep)
    with locked(look or usual_look, wait=operation.waits) as (state, locks):
        find_stale(state)
        session, found_id = Session(state, locks, operation), state.head.id
        try:
            session.start(operation, allow_degraded)
            yield session
        except DataLost as error:
            if not isinstance(error, OutOfReach):
                # A writer that took the lease over may have deleted what is missing.
                check_locks(session.state, locks, session.writes.drop)
            if isinstance(error, PageLost):
                raise
            kind = OutOfReach if isinstance(error, OutOfReach) else DataLost
            raise kind(f"{error}\n{state.reads.advice()}") from None
        finally:
            session.end()
        for slot in session.writes.dropped if session.allow_degraded else ():
            log.warning(f"{trouble(home, slot)}\nThe write went on without it, and has less protection.")
        if state.head.id != found_id:
            note_newest(state)
        note_awake(home, session.committed, state.slots)
        note_mounts(home, state.slots.values())
