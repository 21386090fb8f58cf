"""Load the newest commit, and classify each drive against it: current, stale, foreign or diverged.

Two records tell what the drives at hand do not show by themselves. A commit lists the members that it left
out, and the array's folder remembers the newest commit that it has seen.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.errors import DataLost, StoreError
from entangle.format.records import BUSY, OWN_NAME, Commit, Segment, encode
from entangle.layouts import layout_class, new_placer, working_members
from entangle.state.array_state import ArrayState, log
from entangle.state.cache import SeenCommit
from entangle.state.home import Home
from entangle.state.survey import Slot, quiet_survey, read_label, survey
from entangle.text import some

Result = TypeVar("Result")


class Split(StoreError):
    """The labels disagree about the array's history: drives were written apart, or a label was altered."""


def read_state(home: Home, outvoted: Iterable[int] = (), let_sleep: bool = False) -> ArrayState:
    """Return the array as it is now, unless it is split or rolled back.

    The `outvoted` members count as stale. With `let_sleep`, only the working drives are read if that will do.
    """
    while True:
        home.load()
        if outvoted:
            forget_newest(home)  # It may be on the side that the user gives up.
        seen = home.cache.read().newest  # Before the labels, which a writer moves on first.
        if let_sleep and (found := quiet_survey(home)) and seen and seen.id == found[0].id:
            state = ArrayState(home, found)
            if not _is_behind(state, seen):
                return state
        state = ArrayState(home, survey(home, outvoted))
        try:
            _adopt_unlabelled(state)
            _refuse_split(state, set(outvoted))
            _compare_with_seen(state, seen)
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


def _as_seen(state: ArrayState) -> SeenCommit:
    head, labels = state.head, [slot.label for slot in state.slots.values() if slot.label]
    holders = (label.member for label in labels if label.commit.id == head.id and not label.rebuilding)
    return SeenCommit(head.sequence, head.id, head.encrypted_sequence, tuple(sorted(holders)))


def names_digest(commit: Commit) -> bytes | None:
    """Return a hash of the key's wrapping and the runs of names, or None if the array is not encrypted."""
    if commit.encryption is None:
        return None
    from hashlib import sha256  # A plain array does without it.

    salts = dict(commit.encryption.salts)
    return sha256(encode((commit.encryption, [run for run in commit.runs if run.id in salts]))).digest()


def _as_news(state: ArrayState, is_authentic: bool = False) -> dict[str, Any]:
    """Return the fields of the folder's notes that change when it learns of the state's commit."""
    now = _as_seen(state)
    if is_authentic or len(now.holders) > 1:
        return {"newest": now, "trusted_names": names_digest(state.head)}
    return {"newest": now}


def note_newest(state: ArrayState) -> None:
    """Have the array's folder remember a commit that we have made durable. Call it with the drives locked."""
    wrote_names = state.head.encrypted_sequence == state.head.sequence  # That takes the key.
    state.home.cache.set(**_as_news(state, wrote_names))


def forget_newest(home: Home) -> None:
    """Accept the drives as they are, though a newer commit was seen."""
    home.cache.set(newest=None)


def _is_behind(state: ArrayState, seen: SeenCommit) -> bool:
    """Return whether the array lacks a commit that was seen."""
    head = state.head
    if head.encrypted_sequence < seen.encrypted_sequence or head.sequence < seen.sequence:
        return True
    return seen.id not in (0, head.id) and not state.catalog.descends_from(seen.sequence, seen.id)


def _absent_holders(state: ArrayState, seen: SeenCommit) -> list[int]:
    """Return the members that hold a commit, if all of them are absent."""
    absent = [member for member, slot in state.slots.items() if not slot.readable]
    holders = [member for member in seen.holders or absent if member in state.slots]
    return holders if set(holders) <= set(absent) else []


def is_rolled_back(state: ArrayState, seen: SeenCommit | None) -> bool:
    """Return whether drives that had a commit are here without it."""
    return seen is not None and not _absent_holders(state, seen) and _is_behind(state, seen)


def _compare_with_seen(state: ArrayState, seen: SeenCommit | None) -> None:
    """Refuse drives that were rolled back, and remember a commit that came through another folder."""
    home, head = state.home, state.head
    if is_rolled_back(state, seen):
        raise StoreError(
            f"the drives of {home.shown} lack writes that they once had, so they were put back to an older "
            f"copy, or altered.\nTo accept them as they are, run: {home.commands.assemble_from()}"
        )
    if seen is not None and (seen.id == head.id or _is_behind(state, seen)):
        return
    with suppress(OSError):
        # While the array is busy, its newest commit may not be durable yet.
        is_busy = any(slot.drive.exists(BUSY) for slot in state.slots.values() if slot.readable)
        if not is_busy and working_members(head) <= {*_as_seen(state).holders, *head.left_out}:
            news = _as_news(state)
            home.cache.update(lambda notes: replace(notes, **news) if notes.newest == seen else notes)


def newer_elsewhere(state: ArrayState) -> list[int]:
    """Return the absent members that are known to hold newer commits than any drive at hand."""
    seen = None if all(slot.readable for slot in state.slots.values()) else state.home.cache.read().newest
    holders = _absent_holders(state, seen) if seen else []
    return holders if seen and holders and _is_behind(state, seen) else []


