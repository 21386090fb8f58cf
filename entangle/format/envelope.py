"""The header of standalone records, such as labels: magic, checksum and version. It never changes."""

import struct
from contextlib import suppress

from msgspec import Struct
from xxhash import xxh3_64_digest

from entangle.errors import DataLost
from entangle.format import features
from entangle.format.features import NewerFormat
from entangle.format.records import Label, Record, decode, encode

MAX_BYTES = 4 << 20

_MAGIC = b"ENTANGLE"
_HEADER = struct.Struct(">8s8sI")
_CHECKED_FROM = 16


class _FeatureList(Struct):
    features: list[str]


class _AnyLabel(Struct):
    """The one part of a version 2 label that every release can read."""

    commit: _FeatureList


def seal(record: object) -> bytes:
    """Encode a record after the magic, a checksum and the version."""
    version = 2 if isinstance(record, Label) and record.commit.features else 1
    checked = struct.pack(">I", version) + encode(record)
    return _MAGIC + xxh3_64_digest(checked) + checked


def unseal(data: bytes, kind: type[Record], where: str) -> Record | None:
    """Return the record, or None if it is damaged. Raise `NewerFormat` if a later release wrote it."""
    if len(data) < _HEADER.size:
        return None
    magic, checksum, version = _HEADER.unpack_from(data)
    if magic != _MAGIC or checksum != xxh3_64_digest(data[_CHECKED_FROM:]):
        return None
    body = data[_HEADER.size :]
    if version > 1:
        _check_features(body, version, where)
    with suppress(DataLost):
        return decode(body, kind)
    return None


def _check_features(body: bytes, version: int, where: str) -> None:
    """Raise unless this release knows the version and all the features that it lists."""
    if version == 2:
        with suppress(DataLost):
            if unknown := sorted(set(decode(body, _AnyLabel).commit.features) - features.KNOWN):
                raise NewerFormat(where, f"uses the feature {', '.join(map(repr, unknown))}")
            return
    raise NewerFormat(where, f"is in a form of format {version}")
