"""Find out which drive is which, from labels alone, and which commit is the newest."""

import os
from collections.abc import Iterable, Mapping
from typing import Literal

from msgspec import Struct

from entangle.drives.base import Drive
from entangle.drives.errors import error_kind, explain, raise_if_local, step_for
from entangle.drives.workers import on_each_drive
from entangle.errors import OutOfReach, StoreError, reason
from entangle.format import envelope
from entangle.format.records import BUSY, LABEL, Commit, Label, Member, SealedLabel
from entangle.layouts import layout_class, working_members
from entangle.remedy import Remedy, Step
from entangle.state.home import Home

DriveState = Literal["ok", "missing", "stale", "foreign", "damaged", "rebuilding"]

_USUAL_LABEL_BYTES = 16 << 10


class Slot(Struct):
    """A member of the array, and what is in its place now."""

    member: Member
    drive: Drive
    state: DriveState
    label: Label | None = None
    note: str = ""
    """Why it is not ok, in words that follow its name and address."""
    asleep: bool = False
    """Its label is there but was not read, so as not to wake it."""
    error: OSError | None = None
    """Why it is missing, if it is out of reach and not just empty or gone."""
    write_error: OSError | None = None
    """Why it takes no writes, though it may still be read."""

    @property
    def read_only(self) -> bool:
        """Whether it is mounted read-only, or this user may not write to it."""
        return self.write_error is not None and error_kind(self.write_error) in ("read-only", "forbidden")

    @property
    def forbidden(self) -> bool:
        """Whether it is missing only because this user, or these keys, may not read it."""
        return self.error is not None and error_kind(self.error) == "forbidden"

    @property
    def usable(self) -> bool:
        """Whether it takes part in writes."""
        return self.state == "ok" and self.write_error is None

    def lose(self, error: OSError) -> None:
        """Count the drive as missing from now on, because of this error."""
        raise_if_local(error, self.drive.address)
        self.state, self.note, self.error = "missing", f"cannot be read: {reason(error)}", error

    def bar_writes(self, error: OSError) -> None:
        """Write no more to the drive, because of this error. It is still read, unless it is out of reach."""
        raise_if_local(error, self.drive.address)
        self.write_error = error
        if isinstance(error, ConnectionError | TimeoutError):
            self.lose(error)
            self.note = f"cannot be written to: {reason(error)}"
        elif self.readable:
            why = f"cannot be written to: {reason(error)}"
            if self.read_only:
                why = "is read-only" + (
                    "" if error_kind(error) == "read-only" else f" for us: {reason(error)}"
                )
            self.note = why if self.state == "ok" else f"{self.note or 'is ' + self.state}, and {why}"

    def check_writable(self) -> None:
        """Find out whether the drive is read-only, without changing anything on it."""
        try:
            if self.readable and self.write_error is None:
                self.drive.check_writable()
        except OSError as error:
            self.bar_writes(error)

    @property
    def readable(self) -> bool:
        """Whether to try reading its objects. Each is still verified by its checksum."""
        return self.state not in ("missing", "foreign")

    def confirm(self) -> None:
        """Raise `OSError` unless the drive whose label was read is still in its place, and answers."""
        if self.label is None:
            return
        try:
            label = _load_label(self.drive)
        except FileNotFoundError:
            raise ConnectionError("it was unmounted or emptied while in use") from None
        if label and (label.commit.array, label.member) != (self.label.commit.array, self.member.id):
            raise ConnectionError("another drive took its place while it was in use")

    def __str__(self) -> str:
        return f"{self.member.name} ({self.drive.address or 'no address'}) {self.note or 'is ' + self.state}"


Survey = tuple[Commit, dict[int, Slot]]


def read_label(drive: Drive) -> Label | None:
    """Return a drive's label, or None if it has no whole one that can be read."""
    try:
        return _load_label(drive)
    except OSError as error:
        raise_if_local(error, drive.address)
        return None


def _load_label(drive: Drive) -> Label | None:
    data = drive.load(LABEL, 0, _USUAL_LABEL_BYTES)
    if len(data) == _USUAL_LABEL_BYTES:
        data = drive.load(LABEL, 0, envelope.MAX_BYTES)
    sealed = envelope.unseal(data, SealedLabel, drive.address)
    return None if sealed is None else sealed.opened()


def read_labels(drives: list[Drive]) -> dict[Drive, Label | None]:
    """Return the drives' labels, waiting for remote, sleeping or hanging ones all at once."""
    return dict(zip(drives, on_each_drive(read_label, drives), strict=True))


def survey(home: Home, outvoted: Iterable[int] = ()) -> Survey:
    """Read every label. The `outvoted` members are ignored when choosing the newest commit."""
    head, slots = match_labels(home, read_labels(home.candidates()), outvoted)
    # `quiet_survey` sees for itself that a sleeping drive is gone, but not what is wrong with its label.
    if any(slot.state not in ("ok", "missing") for slot in slots.values()):
        note_awake(home, head, slots)
    return head, slots


