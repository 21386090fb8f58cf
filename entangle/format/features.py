"""Format versions and features.

A commit lists the *features* that a program must know before it may touch the array. A label with any is
version 2, and one with none, which only the first release wrote, is version 1.
"""

from entangle.errors import StoreError

SNAPSHOTS, ENCRYPTION = "snapshots", "encryption"
CURRENT = (
    SNAPSHOTS,  # Snapshots, old versions of entries, and the fields that `sync` adds to an entry.
    "attributes",  # An entry's owner and extended attributes.
    "sources",  # Where synced names come from, and whether a snapshot is complete.
    "lineage",  # The members that a commit left out, and the sequence number of the encrypted runs.
    "speeds",  # In the hardware's description: bandwidth, network, time to detect, and unplaced drives.
    "damage",  # The record of corrupt objects, of each drive's errors and of the last scrub.
    "chunks",  # Packs of chunks, their index, and the spans of an entry.
)
"""What this release gives every array: a new one at `init`, and an older one at its first write."""
KNOWN = {ENCRYPTION, *CURRENT}
"""Only a new array can be given encryption."""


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
