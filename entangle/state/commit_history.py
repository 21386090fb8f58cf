"""Load the newest commit, and classify each drive against it: current, stale, foreign or diverged."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

from entangle.errors import DataLost, StoreError
from entangle.format.records import OWN_NAME, Commit, Segment
from entangle.layouts import working_members
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.state.survey import Slot, read_label, survey
from entangle.text import some

Result = TypeVar("Result")


class Split(StoreError):
    """Split brain: drives were written separately, and their commit histories have diverged."""


def read_state(home: Home, outvoted: Iterable[int] = ()) -> ArrayState:
    """Return the array as it is now, or raise `Split`. The `outvoted` members count as stale."""
    while True:
        home.load()
        state = ArrayState(home, survey(home, outvoted))
        try:
            _adopt_unlabelled(state)
            _refuse_split(state, set(outvoted))
        except DataLost:
            if outvoted or not state.superseded():
                raise
        else:
            return state


def consistently(home: Home, work: Callable[[ArrayState], Result]) -> Result:
    """Run a reader's work, and again if a writer removed metadata from under it."""
    while True:
        state = read_state(home)
        try:
            return work(state)
        except DataLost:
            if not state.superseded():
                raise


def may_be_old(state: ArrayState) -> str | None:
    """Return a warning if the absent drives could hold commits newer than any that was found."""
    working = working_members(state.head)
    if any(state.slots[member].label for member in working):
        return None
    names = some(state.names(working))
    return (
        f"all the working drives ({names}) are missing, so the catalog may be old and lack the newest files"
    )


def note_degraded_commit(state: ArrayState) -> None:
    """Cache a commit that some drives missed, so that those drives alone are not mistaken for up to date."""
    state.home.cache.set(degraded_sequence=state.head.sequence)


def _last_degraded(state: ArrayState) -> int:
    """Return the sequence number of the last commit known to have gone on without some drives, or 0."""
    return state.home.cache.read().degraded_sequence


def known_old(state: ArrayState) -> str | None:
    """Return a warning if the absent drives are known to hold newer commits."""
    absent = [member for member, slot in state.slots.items() if not slot.readable]
    if absent and _last_degraded(state) > state.head.sequence:
        return f"this catalog is old: newer writes went only to {some(state.names(absent))}, now absent"
    return None


def warn_if_old(state: ArrayState) -> None:
    """Tell a reader if there may be newer files on drives that are absent."""
    if warning := may_be_old(state) or known_old(state):
        log.warning(warning)


def is_newest(state: ArrayState) -> bool:
    """Return whether nothing has been committed since, by reading one label.

    Every commit goes to the working drives, or else is noted in the array's folder as a degraded one.
    """
    head = state.head
    working = (state.slots[member] for member in sorted(working_members(head)))
    current = [slot for slot in working if slot.label and slot.label.commit.id == head.id]
    if not current or _last_degraded(state) > head.sequence:
        return False
    witness = min(current, key=lambda slot: slot.drive.remote)
    return read_label(witness.drive) == witness.label


def _adopt_unlabelled(state: ArrayState) -> None:
    """Accept a drive with no readable label only if it holds an object of this array."""
    unlabelled = [slot for slot in state.slots.values() if slot.state == "damaged"]
    labels = [slot.label for slot in state.slots.values() if slot.label] if unlabelled else []
    runs = {run.name for label in labels for run in label.commit.runs}
    for slot in unlabelled:
        with suppress(OSError):
            names = [name for name in slot.drive.list() if OWN_NAME.fullmatch(name)]
            segments = (int(name[:16], 16) for name in names if name.endswith(".seg"))
            if runs.isdisjoint(names) and not any(map(state.catalog.has_segment, segments)):
                slot.state, slot.note = "foreign", "holds files that are not this array's"


def _refuse_split(state: ArrayState, outvoted: set[int]) -> None:
    head = state.head
    apart = []
    for member, slot in state.slots.items():
        if slot.state == "ok" and slot.label is not None:
            seen = slot.label.commit
            if seen.id in (head.id, head.parent) or state.catalog.descends_from(seen.sequence, seen.id):
                continue
            slot.state, slot.label, slot.note = "stale", None, "was written apart from the others"
            if member not in outvoted:
                apart.append(member)
    if apart:
        ours = state.names(
            m for m, slot in state.slots.items() if slot.label and slot.label.commit.id == head.id
        )
        theirs, home = state.names(apart), state.home
        raise Split(
            f"{home.shown} is split: {', '.join(ours)} and {', '.join(theirs)} were written apart from each "
            "other, and hold different files. Either side can be read with the other unplugged.\n"
            f"To keep the first and overwrite the second, run: {home.commands.rebuild(*theirs)}\n"
            f"To keep the second and overwrite the first, run: {home.commands.rebuild(*ours)}"
        )


def find_stale(state: ArrayState) -> None:
    """Mark the drives that missed a commit.

    One that has all its objects only missed the label. That is harmless after an interrupted write, but not
    after one that went on without the drive and was acknowledged.
    """
    head, working, acknowledged = state.head, working_members(state.head), _last_degraded(state)
    for member, slot in state.slots.items():
        due = head.sequence if member in working else head.broadcast
        if slot.state != "ok" or slot.label is None or slot.label.commit.sequence >= due:
            continue
        was_due = member in working or acknowledged >= due
        left_out = was_due and slot.label.commit.sequence < acknowledged <= head.sequence
        if (left_out or not _holds(slot, head, state.each_segment())) and not _has_moved_on(slot):
            barred = f", and {slot.note}" if slot.write_error else ""
            slot.state, slot.note = "stale", f"missed writes while it was away{barred}"


def _has_moved_on(slot: Slot) -> bool:
    """Return whether a writer is at work on this drive, which explains objects that are gone."""
    return read_label(slot.drive) not in (None, slot.label)


def _holds(slot: Slot, head: Commit, segments: Iterable[Segment]) -> bool:
    member = slot.member.id
    try:
        held = slot.drive.list()
    except OSError:
        return False
    objects = (segment.name(segment.drives.index(member)) for segment in segments if member in segment.drives)
    return all(run.name in held for run in head.runs) and all(name in held for name in objects)
