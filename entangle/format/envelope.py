"""The wrapping of records that stand alone. It is the same in every format version."""

import struct
from contextlib import suppress

from xxhash import xxh3_64_digest

from entangle.errors import DataLost, StoreError
from entangle.format.records import Record, decode, encode

VERSION = 1
MAX_BYTES = 4 << 20

_MAGIC = b"ENTANGLE"
_HEADER = struct.Struct(">8s8sI")
_CHECKED_FROM = 16


class NewerFormat(StoreError):
    """The array was written by a later release."""

    def __init__(self, where: str, version: int) -> None:
        super().__init__(
            f"{where} is in format {version}, but this release of Entangle reads only up to {VERSION}. "
            "Nothing was changed. Install a newer release."
        )


def seal(record: object, version: int = VERSION) -> bytes:
    """Return a record behind the magic, a checksum and the format version."""
    checked = struct.pack(">I", version) + encode(record)
    return _MAGIC + xxh3_64_digest(checked) + checked


def unseal(data: bytes, kind: type[Record], where: str) -> Record | None:
    """Return the record, or None if it is damaged."""
    if len(data) < _HEADER.size:
        return None
    magic, checksum, version = _HEADER.unpack_from(data)
    if magic != _MAGIC or checksum != xxh3_64_digest(data[_CHECKED_FROM:]):
        return None
    if version > VERSION:
        raise NewerFormat(where, version)
    with suppress(DataLost):
        return decode(data[_HEADER.size :], kind)
    return None
