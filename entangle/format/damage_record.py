"""The record of damage: what is bad now, and how each drive has behaved. It changes by `DamageChange`s.

Commands that only read keep their changes in the array's folder, and the next commit takes them in.
"""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from entangle.format import envelope
from entangle.format.diagnosis import Diagnosis
from entangle.format.records import Count, Stored

FOOTER = -1
"""Stands, among an object's bad stripes, for its table of checksums."""
TAIL = -2
"""Stands for bytes past an object's proper end."""
MOST_TAIL_BYTES = 16 << 10

Flaws = frozenset[int] | None
"""An object's bad stripes; None if all of it is bad."""
SOUND: Flaws = frozenset()


class ObjectKey(NamedTuple):
    """One drive's object."""

    member: int
    name: str


def union(one: Flaws, other: Iterable[int] | None) -> Flaws:
    """Return the flaws that either has."""
    return None if one is None or other is None else one.union(other)


def seal_holes(stripes: Iterable[int]) -> bytes:
    """Return the tail of an object whose blocks in these stripes could not be rebuilt."""
    return envelope.seal(sorted(stripes))


def unseal_holes(tail: bytes) -> frozenset[int]:
    """Return the stripes that a tail lists."""
    return frozenset(envelope.unseal(tail, list[int], "an object") or ())


class DriveHistory(Stored, frozen=True, omit_defaults=True):
    """What is known of the disk that holds a member now. A replacement starts with none."""

    errors: Count = 0
    """Its bad blocks and failed calls, mended or not."""
    last_error: float | None = None
    """In seconds since 1970."""
    erased: bool = False
    """`inject` has erased it, so it will not come back."""
    smart: Diagnosis | None = None
    """What its last SMART report said."""


class DamageSummary(Stored, frozen=True, omit_defaults=True):
    """The part of the record that is not about one object."""

    drives: dict[Count, DriveHistory] = {}  # noqa: RUF012
    last_scrub: float | None = None
    """Every block has been checked since then, in seconds since 1970."""
    altered: frozenset[bytes] = frozenset()
    """The salts of the encrypted files that fail authentication."""
    changes: tuple[Count, ...] = ()
    """The changes that were taken in last, which a crash may have left in the array's folder too."""


class DamageChange(Struct, frozen=True, omit_defaults=True):
    """What one command learned at one `time`. Its fields take effect in the order in which they stand."""

    id: int
    time: float
    replaced: frozenset[int] = frozenset()
    """The members that have got a new disk."""
    erased: frozenset[int] = frozenset()
    cleared: tuple[tuple[ObjectKey, Flaws], ...] = ()
    """The flaws that are gone, since the object was written again, or read and found good."""
    found: tuple[tuple[ObjectKey, Flaws], ...] = ()
    failed_calls: dict[int, int] = {}
    diagnoses: dict[int, Diagnosis] = {}
    checked_since: float | None = None
    altered: frozenset[bytes] | None = None
    """If set, it replaces that of the summary."""


class DamageRecord:
    """The corrupt objects' `flaws`, and the `summary`."""

    def __init__(self, flaws: dict[ObjectKey, Flaws], summary: DamageSummary) -> None:
        self.flaws, self.summary = flaws, summary

    def has(self, key: ObjectKey, flaws: Flaws) -> bool:
        """Return whether all these flaws are on record."""
        known = self.flaws.get(key, SOUND)
        return union(known, flaws) == known

    def apply(self, change: DamageChange) -> None:
        """Take in a change. A bad block counts as an error once, however many reads meet it."""
        drives = {m: history for m, history in self.summary.drives.items() if m not in change.replaced}
        if change.replaced:
            self.flaws = {key: bad for key, bad in self.flaws.items() if key.member not in change.replaced}
        drives |= {m: replace(drives.get(m, DriveHistory()), erased=True) for m in change.erased}
        drives |= {m: replace(drives.get(m, DriveHistory()), smart=d) for m, d in change.diagnoses.items()}
        for key, gone in change.cleared:
            known = self.flaws.pop(key, SOUND)
            if gone is not None and (known is None or known - gone):
                self.flaws[key] = known and known - gone
        errors = dict(change.failed_calls)
        for key, bad in change.found:
            if (known := self.flaws.get(key, SOUND)) is not None and not self.has(key, bad):
                self.flaws[key] = union(known, bad)
                errors[key.member] = errors.get(key.member, 0) + (1 if bad is None else len(bad - known))
        for member, count in errors.items():
            before = drives.get(member, DriveHistory())
            drives[member] = replace(before, errors=before.errors + count, last_error=change.time)
        last_scrub = change.checked_since or self.summary.last_scrub
        altered = self.summary.altered if change.altered is None else change.altered
        self.summary = replace(self.summary, drives=drives, last_scrub=last_scrub, altered=altered)


def add_change(changes: tuple[DamageChange, ...], new: DamageChange) -> tuple[DamageChange, ...]:
    """Return the changes with a new one, which adds nothing if they say it already.

    So they do not pile up in an array that is read and scrubbed, but never written.
    """
    if new.checked_since:
        return (*(change for change in changes if change.found or not change.checked_since), new)
    known = DamageRecord({}, DamageSummary())
    for change in changes:
        known.apply(change)
    is_known = all(known.has(key, flaws) for key, flaws in new.found)
    return changes if is_known and new == DamageChange(new.id, new.time, found=new.found) else (*changes, new)
