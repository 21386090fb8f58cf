"""Find the stored names that collide on a disk that ignores letter case or Unicode normalization."""

import os
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field

from entangle.names.names import shown
from entangle.restore.selection import Selection


def _folded(leaf: bytes) -> str:
    """Return a name with case and Unicode form normalized, and without trailing dots, which FAT ignores."""
    return unicodedata.normalize("NFD", os.fsdecode(leaf).upper().casefold()).rstrip(". ")


@dataclass
class Spellings:
    """The names in one folder, as its listing spells them. It is listed only when that is needed."""

    selection: Selection
    aliases: dict[bytes, bytes]
    """For the whole run: the stored name that went to each path that the disk spells differently."""
    prefix: bytes = b""
    prefix_on_disk: bytes = b""
    names: set[bytes] = field(default_factory=set)
    _by_folded: dict[str, bytes] = field(default_factory=dict)
    _is_listed: bool = False

    def below(self, name: bytes, on_disk: bytes) -> "Spellings":
        """Return those of a subfolder."""
        return Spellings(self.selection, self.aliases, name + b"/", on_disk + b"/")

    def read(self, folder: int) -> set[bytes]:
        """List the open folder, unless it is one that may be written but not read."""
        with suppress(OSError):
            self.names = set(map(os.fsencode, os.listdir(folder)))
            self._by_folded, self._is_listed = {}, True
        return self.names

    def place(self, folder: int, leaf: bytes, exists: bool) -> tuple[bytes, str | None]:
        """Return a name's path as the disk spells it, and a message if another of this run goes there."""
        name, listed = self.prefix + leaf, self._listed_as(folder, leaf) if exists else leaf
        if listed is None:
            return name, "this disk takes its name for that of another file"
        if self._is_listed and not exists:
            self.names.add(leaf)
            if self._by_folded:
                self._by_folded[_folded(leaf)] = leaf
        if (on_disk := self.prefix_on_disk + listed) != name:
            is_taken = exists and self.selection.has(on_disk) and self.selection.entry(on_disk) is not None
            holder = on_disk if is_taken else self.aliases.setdefault(on_disk, name)
            if exists and holder != name:
                return on_disk, f"this disk cannot tell its name from {shown(holder)}"
            self.aliases[self.prefix_on_disk + leaf] = name  # Some disks respell a file that is replaced.
        return on_disk, None

    def _listed_as(self, folder: int, leaf: bytes) -> bytes | None:
        """Return the listed name that an existing `leaf` leads to, or None if that cannot be told."""
        if found := self._find(leaf):
            return found
        self.read(folder)
        return self._find(leaf) if self._is_listed else leaf

    def _find(self, leaf: bytes) -> bytes | None:
        if leaf in self.names:
            return leaf
        if not self._by_folded:
            self._by_folded = {_folded(name): name for name in self.names}
        return self._by_folded.get(_folded(leaf))