def match_labels(home: Home, labels: Mapping[Drive, Label | None], outvoted: Iterable[int] = ()) -> Survey:
    """Return the newest commit among these labels, and the drive in the place of each of its members."""
    ours = {drive: label for drive, label in labels.items() if label and label.commit.array == home.array_id}
    # A drive that is joining has a label before any commit lists it.
    listed = [label for label in ours.values() if any(m.id == label.member for m in label.commit.members)]
    voters = [label for label in listed if label.member not in outvoted]
    if not voters:
        raise _nothing_readable(home, [drive for drive in labels if not labels[drive]][:3])
    head = max(voters, key=_freshness).commit
    expected = {member.id: home.expected(member) for member in head.members}
    real = expected.keys() & home.addresses
    claims: dict[int, list[Drive]] = {}
    for drive, label in ours.items():
        # A disk that `assemble` has put in the place of a simulated drive stays there.
        booked = ours.get(expected[label.member]) if label.member in real else None
        if not (booked and booked.member == label.member and home.is_simulated(drive)):
            claims.setdefault(label.member, []).append(drive)
    slots = {}
    for member in head.members:
        if member.id in claims:
            drive = max(
                claims[member.id],
                key=lambda d: (_freshness(ours[d]), d is expected[member.id]),
            )
            slots[member.id] = Slot(
                member, drive, "rebuilding" if ours[drive].rebuilding else "ok", ours[drive]
            )
    taken = {slot.drive for slot in slots.values()}
    unfound = [member for member in head.members if member.id not in slots]
    wanted = {expected[member.id] for member in unfound}
    vacated = [drive for drive in dict.fromkeys(expected.values()) if drive not in taken | wanted]
    for member in unfound:
        drive = expected[member.id]
        if drive in taken:  # Drives were swapped, so this one belongs where the other came from.
            drive = vacated.pop(0) if vacated else drive
        slots[member.id] = _slot_for_unmatched_member(member, drive, labels.get(drive), head)
    return head, {member.id: slots[member.id] for member in head.members}


def _freshness(label: Label) -> tuple[bool, int, int]:
    """Rank a label. A drive being rebuilt has its label before it has the catalog that the label names."""
    return not label.rebuilding, label.commit.sequence, len(label.commit.left_out)


def why_unreadable(drive: Drive) -> str | None:
    """Return the cause and remedy, if an error is what hides a drive's label."""
    *_, error = _state_of(drive)
    return f"{drive.address} cannot be read: {explain(error)}" if error else None


def _nothing_readable(home: Home, drives: list[Drive]) -> StoreError:
    states = {drive: _state_of(drive) for drive in drives}
    errors = [error for _, _, error in states.values() if error]
    is_forbidden = any(error_kind(error) == "forbidden" for error in errors)
    steps = dict.fromkeys([*map(step_for, errors), None if is_forbidden else Step.ASSEMBLE_IF_MOVED])
    lines = [f"no drive of {home.shown} can be read."]
    lines += [f"{drive.address} {note}." for drive, (_, note, _) in states.items()]
    lines.append(Remedy(tuple(filter(None, steps))).advice(home.commands))
    return (StoreError if is_forbidden else OutOfReach)("\n".join(lines).rstrip())


def _slot_for_unmatched_member(member: Member, drive: Drive, label: Label | None, head: Commit) -> Slot:
    if label is not None:
        twin = next((m.name for m in head.members if m.id == label.member), "a former drive")
        whose = f"a copy of {twin}" if label.commit.array == head.array else "a drive of another array"
        return Slot(member, drive, "foreign", note=f"holds {whose}")
    state, note, error = _state_of(drive)
    return Slot(member, drive, state, note=note, error=error)


def _state_of(drive: Drive) -> tuple[DriveState, str, OSError | None]:
    """Classify a drive that has no label. Leftovers of an interrupted setup count as empty."""
    try:
        names = [name for name in drive.list() if not (name.startswith(LABEL) and name.endswith(".part"))]
        # A label that is only hard to read may name a newer commit, so it must not be written over.
        if LABEL in names and _load_label(drive) is not None:
            return "missing", "could not be read a moment ago", None
    except FileNotFoundError:
        return "missing", "does not exist", None
    except OSError as error:
        raise_if_local(error, drive.address)
        return "missing", f"cannot be read: {reason(error)}", error
    if names:
        return "damaged", "has no readable label", None
    return "missing", "is an empty folder" if os.path.isabs(drive.address) else "is empty", None


def quiet_survey(home: Home) -> Survey | None:
    """Survey a healthy partition array from its working drives alone; None if that cannot be trusted.

    Every commit goes to the working drives, so if all of them are there and agree, none is newer.
    """
    addresses = home.cache.read().awake
    known = {drive.address: drive for drive in home.candidates()} if addresses else {}
    labels = read_labels([known[address] for address in addresses if address in known])
    found = {
        label.member: (drive, label) for drive, label in labels.items() if label and not label.rebuilding
    }
    heads = {label.commit for _, label in found.values()}
    if len(heads) != 1:
        return None
    (head,) = heads
    if head.array != home.array_id or head.left_out or set(found) != working_members(head):
        return None
    slots = {}
    for member in head.members:
        drive, label = found.get(member.id, (home.expected(member), None))
        try:
            if not drive.exists(LABEL) or drive.exists(BUSY) or (label is None and drive in labels):
                return None
        except OSError:
            return None
        slots[member.id] = Slot(member, drive, "ok", label, asleep=label is None)
    return head, slots


def note_awake(home: Home, head: Commit, slots: dict[int, Slot]) -> None:
    """Cache which drives the next `quiet_survey` needs: none while the array is not healthy."""
    if layout_class(head).lets_drives_sleep:
        healthy = all(slot.state == "ok" for slot in slots.values())
        addresses = sorted(slots[member].drive.address for member in working_members(head) if healthy)
        home.cache.set(awake=tuple(addresses))
