"""The stored records. Field names and orders are the format: a new field needs a feature (see `features`).

Every bound here is checked as a record is decoded, before any length in it is trusted. A record with a
field that this release does not know is refused, since writing it again would drop that field.
"""

import os
import re
from collections.abc import Callable, Hashable
from enum import IntEnum
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple

from codes import Code
from codes.families import with_rows
from entangle.errors import DataLost
from entangle.format.features import NewerFormat

MAX_DRIVES = 1024
MIN_BLOCK_BYTES = 16
MAX_BLOCK_BYTES = 16 << 20
MAX_STRIPE_BYTES = 64 << 20
MAX_SEGMENT_STRIPES = 1024
MAX_PAGE_BYTES = 64 << 20
CHECKSUM_BYTES = 8
SALT_BYTES = 16
TAG_BYTES = 16
FRAME_BYTES = 64 << 10
_LEAST_ENTRY_FIELDS, _USUAL_ENTRY_FIELDS = 6, 12

LABEL = "label"
BUSY = "busy"
"""An empty object that a writer leaves on one drive while it works, so the next one knows to clean up."""
OWN_NAME = re.compile(r"(label|busy|[0-9a-f]{16}\.run|[0-9a-f]{16}(-[0-9a-f]{16})?\.seg)(\.[0-9a-f]+\.part)?")
"""The names that the store makes. It deletes no others."""

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
BlockBytes = Annotated[int, Meta(ge=MIN_BLOCK_BYTES, le=MAX_BLOCK_BYTES)]
Checksum = Annotated[bytes, Meta(min_length=CHECKSUM_BYTES, max_length=CHECKSUM_BYTES)]
DriveName = Annotated[str, Meta(pattern=r"\A[A-Z][0-9]{1,4}\Z")]
Placement = Literal["clustered", "declustered"]


def new_id() -> int:
    """Return a random identity: 63 bits, never 0."""
    return int.from_bytes(os.urandom(8)) >> 1 or 1


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(what)


class Stored(Struct, frozen=True, forbid_unknown_fields=True):
    """The base of the records that are read, changed and written again."""


class StoredCode(Stored, frozen=True, array_like=True, cache_hash=True):
    """A code with its matrix, so that reading needs neither galois nor the family's constructor."""

    spec: str
    drives: tuple[DriveName, ...]
    parity: Annotated[tuple[bytes, ...], Meta(min_length=1)]

    def __post_init__(self) -> None:
        k = len(self.drives) - len(self.parity)
        _require(k > 0 and all(len(row) == k for row in self.parity), "a matrix does not fit its drives")
        _require(len(set(self.drives)) == len(self.drives), "a code names a drive twice")


@lru_cache(maxsize=64)
def load_code(stored: StoredCode) -> Code:
    """Return the code that a record describes."""
    return Code(with_rows(stored.spec, stored.parity), stored.drives, len(stored.parity[0]), stored.parity)


def store_code(code: Code) -> StoredCode:
    """Return the record of a code."""
    return StoredCode(str(code), code.drives, code.parity)


class Member(Stored, frozen=True, array_like=True):
    """A drive of the array. A rebuilt drive takes over the identity of the one that it replaces."""

    id: Count
    name: DriveName
    segment_bytes: Count = 0


class Run(Stored, frozen=True, array_like=True):
    """One sorted run of the catalog. Its last `index_bytes` are the index of its pages."""

    id: Count
    size_bytes: Count
    index_bytes: Annotated[int, Meta(ge=1, le=MAX_PAGE_BYTES)]
    index_checksum: Checksum
    raw_bytes: Count

    def __post_init__(self) -> None:
        _require(self.index_bytes <= self.size_bytes, "an index is longer than its run")

    @property
    def name(self) -> str:
        """The name of its object."""
        return f"{self.id:016x}.run"


Salt = Annotated[bytes, Meta(min_length=SALT_BYTES, max_length=SALT_BYTES)]
Salts = tuple[tuple[Count, Salt], ...]


class WrappedKey(Stored, frozen=True, array_like=True):
    """The master key, encrypted under what Argon2id makes of the passphrase with this salt and cost."""

    salt: Salt
    memory_kib: Annotated[int, Meta(ge=8, le=1 << 20)]
    passes: Annotated[int, Meta(ge=1, le=16)]
    ciphertext: bytes


