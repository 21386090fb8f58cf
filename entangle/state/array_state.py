"""The array as of one commit: its drives, catalog and layout."""

import heapq
import logging
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from operator import attrgetter

from codes import Code
from entangle.drives.base import Drive
from entangle.errors import DataLost, OutOfReach
from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.history import History
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.catalog.runs import Copy, PageLost
from entangle.format.records import Commit, Segment, load_code
from entangle.layouts import layout_class
from entangle.remedy import Step, advise
from entangle.state.checksum_tables import ChecksumTables
from entangle.state.drive_reads import DriveReads
from entangle.state.home import Home
from entangle.state.known_damage import Damage
from entangle.state.survey import Survey, survey

log = logging.getLogger("entangle")


class ArrayState:
    """A writer's state also holds its uncommitted changes: in `head`, and pending in the catalog."""

    def __init__(self, home: Home, found: Survey) -> None:
        self.home, self.commands = home, home.commands
        self.head, self.slots = found
        self._surveyed = {member: (slot.drive, slot.label) for member, slot in self.slots.items()}
        self.damage = Damage(self)
        self.reads = DriveReads(self, self.damage)
        self.tables = ChecksumTables(self, self.reads)
        self.catalog = self._open_catalog()
        self.history = History(self.catalog, self.head)
        self.layout = layout_class(self.head)(self)
        self.segment = lru_cache(maxsize=256)(self._load_segment)
        self._salvaged = lru_cache(maxsize=1)(self._salvage_segments)
        self._domains: tuple[frozenset[int], ...] | None = None

    def _open_catalog(self) -> Catalog:
        head, keyring = self.head, self.home.keyring
        keyring.check(head)
        source = self._catalog_bytes, self._copies, advise(Step.SEE_STATUS, self.commands)
        if head.encryption is None:
            return Catalog(head.runs, *source)
        from entangle.format.catalog.encrypted_catalog import (
            EncryptedCatalog,
        )  # A plain array does without it.

        return EncryptedCatalog(
            head, partial(keyring.unlock, head), partial(keyring.lacks_key, head), *source
        )

    @property
    def code(self) -> Code:
        """The code of new segments."""
        return load_code(self.head.codes[self.head.code])

    @property
    def writable_drives(self) -> dict[int, Drive]:
        """The drives that take writes. Missing ones are left out, as their paths may lead to another disk."""
        return {member: slot.drive for member, slot in self.slots.items() if slot.usable}

    @property
    def domains(self) -> tuple[frozenset[int], ...]:
        """The members of each failure domain, described or seen, the likeliest to fail first."""
        if self._domains is None:
            from entangle.state.failure_domains import failure_domains  # Reading does without it.

            drives = {member: slot.drive if slot.readable else None for member, slot in self.slots.items()}
            self._domains = failure_domains(self.home, self.catalog.hardware(), drives)
        return self._domains

    @property
    def unplaced(self) -> set[int]:
        """The members that were added or moved since the failure domains were described."""
        stored = self.catalog.hardware()
        return {int(key, 16) for key in (stored.unplaced if stored else ())} & self.slots.keys()

    def forget_domains(self) -> None:
        """Call when the description of the hardware or the members have changed."""
        self._domains = None

    @property
    def in_memory(self) -> bool:
        """Whether the drives are in memory, where I/O threads would gain nothing."""
        return all(slot.drive.in_memory for slot in self.slots.values())

    def names(self, members: Iterable[int]) -> list[str]:
        """Return the names of these members, in the array's order."""
        chosen = set(members)
        return [member.name for member in self.head.members if member.id in chosen]

    def reset(self, head: Commit) -> None:
        """Move to a commit, dropping uncommitted changes and all that was cached."""
        self.head = head
        self.catalog.move_to(head)
        self.history = History(self.catalog, self.head)
        self.layout = layout_class(self.head)(self)
        self.segment.cache_clear()
        self._salvaged.cache_clear()
        self.reads.retry_objects()

    def _catalog_bytes(self, name: str, offset: int, size_bytes: int, checksum: bytes) -> bytes:
        try:
            return self.reads.verified(self.slots, name, offset, size_bytes, checksum)
        except OutOfReach:
            self.reads.refuse_if_forbidden()
            raise
        except DataLost as error:
            self.reads.refuse_if_forbidden()
            deleted = any((member, name) in self.reads.absent for member in self.slots)
            if deleted and survey(self.home)[0].id != self.head.id:
                raise  # A writer has merged the run into a newer one.
            raise PageLost(str(error)) from None

    def _copies(self, name: str) -> list[Copy]:
        return [partial(self.reads.unchecked, m, name) for m in self.slots if not self.reads.lacks(m, name)]

    def _checked(self, segment: Segment) -> Segment:
        if not self.slots.keys() >= set(segment.drives) or not self.layout.fits(segment):
            raise DataLost(f"the array's metadata is not valid: segment {segment.id:016x} does not fit it")
        return segment

    def _load_segment(self, segment_id: int) -> Segment:
        salvaged = None if self.catalog.has_segment(segment_id) else self._salvaged().get(segment_id)
        return self._checked(salvaged or self.catalog.segment(segment_id))

    def _salvage_segments(self) -> dict[int, Segment]:
        """Return the segments that files refer to, though the catalog has lost their records."""
        if self.layout.spans_segments or not self.catalog.lacks_segments():
            return {}
        from entangle.state.salvage import salvage_segments  # It is seldom needed.

        entries = self.history.all_extents(NameLosses(), keep_doubtful=True)
        wanted = {extent.segment_id for _, entry in entries for extent in entry.extents}
        lost = (segment_id for segment_id in sorted(wanted) if not self.catalog.has_segment(segment_id))
        return salvage_segments(self, self.reads, lost)

    def segments(self) -> list[Segment]:
        """Return every committed segment. Where there may be very many, use `each_segment`."""
        return list(self.each_segment())

    def each_segment(self) -> Iterator[Segment]:
        """Yield the committed segments in order of identity."""
        found = heapq.merge(self.catalog.segments(), self._salvaged().values(), key=attrgetter("id"))
        yield from map(self._checked, found)

    def find_segment(self, segment_id: int) -> Segment | None:
        """Return the segment with this identity, with any uncommitted changes, or None if there is none."""
        is_known = self.catalog.has_segment(segment_id) or segment_id in self._salvaged()
        return self.segment(segment_id) if is_known else None

    @property
    def is_simulated(self) -> bool:
        """Whether all the drives are subfolders of the array's folder, so that more can be made at will."""
        return all(self.home.is_simulated(slot.drive) for slot in self.slots.values())

    def grow_command(self, drives: int = 1) -> str:
        """Return the command that adds drives. Unless they are simulated, each needs a path."""
        return self.commands.grow(0 if self.is_simulated else drives)

    def superseded(self) -> bool:
        """Return whether a writer has replaced any label since, or a drive has turned up.

        The newest commit alone does not tell: a survey can fall between the labels of one commit.
        """
        self.home.load()
        head, slots = survey(self.home)
        return head.id != self.head.id or any(
            slot.readable and (slot.drive, slot.label) != self._surveyed[member]
            for member, slot in slots.items()
        )
