"""Find out how a name is spelled on a disk that ignores letter case or Unicode normalization."""

import os
import unicodedata
from contextlib import suppress


def _folded(leaf: bytes) -> str:
    """Return a name with case and Unicode form normalized, and without trailing dots, which FAT ignores."""
    return unicodedata.normalize("NFD", os.fsdecode(leaf).upper().casefold()).rstrip(". ")


class Spellings:
    """The names in one folder, as its listing spells them. It is listed only when that is needed."""

    def __init__(self) -> None:
        self.names: set[bytes] = set()
        self._by_folded: dict[str, bytes] = {}
        self._listed = False

    def read(self, folder: int) -> None:
        """List the open folder, unless it is one that may be written but not read."""
        with suppress(OSError):
            self.names = set(map(os.fsencode, os.listdir(folder)))
            self._by_folded, self._listed = {}, True

    def add(self, leaf: bytes) -> None:
        """Note a name that has just been made."""
        if self._listed:
            self.names.add(leaf)
            if self._by_folded:
                self._by_folded[_folded(leaf)] = leaf

    def of(self, folder: int, leaf: bytes) -> bytes | None:
        """Return the listed name that an existing `leaf` leads to, or None if that cannot be told."""
        if found := self._find(leaf):
            return found
        self.read(folder)
        return self._find(leaf) if self._listed else leaf

    def _find(self, leaf: bytes) -> bytes | None:
        if leaf in self.names:
            return leaf
        if not self._by_folded:
            self._by_folded = {_folded(name): name for name in self.names}
        return self._by_folded.get(_folded(leaf))