def may_be_old(state: ArrayState) -> str | None:
    """Return a warning if the absent drives hold newer commits than any that was found, or could."""
    working = working_members(state.head)
    if not any(state.slots[member].label for member in working):
        names = some(state.names(working))
        return (
            f"all the working drives ({names}) are missing, so the catalog may be old and lack the newest "
            "files"
        )
    if holders := newer_elsewhere(state):
        return f"this catalog is old: newer writes went only to {some(state.names(holders))}, now absent"
    return None


def warn_if_old(state: ArrayState) -> None:
    """Tell a reader if there may be newer files on drives that are absent."""
    if warning := may_be_old(state):
        log.warning(warning)


def is_newest(state: ArrayState) -> bool:
    """Return whether nothing has been committed since, by reading one label.

    Every commit goes to the working drives, or else is noted in the array's folder at once.
    """
    head = state.head
    working = (state.slots[member] for member in sorted(working_members(head)))
    current = [slot for slot in working if slot.label and slot.label.commit.id == head.id]
    seen = state.home.cache.read().newest
    if not current or (seen and seen.sequence > head.sequence):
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


def _is_in_line(state: ArrayState, other: Commit) -> bool:
    """Return whether another label's commit is the newest one, or one that it descends from."""
    head = state.head
    if other.id == head.id:
        return other is head or replace(other, left_out=head.left_out) == head
    if (other.encryption and not head.encryption) or other.encrypted_sequence > head.encrypted_sequence:
        return False
    return (other.id == head.parent and other.sequence < head.sequence) or state.catalog.descends_from(
        other.sequence, other.id
    )


def holds_catalog(slot: Slot, head: Commit) -> bool:
    """Return whether a drive has a commit's runs, as it does if a writer was stopped before its label."""
    try:
        indexes = (slot.drive.load(r.name, r.size_bytes - r.index_bytes, r.index_bytes) for r in head.runs)
        return all(xxh3_64_digest(i) == r.index_checksum for i, r in zip(indexes, head.runs, strict=True))
    except OSError:
        return False


def _is_made_up(state: ArrayState) -> bool:
    """Return whether so many drives lack the newest commit that the rest were too few to make it."""
    head, seen = state.head, state.home.cache.read().newest
    if layout_class(head).lets_drives_sleep or (seen and seen.id == head.id and len(seen.holders) > 1):
        return False
    older = {m: s.label.commit for m, s in state.slots.items() if s.label and s.label.commit.id != head.id}
    if not older or any(holds_catalog(state.slots[member], head) for member in older):
        return False
    before = max(older.values(), key=lambda commit: commit.sequence)
    rest = {member.id for member in before.members} - older.keys()
    return not new_placer(before, rest).can_write and not state.superseded()


def _refuse_split(state: ArrayState, outvoted: set[int]) -> None:
    """Raise `Split` unless the labels tell one history, so that no one label overrules the others."""
    head, home = state.head, state.home
    commits = {m: slot.label.commit for m, slot in state.slots.items() if slot.state == "ok" and slot.label}
    apart = {member for member, commit in commits.items() if not _is_in_line(state, commit)}
    ours = state.names(m for m, commit in commits.items() if commit.id == head.id and m not in apart)
    if 0 < len(ours) < len(commits) and not state.catalog.descends_from(head.sequence, head.id):
        raise Split(
            f"the label of {', '.join(ours)} names a commit that its own catalog lacks, so it was altered.\n"
            f"To write it again from the other drives, run: {home.commands.rebuild(*ours)}"
        )
    # One label must not overwrite the others if its catalog cannot be read, or no writer can have made it.
    if len(ours) == 1 < len(commits) and (not state.catalog.has_commit(head.sequence) or _is_made_up(state)):
        apart = {member for member, commit in commits.items() if commit.id != head.id}
    if theirs := state.names(apart - outvoted):
        raise Split(
            f"{home.shown} is split: {', '.join(ours)} and {', '.join(theirs)} were written apart from each "
            "other, and hold different files. Either side can be read with the other unplugged.\n"
            f"To keep the first and overwrite the second, run: {home.commands.rebuild(*theirs)}\n"
            f"To keep the second and overwrite the first, run: {home.commands.rebuild(*ours)}"
        )
    for slot in map(state.slots.__getitem__, apart):
        slot.state, slot.label, slot.note = "stale", None, "was written apart from the others"


def find_stale(state: ArrayState) -> None:
    """Mark the drives that missed a commit.

    One that has all its objects only missed the label. That is harmless after an interrupted write, but not
    after one that went on without the drive.
    """
    head, working = state.head, working_members(state.head)
    for member, slot in state.slots.items():
        due = head.sequence if member in working else head.broadcast
        if slot.state != "ok" or slot.label is None or slot.label.commit.sequence >= due:
            continue
        seen = state.home.cache.read().newest
        missed = seen.sequence if seen and not seen.id and (member in working or seen.sequence >= due) else 0
        left_out = member in head.left_out or slot.label.commit.sequence < missed <= head.sequence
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
