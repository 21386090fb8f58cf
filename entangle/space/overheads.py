"""Upper bounds on the room that the catalog, the labels and a commit take on each drive.

Every drive holds the whole catalog, and keeps room for a second copy, since a merge writes the new one
before it deletes the old. That room is what lets a full array commit a removal.
"""

from entangle.format.records import Commit
from entangle.layouts import layout_class

COMMIT_RECORD_BYTES = 32
"""What a commit's own record adds to the catalog."""

_ENTRY_BYTES = 40
_ENCRYPTED_ENTRY_BYTES = 112
_ENCRYPTED_LABEL_BYTES = 1 << 9
_LABEL_BYTES = 1 << 10
_LABEL_BYTES_PER_DRIVE = 48
_SLACK_BYTES = 1 << 10
_LEAST_NAME_BYTES = 320


def entry_bytes(head: Commit, name: bytes) -> int:
    """Return what an entry adds to the catalog. Encryption adds a salt, and the entry's footprint twice."""
    return len(name) + _ENTRY_BYTES + (_ENCRYPTED_ENTRY_BYTES if head.encryption else 0)


def label_bytes(head: Commit) -> int:
    """Return the size of a label."""
    matrix_bytes = sum(len(row) + 8 for code in head.codes for row in code.parity)
    key_bytes = _ENCRYPTED_LABEL_BYTES if head.encryption else 0
    return _LABEL_BYTES + _LABEL_BYTES_PER_DRIVE * len(head.members) + matrix_bytes + key_bytes


def metadata_bytes(head: Commit) -> list[int]:
    """Return the size of each object that every drive holds: the label, and the catalog's runs."""
    return [label_bytes(head), *(run.size_bytes for run in head.runs)]


def _runs_written(head: Commit) -> int:
    return 2 if head.encryption else 1


def commit_bytes(head: Commit, allocation_bytes: int) -> int:
    """Return the room that a commit needs: the merged catalog, and a second label."""
    return head.catalog_bytes + label_bytes(head) + (_runs_written(head) + 1) * (allocation_bytes - 1)


def commit_objects(head: Commit) -> int:
    """Return the objects that a commit needs: its runs, a second label and the busy mark."""
    return _runs_written(head) + 2


def margin_bytes(head: Commit, allocation_bytes: int) -> int:
    """Return the room that new files leave free beyond `commit_bytes`.

    Removing names and moving bytes change how well the catalog compresses, and each commit adds a record.
    """
    rounding_bytes = _runs_written(head) * (allocation_bytes - 1)
    return head.catalog_bytes // 8 + _SLACK_BYTES + rounding_bytes + _catch_up_bytes(head, head.catalog_bytes)


def margin_objects(head: Commit) -> int:
    """Return the objects that new files leave free beyond `commit_objects`: their runs, and one more."""
    return _runs_written(head) + 1


def growth_bytes(head: Commit, catalog_bytes: int) -> int:
    """Return the room that more catalog takes: its own size, and its part of a commit and of the margin."""
    return 2 * catalog_bytes + catalog_bytes // 8 + _catch_up_bytes(head, catalog_bytes)


def _catch_up_bytes(head: Commit, catalog_bytes: int) -> int:
    """A drive that slept through some commits takes one more copy of the catalog to catch up."""
    return catalog_bytes if layout_class(head).lets_drives_sleep else 0


def promised_name_bytes(room_bytes: int) -> int:
    """Return the bytes of names and entries that `free_bytes` allows for, on a drive with this room."""
    return max(_LEAST_NAME_BYTES, room_bytes >> 10)
