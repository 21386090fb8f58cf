"""Lock all of an array's drives, so that it has one writer at a time."""

import os
import resource
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from entangle.drives.base import Drive, Lock
from entangle.drives.errors import explain
from entangle.drives.workers import on_each_drive
from entangle.errors import StoreError, reason
from entangle.state.array_state import ArrayState, log
from entangle.state.survey import Slot

Locks = dict[Drive, Lock]

_LONGEST_PAUSE_SECONDS = 0.5
_SILENT_SECONDS = 1.0


class InUse(StoreError):
    """Another writer has a lock that the operation does not wait for."""


def _slots_to_lock(state: ArrayState) -> list[Slot]:
    return sorted((slot for slot in state.slots.values() if slot.readable), key=lambda slot: slot.member.id)


def allow_open_files(drives: int) -> None:
    """Raise the limit on open files to what a writer needs: a lock and a few uploads on each drive."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 4 * drives + 128
    if 0 <= soft < needed:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))


def check_writable(state: ArrayState) -> None:
    """Find out which drives are read-only."""
    slots = {slot.drive: slot for slot in _slots_to_lock(state)}
    on_each_drive(lambda drive: slots[drive].check_writable(), list(slots))


def lock_now(slot: Slot) -> Lock:
    """Lock a drive without waiting, or raise `InUse`."""
    try:
        lock = slot.drive.lock()
    except OSError as error:
        raise StoreError(f"cannot lock {slot.member.name} ({slot.drive.address}): {explain(error)}") from None
    if lock is None:
        raise InUse(f"{slot.drive.address} is in use: by another writer, or as another drive of this array")
    return lock


def check_locks(state: ArrayState, locks: Locks, drop: Callable[[Slot, OSError], bool]) -> None:
    """Raise if a lock has been lost, unless `drop` answers that the write can go on without its drive."""
    slots = {slot.drive: slot for slot in state.slots.values()}
    for drive, lock in locks.items():
        slot = slots.get(drive)
        try:
            if slot is None or (slot.readable and slot.write_error is None):
                lock.check()
        except OSError as error:
            if slot is None or not drop(slot, error):
                raise StoreError(f"the lock on {state.home.shown} was lost: {reason(error)}") from None


@contextmanager
def locked(look: Callable[[], ArrayState], wait: bool = True) -> Iterator[tuple[ArrayState, Locks]]:
    """Wait for the locks of all the array's drives, and yield the array as seen while holding them.

    A writer that meets a taken lock gives its own back before it waits, so none can deadlock. A drive that
    cannot be locked, or is read-only, is barred from writes.
    """
    started, pause_seconds, warned = time.monotonic(), 0.005, False
    while True:
        slots = _slots_to_lock(look())
        allow_open_files(len(slots))
        with ExitStack() as held:
            locks: Locks = {}
            refusals: dict[Drive, OSError] = {}
            for slot in slots:
                try:
                    lock = slot.drive.lock() if wait else lock_now(slot)
                except OSError as error:
                    refusals[slot.drive] = error
                    continue
                if lock is None:
                    break
                held.callback(lock.release)
                locks[slot.drive] = lock
            else:
                state = look()
                if {slot.drive for slot in _slots_to_lock(state)} <= {slot.drive for slot in slots}:
                    for slot in _slots_to_lock(state):
                        if slot.drive in refusals:
                            slot.bar_writes(refusals[slot.drive])
                    if wait:
                        check_writable(state)
                    yield state, locks
                    return
        if not warned and time.monotonic() - started > _SILENT_SECONDS:
            log.warning("waiting for another writer to finish")
            warned = True
        time.sleep(pause_seconds * (0.5 + os.urandom(1)[0] / 256))
        pause_seconds = min(2 * pause_seconds, _LONGEST_PAUSE_SECONDS)
