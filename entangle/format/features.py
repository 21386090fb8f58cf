"""Format versions and features.

A commit lists the *features* that a program must know before it may touch the array. A label with any is
version 2, and one with none, which only the first release wrote, is version 1.
"""

from collections.abc import Collection

from entangle.errors import StoreError

NEWEST_VERSION = 2
SNAPSHOTS = "snapshots"
"""Snapshots, old versions of entries, and the fields that `sync` adds to an entry."""
ENCRYPTION = "encryption"
"""Encrypted content and catalog runs. Only a new array can have it."""
ATTRIBUTES = "attributes"
"""An entry's owner and extended attributes."""
SOURCES = "sources"
"""Where synced names come from, and whether a snapshot is complete."""
LINEAGE = "lineage"
"""The members that a commit left out, and the sequence number of the encrypted runs."""
DAMAGE = "damage"
"""The record of corrupt objects, of each drive's errors and of the last scrub."""

CURRENT = (SNAPSHOTS, ATTRIBUTES, SOURCES, LINEAGE, DAMAGE)
"""What this release gives every array: a new one at `init`, and an older one at its first write."""
KNOWN = {ENCRYPTION, *CURRENT}


class NewerFormat(StoreError):
    """The array holds something that only a later release understands."""

    def __init__(self, where: str, what: str) -> None:
        super().__init__(
            f"{where} {what}, which this release of Entangle does not know. "
            "Nothing was changed. Install a newer release."
        )


def upgraded(features: tuple[str, ...]) -> tuple[str, ...]:
    """Return these features, followed by those of this release that they lack."""
    return tuple(dict.fromkeys((*features, *CURRENT)))


def version(features: Collection[str]) -> int:
    """Return the format version of an array with these features."""
    return NEWEST_VERSION if features else 1


def check(features: Collection[str], where: str) -> None:
    """Refuse an array with a feature that this release does not know."""
    if unknown := sorted(set(features) - KNOWN):
        raise NewerFormat(where, f"uses the feature {', '.join(map(repr, unknown))}")
