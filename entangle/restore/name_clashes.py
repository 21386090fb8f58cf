"""Find the stored names that collide on a disk that ignores letter case or Unicode normalization."""

import os
import unicodedata

from entangle.names import names
from entangle.restore.selection import Selection


def _folded(name: bytes) -> str:
    """Return a name with case and Unicode form normalized, and without trailing dots, which FAT ignores."""
    parts = unicodedata.normalize("NFD", os.fsdecode(name).upper().casefold()).split("/")
    return "/".join(part.rstrip(". ") for part in parts)


def list_folder(folder: int) -> set[bytes] | None:
    """Return the names in an open folder, or None for one that may be written but not read."""
    try:
        return set(map(os.fsencode, os.listdir(folder)))
    except OSError:
        return None


class NameClashes:
    """Gives each place on the disk to the first chosen name that goes there.

    A disk is taken to tell all names apart, until one exists that its folder does not list.
    """

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._first: dict[str, bytes] = {}

    def find(self, name: bytes, folder: int, listed: set[bytes] | None) -> str | None:
        """Return why a name that exists in an open folder belongs to another. `listed` may be out of date."""
        leaf = name.rpartition(b"/")[2]
        if listed is not None and leaf not in listed and (b"~" in leaf or not self._first):
            listed.update(list_folder(folder) or [leaf])
            if leaf not in listed and b"~" in leaf:  # FAT and SMB give long names aliases such as LONGNA~1.
                return "this disk takes its name for that of another file"
            if leaf not in listed:
                for chosen, _ in self._selection.entries():
                    for each in (chosen, *names.parents(chosen)):
                        self._first.setdefault(_folded(each), each)
        first = self._first.get(_folded(name), name) if self._first else name
        return None if first == name else f"this disk cannot tell its name from {names.shown(first)}"
