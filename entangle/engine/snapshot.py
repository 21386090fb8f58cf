"""The array as of one commit: its drives, catalog and layout. Taking one writes nothing."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

from xxhash import xxh3_64_digest

from codes import Code
from entangle.engine.home import Home
from entangle.engine.survey import Slot, Survey, survey
from entangle.errors import DataLost, StoreError
from entangle.format.catalog import Catalog
from entangle.format.records import CHECKSUM_BYTES, OWN_NAME, Commit, Segment, load_code
from entangle.layouts import layout_of
from entangle.layouts.partition import working_members
from entangle.text import some

log = logging.getLogger("entangle")
Result = TypeVar("Result")

_DEGRADED = "degraded.json"


class Split(StoreError):
    """Drives were written apart from each other, and hold different histories."""


class Snapshot:
    """A writer's snapshot also holds its uncommitted changes: in `head`, and pending in the catalog."""

    def __init__(self, home: Home, found: Survey) -> None:
        self.home = home
        self.head, self.slots = found
        self.catalog = Catalog(self.head.runs, self._catalog_bytes)
        self.layout = layout_of(self)
        self.segment = lru_cache(maxsize=256)(self._load_segment)
        self.table = lru_cache(maxsize=32)(self._load_table)
        self.read_bytes: Counter[int] = Counter()
        self.troubled: set[int] = set()
        """The members whose blocks could not be used."""
        self._gone: set[tuple[int, str | None]] = set()
        self._counting = threading.Lock()

    @property
    def code(self) -> Code:
        """The code of new segments."""
        return load_code(self.head.codes[self.head.code])

    @property
    def in_memory(self) -> bool:
        """Whether threads would gain nothing."""
        return all(slot.drive.in_memory for slot in self.slots.values())

    def names(self, members: Iterable[int]) -> list[str]:
        """Return the names of these members, in the array's order."""
        chosen = set(members)
        return [member.name for member in self.head.members if member.id in chosen]

    def reset(self, head: Commit) -> None:
        """Move to a commit, dropping uncommitted changes and all that was cached."""
        self.head = head
        self.catalog.reset(head.runs)
        self.layout = layout_of(self)
        self.segment.cache_clear()
        self._gone.clear()

    def lacks(self, member: int, name: str) -> bool:
        """Return whether an object is already known to be out of reach."""
        return not self.slots[member].readable or (member, name) in self._gone or (member, None) in self._gone

    def read(self, member: int, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        """Read from a member's drive, and remember an object or a drive that is gone."""
        try:
            got_bytes = self.slots[member].drive.read(name, offset, buffers)
        except FileNotFoundError:
            self._gone.add((member, name))
            raise
        except ConnectionError:
            self._gone.add((member, None))
            raise
        with self._counting:
            self.read_bytes[member] += got_bytes
        return got_bytes

    def verified(
        self, members: Iterable[int], name: str, offset: int, size_bytes: int, checksum: bytes
    ) -> bytes:
        """Return the first copy of these bytes that has the right checksum."""
        buffer = memoryview(bytearray(size_bytes))
        for member in sorted(members, key=lambda m: (self.slots[m].asleep, self.slots[m].drive.remote)):
            with suppress(OSError):
                whole = (
                    not self.lacks(member, name) and self.read(member, name, offset, [buffer]) == size_bytes
                )
                if whole and xxh3_64_digest(buffer) == checksum:
                    return bytes(buffer)
        raise DataLost(f"no drive of {self.home.shown} has a good copy of the metadata in {name}")

    def _catalog_bytes(self, name: str, offset: int, size_bytes: int, checksum: bytes) -> bytes:
        return self.verified(self.slots, name, offset, size_bytes, checksum)

    def _checked(self, segment: Segment) -> Segment:
        if not self.slots.keys() >= set(segment.drives) or not self.layout.fits(segment):
            raise DataLost(f"the array's metadata is not valid: segment {segment.id:016x} does not fit it")
        return segment

    def _load_segment(self, segment_id: int) -> Segment:
        return self._checked(self.catalog.segment(segment_id))

    def segments(self) -> list[Segment]:
        """Return every committed segment."""
        return list(map(self._checked, self.catalog.segments()))

    def _load_table(self, segment: Segment) -> bytes:
        if segment.row is None:
            where = segment.name(0), segment.blocks_bytes, segment.footer_bytes
            return self.verified(segment.drives, *where, segment.table_checksum)
        table = self.catalog.table(segment)
        if len(table) != segment.stripes * len(segment.drives) * CHECKSUM_BYTES:
            raise DataLost(
                f"the array's metadata is not valid: the table of {segment.name(0)} does not fit it"
            )
        return table

    def advice(self) -> str:
        """Return what to do about the blocks that could not be used, which `status` may not know of."""
        if self.troubled and all(self.slots[member].state == "ok" for member in self.troubled):
            return f"To repair what can be, run: {self.home.command('scrub', '--repair')}"
        return f"For the next step, run: {self.home.command('status')}"

    def warn_of_repairs(self) -> None:
        """Say so if any blocks could not be used."""
        if self.troubled:
            log.warning(
                f"blocks on {some(self.names(self.troubled))} are missing or damaged. {self.advice()}"
            )
            self.troubled.clear()

    def superseded(self) -> bool:
        """Return whether a writer has committed since, or a drive has turned up in a new place."""
        self.home.load()
        head, slots = survey(self.home)
        return head.id != self.head.id or any(
            slot.readable and slot.drive is not self.slots[member].drive for member, slot in slots.items()
        )


def take(home: Home, outvoted: Iterable[int] = ()) -> Snapshot:
    """Return the array as it is now, or raise `Split`. The `outvoted` members count as stale."""
    while True:
        home.load()
        snapshot = Snapshot(home, survey(home, outvoted))
        try:
            _adopt_unlabelled(snapshot)
            _refuse_split(snapshot, set(outvoted))
        except DataLost:
            if outvoted or not snapshot.superseded():
                raise
        else:
            return snapshot


def consistently(home: Home, work: Callable[[Snapshot], Result]) -> Result:
    """Run a reader's work, and again if a writer removed metadata from under it."""
    while True:
        snapshot = take(home)
        try:
            return work(snapshot)
        except DataLost:
            if not snapshot.superseded():
                raise


def may_be_old(snapshot: Snapshot) -> str | None:
    """Return a warning if every drive that the newest commits would have gone to is absent."""
    working = working_members(snapshot.head)
    if any(snapshot.slots[member].label for member in working):
        return None
    names = some(snapshot.names(working))
    return (
        f"all the working drives ({names}) are missing, so the catalog may be old and lack the newest files"
    )


def note_degraded_commit(snapshot: Snapshot) -> None:
    """Cache a commit that some drives missed, so that those drives alone cannot pass for current."""
    snapshot.home.remember(_DEGRADED, (snapshot.head.array, snapshot.head.sequence))


def warn_if_old(snapshot: Snapshot) -> None:
    """Tell a reader if there may be newer files on drives that are absent."""
    array, sequence = snapshot.home.recall(_DEGRADED, tuple[int, int]) or (0, 0)
    absent = [member for member, slot in snapshot.slots.items() if not slot.readable]
    if warning := may_be_old(snapshot):
        log.warning(warning)
    elif absent and array == snapshot.head.array and sequence > snapshot.head.sequence:
        log.warning(
            f"this catalog is old: newer writes went only to {some(snapshot.names(absent))}, now absent"
        )


def _adopt_unlabelled(snapshot: Snapshot) -> None:
    """A drive with no readable label is ours only if it holds an object that is."""
    unlabelled = [slot for slot in snapshot.slots.values() if slot.state == "damaged"]
    labels = [slot.label for slot in snapshot.slots.values() if slot.label] if unlabelled else []
    runs = {run.name for label in labels for run in label.commit.runs}
    for slot in unlabelled:
        with suppress(OSError):
            names = [name for name in slot.drive.list() if OWN_NAME.fullmatch(name)]
            segments = (int(name[:16], 16) for name in names if name.endswith(".seg"))
            if runs.isdisjoint(names) and not any(map(snapshot.catalog.has_segment, segments)):
                slot.state, slot.note = "foreign", "holds files that are not this array's"


def _refuse_split(snapshot: Snapshot, outvoted: set[int]) -> None:
    head = snapshot.head
    apart = []
    for member, slot in snapshot.slots.items():
        if slot.state == "ok" and slot.label is not None:
            seen = slot.label.commit
            if seen.id in (head.id, head.parent) or snapshot.catalog.descends_from(seen.sequence, seen.id):
                continue
            slot.state, slot.label, slot.note = "stale", None, "was written apart from the others"
            if member not in outvoted:
                apart.append(member)
    if apart:
        ours = snapshot.names(
            m for m, slot in snapshot.slots.items() if slot.label and slot.label.commit.id == head.id
        )
        theirs, home = snapshot.names(apart), snapshot.home
        raise Split(
            f"{home.shown} is split: {', '.join(ours)} and {', '.join(theirs)} were written apart from each "
            "other, and hold different files. Either side can be read with the other unplugged.\n"
            f"To keep the first and overwrite the second, run: {home.command('rebuild', *theirs)}\n"
            f"To keep the second and overwrite the first, run: {home.command('rebuild', *ours)}"
        )


def find_stale(snapshot: Snapshot) -> None:
    """Mark the drives that missed a commit. One that has all its objects only missed the label."""
    head, working = snapshot.head, working_members(snapshot.head)
    segments = None
    for member, slot in snapshot.slots.items():
        due = head.sequence if member in working else head.broadcast
        if slot.state == "ok" and slot.label is not None and slot.label.commit.sequence < due:
            segments = snapshot.segments() if segments is None else segments
            if not _holds(slot, head, segments):
                slot.state, slot.note = "stale", "missed writes while it was away"


def _holds(slot: Slot, head: Commit, segments: list[Segment]) -> bool:
    member = slot.member.id
    needed = {run.name for run in head.runs}
    needed.update(
        segment.name(segment.drives.index(member)) for segment in segments if member in segment.drives
    )
    try:
        return needed <= slot.drive.list().keys()
    except OSError:
        return False