class Encryption(Stored, frozen=True, array_like=True):
    """`salts` has the identity and salt of each encrypted run, and `mac` vouches for those runs."""

    key: WrappedKey
    salts: Salts
    mac: bytes
    sequence: Count = 0
    """That of the commit that last wrote an encrypted run, or 0. `mac` covers it, so a replay shows."""


class Commit(Stored, frozen=True, kw_only=True, omit_defaults=True):
    """One state of the whole array."""

    array: Count
    id: Count
    parent: Count
    sequence: Count
    broadcast: Count
    """The sequence number of the last commit that was meant for every drive."""
    layout: str
    block_bytes: BlockBytes
    drive_bytes: Count | None = None
    placement: Placement | None = None
    """Set in a pool, and only there."""
    members: Annotated[tuple[Member, ...], Meta(min_length=2, max_length=MAX_DRIVES)]
    """Outside a pool, the first of them play the roles of `code`, in order."""
    codes: tuple[StoredCode, ...]
    code: Count
    """Which of `codes` new segments use."""
    converting_from: Count | None = None
    runs: Annotated[tuple[Run, ...], Meta(max_length=128)] = ()
    """Oldest first."""
    data_bytes: Count = 0
    segments_made: Count = 0
    filled_rows: Count = 0
    """Partition layout: the rows written, counted through all pairs."""
    closed_rows: Count = 0
    """Partition layout: the rows before this one are rings."""
    features: tuple[str, ...] = ()
    """What a program must know, beyond format 1, to use this array."""
    encryption: Encryption | None = None
    left_out: tuple[Count, ...] = ()
    """The members that could not take this commit."""

    def __post_init__(self) -> None:
        _require(max(self.code, self.converting_from or 0) < len(self.codes), "a code is not recorded")
        width = len(self.codes[self.code].drives)
        _require(width <= len(self.members), "the code is wider than the array")
        _require(len({member.id for member in self.members}) == len(self.members), "a drive is there twice")
        if self.filled_rows or self.closed_rows:
            rows = (self.drive_bytes or 0) // self.block_bytes
            _require(rows > 0 and self.closed_rows <= rows, "the rows do not fit the drives")
            _require(self.filled_rows <= rows * (len(self.members) // 2), "the rows do not fit the pairs")
            _require(not self.closed_rows or self.filled_rows >= 3 * rows, "a ring is too short")

    @property
    def encrypted_sequence(self) -> int:
        """The sequence number of the last commit that changed anything encrypted, or 0."""
        return self.encryption.sequence if self.encryption else 0

    @property
    def catalog_bytes(self) -> int:
        """The size of one copy of the catalog."""
        return sum(run.size_bytes for run in self.runs)


class Label(Stored, frozen=True, omit_defaults=True):
    """The record that identifies a drive, with the last commit written to it."""

    member: Count
    commit: Commit
    rebuilding: bool = False


class SealedLabel(Stored, frozen=True):
    """A label whose commit is not decoded yet. Most drives have the same one, so that is done once."""

    member: Count
    commit: msgspec.Raw
    rebuilding: bool = False

    def opened(self) -> Label | None:
        """Return the label, or None if its commit is not valid."""
        try:
            return Label(self.member, _decode_commit(bytes(self.commit)), self.rebuilding)
        except DataLost:
            return None


@lru_cache(maxsize=8)
def _decode_commit(data: bytes) -> Commit:
    return decode(data, Commit)


class Segment(Stored, frozen=True, array_like=True, cache_hash=True):
    """Consecutive stripes: an object on each of `drives`. The first `k` hold `size_bytes` of data."""

    id: Count
    code: Count
    k: Annotated[int, Meta(ge=1)]
    drives: Annotated[tuple[Count, ...], Meta(max_length=MAX_DRIVES)]
    block_bytes: BlockBytes
    size_bytes: Count = 0
    table_checksum: Checksum = bytes(CHECKSUM_BYTES)
    row: Count | None = None
    """Partition layout: the number of its first row, counted through all pairs."""
    closure: Count = 0
    """Partition layout, first pair: while its rows are rings, the identity of the object on P1."""

    def __post_init__(self) -> None:
        _require(self.k < len(self.drives), "a segment has no parity")
        _require(self.stripes <= MAX_SEGMENT_STRIPES, "a segment has too many stripes")
        _require(self.block_bytes * len(self.drives) <= MAX_STRIPE_BYTES, "a stripe is too big")

    @property
    def stripe_bytes(self) -> int:
        """The data in a full stripe."""
        return self.k * self.block_bytes

    @property
    def stripes(self) -> int:
        """The number of stripes, a short last one included."""
        return -(-self.size_bytes // self.stripe_bytes)

    def size_of(self, stripe: int) -> int:
        """Return the size of each block of a stripe: smaller in a short last one."""
        return min(self.block_bytes, -((stripe * self.stripe_bytes - self.size_bytes) // self.k))

    @property
    def blocks_bytes(self) -> int:
        """The size of all the blocks on one drive."""
        return -(-self.size_bytes // self.k)

    @property
    def footer_bytes(self) -> int:
        """The size of the table of checksums that follows them. A partition array's is in the catalog."""
        return self.stripes * len(self.drives) * CHECKSUM_BYTES if self.row is None else 0

    @property
    def object_bytes(self) -> int:
        """The size of each of its objects."""
        return self.blocks_bytes + self.footer_bytes

    def name(self, position: int) -> str:
        """Return the name of its object on the drive at this position."""
        return (
            f"{self.id:016x}-{self.closure:016x}.seg" if self.closure and position else f"{self.id:016x}.seg"
        )

    def table_slot(self, stripe: int, position: int) -> slice:
        """Return where a block's checksum is in the table."""
        start = (stripe * len(self.drives) + position) * CHECKSUM_BYTES
        return slice(start, start + CHECKSUM_BYTES)


class Block(NamedTuple):
    """A block's address."""

    segment: Segment
    stripe: int
    position: int

    @property
    def member(self) -> int:
        """The identity of the drive that holds it."""
        return self.segment.drives[self.position]

    @property
    def object_name(self) -> str:
        """The name of the object that holds it."""
        return self.segment.name(self.position)

    @property
    def offset(self) -> int:
        """Where it starts in that object."""
        return self.stripe * self.segment.block_bytes

    @property
    def size_bytes(self) -> int:
        """Its size: smaller in a short last stripe."""
        return self.segment.size_of(self.stripe)


class Extent(NamedTuple):
    """A range of a segment's data that is part of a file."""

    segment_id: Count
    offset: Count
    size_bytes: Count

    @property
    def end(self) -> int:
        """The offset after its last byte."""
        return self.offset + self.size_bytes


class Hole(NamedTuple):
    """A range of a file that is zeros, and that its extents leave out."""

    offset: Count
    size_bytes: Count


class Span(NamedTuple):
    """A run of whole chunks: a range of the content of the pack with this number."""

    pack: Count
    offset: Count
    size_bytes: Count


class SpanList(NamedTuple):
    """A record of consecutive spans of a file, and their size."""

    name: bytes
    size_bytes: Count


def append_extent(extents: list[Extent], extent: Extent) -> None:
    """Add an extent to a list, joined to the last one if it starts where that ends."""
    if extents and (last := extents[-1]).segment_id == extent.segment_id and last.end == extent.offset:
        extents[-1] = Extent(last.segment_id, last.offset, last.size_bytes + extent.size_bytes)
    else:
        extents.append(extent)


class Kind(IntEnum):
    """The type of an entry: file, folder or link."""

    FILE = 0
    FOLDER = 1
    LINK = 2


class Owner(NamedTuple):
    """The numbers of a file's user and group."""

    uid: Annotated[int, Meta(ge=0, lt=2**32)]
    gid: Annotated[int, Meta(ge=0, lt=2**32)]


Xattrs = tuple[tuple[bytes, bytes], ...]
"""Extended attributes, as names and values in order of name."""


class Entry(Stored, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """What is stored under a name."""

    kind: Kind
    mode: Annotated[int, Meta(ge=0, le=0o7777)]
    mtime_ns: int
    stamp: Count
    """The sequence number of the commit that stored this version. Moving the bytes keeps it."""
    extents: tuple[Extent, ...] = ()
    target: bytes = b""
    salt: bytes = b""
    """Set if the extents hold encrypted frames."""
    holes: tuple[Hole, ...] = ()
    """In order."""
    digest: bytes = b""
    """A SHA-256 hash of the content, by which `sync` finds bytes that are stored already."""
    fingerprint: bytes = b""
    """A hash of the source's inode number and change time. While it holds, `sync` does not read the file."""
    hard_link: Count = 0
    """The same for the names of one file, and 0 if it has only one."""
    owner: Owner | None = None
    """None if the source was a stream, or was stored before owners were."""
    xattrs: Xattrs = ()
    spans: tuple[Span, ...] = ()
    """Where the data is, in place of `extents`, if it is stored as chunks."""
    span_lists: tuple[SpanList, ...] = ()
    """In place of `spans`, if there are many."""
    checksum: bytes = b""
    """Of the data that the spans lead to. It is taken from the source, so it vouches for every step since."""

    @property
    def is_chunked(self) -> bool:
        """Whether it is stored as chunks. `Packs.extents` then finds the extents that it needs."""
        return bool(self.spans or self.span_lists)

    @property
    def place(self) -> Hashable:
        """Where its content is. Entries that agree in this have equal content."""
        return self.extents, self.spans, self.span_lists, self.holes

    @property
    def log_bytes(self) -> int:
        """The size of the extents."""
        extents = self.extents
        return extents[0].size_bytes if len(extents) == 1 else sum([each.size_bytes for each in extents])

    @property
    def size_bytes(self) -> int:
        """The size of a file; 0 for a folder or a link."""
        if len(self.extents) == 1 and not (self.salt or self.holes or self.spans or self.span_lists):
            return self.extents[0].size_bytes
        return (
            self.data_bytes + sum([hole.size_bytes for hole in self.holes]) if self.holes else self.data_bytes
        )

    @property
    def data_bytes(self) -> int:
        """The size without the holes."""
        if parts := self.spans or self.span_lists:
            return parts[0].size_bytes if len(parts) == 1 else sum([part.size_bytes for part in parts])
        size_bytes = self.log_bytes
        return (
            size_bytes - TAG_BYTES * -(-size_bytes // (FRAME_BYTES + TAG_BYTES)) if self.salt else size_bytes
        )


class OriginDisk(Stored, frozen=True, array_like=True):
    """The filesystem that was at the stored name `folder`, when that was synced."""

    folder: bytes
    filesystem_id: int
    is_mount_point: bool


class Origin(Stored, frozen=True, array_like=True):
    """Where `sync` takes `name` from. The empty name is the top of the array."""

    name: bytes
    host: bytes
    path: bytes
    complete: bool
    """Whether the last sync of it ended, and left nothing out."""
    disks: tuple[OriginDisk, ...] = ()
    """That of the source folder itself, and those that were mounted in it."""


class Snapshot(Stored, frozen=True, array_like=True):
    """The names as they were at the commit with this `sequence` number. `files` counts links too."""

    sequence: Count
    id: Annotated[str, Meta(pattern=r"\A[0-9a-f]{8}\Z")]
    time_ns: Count
    tag: str
    files: Count
    data_bytes: Count
    complete: bool = True
    origins: tuple[Origin, ...] = ()


Record = TypeVar("Record")
_UNKNOWN_FIELD = "unknown field|`array` of at most length"  # In a map, and in an array.
encode = msgspec.msgpack.Encoder().encode
_decoder: Callable[[Any], Any] = lru_cache(maxsize=None)(msgspec.msgpack.Decoder)


def encode_entry(entry: Entry) -> bytes:
    """Encode an entry without the unused fields at its end, which msgspec would write out."""
    fields = astuple(entry)
    length = len(fields) if any(fields[_USUAL_ENTRY_FIELDS:]) else _USUAL_ENTRY_FIELDS
    while length > _LEAST_ENTRY_FIELDS and not fields[length - 1]:
        length -= 1
    return encode(fields[:length])


def decode(data: bytes, kind: type[Record]) -> Record:
    """Decode a record whose checksum has passed."""
    try:
        record: Record = _decoder(kind).decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        if re.search(_UNKNOWN_FIELD, str(error)):
            raise NewerFormat("the array", f"has a field in its metadata ({error})") from None
        raise DataLost(f"the array's metadata is not valid: {error}") from None
    return record
