"""The array as of one commit: its drives, catalog and layout."""

import heapq
import logging
import threading
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from operator import attrgetter

from xxhash import xxh3_64_digest

from codes import Code
from entangle.drives.base import Drive
from entangle.drives.errors import cause, is_damage, raise_if_local, remedy
from entangle.errors import DataLost, OutOfReach, StoreError, reason
from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.encrypted_catalog import EncryptedCatalog
from entangle.format.catalog.history import History
from entangle.format.catalog.lost_names import Losses
from entangle.format.catalog.runs import Copy, PageLost
from entangle.format.records import CHECKSUM_BYTES, Block, Commit, Segment, load_code
from entangle.layouts import layout_class
from entangle.state.hardware import failure_domains
from entangle.state.home import Home
from entangle.state.salvage import salvage_segment
from entangle.state.survey import Survey, survey
from entangle.text import some

log = logging.getLogger("entangle")


class _Scan:
    """An iterable that starts a new scan each time that it is gone through."""

    def __init__(self, scan: Callable[[], Iterator[Segment]]) -> None:
        self._scan = scan

    def __iter__(self) -> Iterator[Segment]:
        return self._scan()


class ArrayState:
    """A writer's state also holds its uncommitted changes: in `head`, and pending in the catalog."""

    def __init__(self, home: Home, found: Survey) -> None:
        self.home, self.commands = home, home.commands
        self.head, self.slots = found
        self._surveyed = {member: (slot.drive, slot.label) for member, slot in self.slots.items()}
        self.catalog = self._open_catalog()
        self.history = History(self.catalog, self.head)
        self.layout = layout_class(self.head)(self)
        self.segment = lru_cache(maxsize=256)(self._load_segment)
        self.table = lru_cache(maxsize=32)(self._load_table)
        self.read_bytes: Counter[int] = Counter()
        self.troubled: set[int] = set()
        """The members whose blocks could not be used, for any reason."""
        self.bad: dict[tuple[int, str], set[int]] = {}
        """By member and object, the stripes whose blocks are damaged: wrong, cut short or on bad sectors."""
        self.bad_metadata: set[tuple[int, str]] = set()
        """The members and objects with a damaged catalog page or table of checksums."""
        self.absent: set[tuple[int, str]] = set()
        """The members and objects that are not there, though the drive is. A writer may have deleted them."""
        self.out_of_reach: dict[int, OSError] = {}
        """The members with a read that failed for a reason that is not damage, and its error."""
        self._gone: set[tuple[int, str | None]] = set()
        self._rehashed = lru_cache(maxsize=32)(self._hash_blocks)
        self._salvaged = lru_cache(maxsize=1)(self._salvage_segments)
        self._offered: dict[Segment, bytes] = {}
        self._counting = threading.Lock()
        self._domains: tuple[frozenset[int], ...] | None = None

    def _open_catalog(self) -> Catalog:
        head, keyring = self.head, self.home.keyring
        keyring.check(head)
        source = self._catalog_bytes, self._copies, f"For the next step, run: {self.commands.status()}"
        if head.encryption is None:
            return Catalog(head.runs, *source)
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
        return {
            member: slot.drive
            for member, slot in self.slots.items()
            # Bad blocks do not keep a drive out of writes, but a bad label does.
            if (slot.state == "ok" or (slot.state == "damaged" and slot.label)) and slot.write_error is None
        }

    @property
    def domains(self) -> tuple[frozenset[int], ...]:
        """The members of each failure domain, described or seen, the likeliest to fail first."""
        if self._domains is None:
            drives = {member: slot.drive if slot.readable else None for member, slot in self.slots.items()}
            self._domains = failure_domains(self.home, self.catalog.hardware(), drives)
        return self._domains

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
        self._gone.clear()
        self.absent.clear()

    def lacks(self, member: int, name: str) -> bool:
        """Return whether an object is already known to be out of reach."""
        return not self.slots[member].readable or (member, name) in self._gone or (member, None) in self._gone

    def lacking(self) -> set[int]:
        """Return the members that could not be read, or were found to lack an object."""
        unreadable = {member for member, slot in self.slots.items() if not slot.readable}
        return unreadable | {member for member, _ in self._gone}

    def is_bad(self, block: Block) -> bool:
        """Return whether a read has shown a block to be damaged or absent, and not just out of reach."""
        key = block.member, block.object_name
        return key in self.absent or block.stripe in self.bad.get(key, ())

    def read(self, member: int, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        """Read from a member's drive, and note why if that fails. `is_damage` can be trusted on the error."""
        return self.outcome(member, name, partial(self.slots[member].drive.read, name, offset, buffers))

    def outcome(self, member: int, name: str, read: Callable[[], int]) -> int:
        """Like `read`, given the call. That may only return or raise what another thread's read did."""
        try:
            got_bytes = read()
        except OSError as error:
            if not is_damage(error):
                self._note_out_of_reach(member, name, error)
            elif not self.still_there(member):
                raise ConnectionError(reason(self.out_of_reach[member])) from error
            elif cause(error) == "absent":
                self._gone.add((member, name))
                self.absent.add((member, name))
            raise
        with self._counting:
            self.read_bytes[member] += got_bytes
        return got_bytes

    def _note_out_of_reach(self, member: int, name: str | None, error: OSError) -> None:
        raise_if_local(error, self.slots[member].drive.address)
        self.out_of_reach[member] = error
        self._gone.add((member, None if isinstance(error, ConnectionError | TimeoutError) else name))

    def forget_trouble(self, members: Iterable[int]) -> None:
        """Clear the read errors recorded for these members, since their drives were replaced."""
        for member in members:
            self._gone.discard((member, None))
            self.out_of_reach.pop(member, None)

    def forget_absence(self, member: int, name: str) -> None:
        """Drop the note that an object is not there, since it is being written again."""
        if (member, name) in self.absent:
            self.absent.discard((member, name))
            self._gone.discard((member, name))

    def still_there(self, member: int) -> bool:
        """Return whether the same drive is still in place: an unplugged or swapped one looks damaged too."""
        try:
            self.slots[member].confirm()
        except OSError as error:
            self._note_out_of_reach(member, None, error)
            return False
        return True

    def why_out_of_reach(self, members: Container[int]) -> list[str]:
        """Return a line, with cause and remedy, for each of these members that an error kept from us."""
        lines = []
        for member, slot in self.slots.items():
            if member in members and (error := slot.error or self.out_of_reach.get(member)):
                where = f"{slot.member.name} ({slot.drive.address or 'no address'})"
                lines.append(f"{where} cannot be read: {reason(error)}. {remedy(error)}".rstrip())
        return lines

    def refuse_if_forbidden(self) -> None:
        """Raise if a drive is unreadable only for lack of permission.

        Call this before reporting data loss.
        """
        forbidden = {member for member, slot in self.slots.items() if slot.forbidden}
        forbidden.update(m for m, error in self.out_of_reach.copy().items() if cause(error) == "forbidden")
        if forbidden:
            raise StoreError("\n".join(self.why_out_of_reach(forbidden)))

    def verified(
        self, members: Iterable[int], name: str, offset: int, size_bytes: int, checksum: bytes
    ) -> bytes:
        """Return the first copy of these bytes that has the right checksum.

        Raises `DataLost`, as `OutOfReach` if a copy on a drive that was there could not be reached.
        """
        buffer = memoryview(bytearray(size_bytes))
        members = sorted(members, key=lambda m: (self.slots[m].asleep, self.slots[m].drive.remote))
        for member in members:
            if self.lacks(member, name):
                continue
            try:
                got_bytes = self.read(member, name, offset, [buffer])
            except OSError as error:
                if cause(error) == "corrupt":
                    self.bad_metadata.add((member, name))
                continue
            if got_bytes == size_bytes and xxh3_64_digest(buffer) == checksum:
                return bytes(buffer)
            if (member, name) in self.bad_metadata or self.still_there(member):
                self.bad_metadata.add((member, name))
        damaged = self.bad_metadata | self.absent
        if unread := [m for m in members if m in self.out_of_reach and (m, name) not in damaged]:
            why = reason(self.out_of_reach[unread[0]])
            raise OutOfReach(f"the metadata in {name} cannot be read on {some(self.names(unread))}: {why}")
        raise DataLost(f"no drive of {self.home.shown} has a good copy of the metadata in {name}")

    def _catalog_bytes(self, name: str, offset: int, size_bytes: int, checksum: bytes) -> bytes:
        try:
            return self.verified(self.slots, name, offset, size_bytes, checksum)
        except OutOfReach:
            self.refuse_if_forbidden()
            raise
        except DataLost as error:
            self.refuse_if_forbidden()
            deleted = any((member, name) in self.absent for member in self.slots)
            if deleted and survey(self.home)[0].id != self.head.id:
                raise  # A writer has merged the run into a newer one.
            raise PageLost(str(error)) from None

    def _unchecked(self, member: int, name: str, offset: int, size_bytes: int) -> bytes:
        buffer = memoryview(bytearray(size_bytes))
        try:
            return bytes(buffer[: self.read(member, name, offset, [buffer])])
        except OSError as error:
            if is_damage(error):
                return b""
            raise OutOfReach(f"{name} cannot be read on {self.names([member])[0]}: {reason(error)}") from None

    def _copies(self, name: str) -> list[Copy]:
        return [partial(self._unchecked, m, name) for m in self.slots if not self.lacks(m, name)]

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
        listings = {}
        for member, slot in self.slots.items():
            try:
                listings[member] = slot.drive.list() if slot.readable else {}
            except OSError as error:
                self._note_out_of_reach(member, None, error)
        entries = self.history.all_extents(Losses(), keep_doubtful=True)
        wanted = {extent.segment_id for _, entry in entries for extent in entry.extents}
        lost = (segment_id for segment_id in sorted(wanted) if not self.catalog.has_segment(segment_id))
        found = (salvage_segment(self.head, segment_id, listings, self._unchecked) for segment_id in lost)
        return {segment.id: segment for segment in found if segment}

    def segments(self) -> list[Segment]:
        """Return every committed segment. Where there may be very many, use `each_segment`."""
        return list(self.each_segment())

    def each_segment(self) -> Iterable[Segment]:
        """Return the committed segments in order of identity. Each pass over them reads the catalog anew."""

        def scan() -> Iterator[Segment]:
            stored, salvaged = self.catalog.segments(), self._salvaged().values()
            return map(
                self._checked, heapq.merge(stored, salvaged, key=attrgetter("id")) if salvaged else stored
            )

        return _Scan(scan)

    def find_segment(self, segment_id: int) -> Segment | None:
        """Return the segment with this identity, with any uncommitted changes, or None if there is none."""
        is_known = self.catalog.has_segment(segment_id) or segment_id in self._salvaged()
        return self.segment(segment_id) if is_known else None

    def offer_table(self, segment: Segment, footer: bytes) -> None:
        """Cache a footer that was read along with blocks, if it is good. That saves `table` a seek."""
        if xxh3_64_digest(footer) == segment.table_checksum:
            self._offered[segment] = footer
            self.table(segment)
            self._offered.pop(segment, None)

    def _load_table(self, segment: Segment) -> bytes:
        if offered := self._offered.get(segment):
            return offered
        if segment.footer_bytes:
            where = segment.name(0), segment.blocks_bytes, segment.footer_bytes
            return self.verified(segment.drives, *where, segment.table_checksum)
        table = self.catalog.table(segment) or self._table_from_blocks(segment)
        if len(table) != segment.stripes * len(segment.drives) * CHECKSUM_BYTES:
            raise DataLost(
                f"the array's metadata is not valid: the table of {segment.name(0)} does not fit it"
            )
        return table

    def _hash_blocks(self, segment: Segment) -> bytes:
        return b"".join(
            xxh3_64_digest(
                self._unchecked(
                    member, segment.name(position), stripe * segment.block_bytes, segment.size_of(stripe)
                )
            )
            for stripe in range(segment.stripes)
            for position, member in enumerate(segment.drives)
            if self.slots[member].readable
        )

    def _table_from_blocks(self, segment: Segment) -> bytes:
        """Recompute a checksum table whose catalog page is lost, and verify it by the segment's record."""
        table = self._rehashed(segment)
        if xxh3_64_digest(table) != segment.table_checksum:
            whole = all(self.slots[member].readable for member in segment.drives)
            raise (DataLost if whole else OutOfReach)(
                f"the catalog has lost the checksums of {segment.name(0)}"
            )
        return table

    def advice(self) -> str:
        """Return what to do about the blocks that could not be used."""
        damaged = self.troubled - self.out_of_reach.keys()
        if damaged and all(self.slots[member].state == "ok" for member in self.troubled):
            return f"To repair what can be, run: {self.home.commands.repair()}"
        return f"For the next step, run: {self.home.commands.status()}"

    def grow_command(self, drives: int = 1) -> str:
        """Return the command that adds drives. Unless they are simulated, each needs a path."""
        simulated = all(self.home.is_simulated(slot.drive) for slot in self.slots.values())
        return self.commands.grow(0 if simulated else drives)

    def warn_of_repairs(self) -> None:
        """Say so if any blocks could not be used, and why."""
        for line in self.why_out_of_reach(self.troubled):
            log.warning(line)
        unread = {m for m in self.troubled if self.slots[m].error or m in self.out_of_reach}
        damaged = self.troubled - unread | self.troubled & {member for member, _ in self.bad}
        if damaged:
            log.warning(f"blocks on {some(self.names(damaged))} are missing or damaged. {self.advice()}")
        self.troubled.clear()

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
