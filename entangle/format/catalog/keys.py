"""The catalog's lookup keys (not encryption keys). A key's first byte says what its value is."""

import os

from entangle.format.catalog.footprints import FOOTPRINT
from entangle.format.catalog.runs import END, Gap

COMMIT, ENTRY, ROW, SEGMENT, TABLE = b"c", b"f", b"r", b"s", b"t"
OLD_VERSION, SNAPSHOT, ORIGINS = b"g", b"n", b"o"
SAMPLE, CHUNKS, SPAN_LIST, PACK = b"i", b"k", b"l", b"p"
NAMED = ENTRY, OLD_VERSION
DAMAGE, HARDWARE, NUMBER = b"d", b"h", b"w"
CLEAR = COMMIT, DAMAGE, HARDWARE, ROW, SEGMENT, TABLE, NUMBER, FOOTPRINT
"""The kinds of record that an encrypted array keeps in the clear. Any other is encrypted."""
COPIED = COMMIT, HARDWARE, SNAPSHOT, ORIGINS, PACK, ROW, SEGMENT, FOOTPRINT
"""The kinds of record of which a run's guard keeps a copy."""

HIGHEST_DRIVE, LAST_WRITE = NUMBER + b"drive", NUMBER + b"time"
"""The keys of two numbers: the highest in any name that a pool's drive has had, and a time in nanoseconds."""
LAST_SYNC, LAST_SYNC_COMPLETE = NUMBER + b"sync", NUMBER + b"whole"
"""The keys of the last sync's time in nanoseconds, and of 1 if it ended with a complete snapshot."""

NAMES = Gap(ENTRY, HARDWARE)
"""The keys of entries, current and old."""


def name_in(key: bytes) -> str | None:
    """Return the name in an entry's key, or None if it has none."""
    return os.fsdecode(key[1:].partition(b"\0")[0]) or None


def version_name(name: bytes, until: int) -> bytes:
    """Return what the catalog calls the old version of a name that the commit `until` replaced."""
    return name + b"\0" + until.to_bytes(8)


def split_version(name: bytes) -> tuple[bytes, int | None]:
    """Undo `version_name`. A plain name, which never has a NUL, comes back with None."""
    name, _, until = name.partition(b"\0")
    return name, int.from_bytes(until) if until else None


def entry_key(name: bytes) -> bytes:
    """Return the key of a name or a version name."""
    return (OLD_VERSION if 0 in name else ENTRY) + name


def numbered_key(kind: bytes, number: int) -> bytes:
    """Return the key of a numbered record. Keys of one kind sort by number."""
    return kind + number.to_bytes(8)


def prefix_range(prefix: bytes) -> Gap:
    """Return the range of the keys with this prefix."""
    stem = prefix.rstrip(END)
    return Gap(prefix, stem[:-1] + bytes([stem[-1] + 1]))
