"""Track how much data and catalog metadata one `put` may add before its next commit."""

from collections.abc import Callable

from entangle.layouts.base import Layout
from entangle.layouts.space import UNLIMITED_BYTES


class Budget:
    """Counts file data and catalog entries ("names") against one measurement of the drives' free space.

    `ceiling_bytes` bounds their sum where the drives have less room than they report, as under a quota.
    `promised` is an earlier measurement that still holds; the greater of the two is used.
    """

    def __init__(
        self,
        layout: Layout,
        ceiling_bytes: int = UNLIMITED_BYTES,
        promised: Callable[[int], int] | None = None,
    ) -> None:
        self._layout, measured = layout, layout.measure_room()
        self.free_beside = (
            measured if promised is None else lambda names: max(measured(names), promised(names))
        )
        self.ceiling_bytes = ceiling_bytes
        self.data_bytes = self.name_bytes = 0
        # Computing free space per file is slow, so each result allows for future entries and is cached.
        self._covered_name_bytes, self._free_bytes = 0, self.free_beside(0)
        self._free_without_names = self._free_bytes

    @property
    def spent_bytes(self) -> int:
        """The data and the names together."""
        return self.data_bytes + self.name_bytes

    def left_bytes(self, name_bytes: int = 0) -> int:
        """Return the data that still fits beside this many more bytes of names; negative if they do not."""
        free_bytes = self.free_beside(self.name_bytes + name_bytes)
        return min(free_bytes, self.ceiling_bytes - self.name_bytes - name_bytes) - self.data_bytes

    def could_fit(self, size_bytes: int) -> bool:
        """Return whether this much data would fit if the names so far had taken no room."""
        return self.data_bytes + size_bytes <= self._free_without_names

    def take(self, name_bytes: int, size_bytes: int) -> bool:
        """Count a name and its data, if they fit, and return whether they do."""
        names, data = self.name_bytes + name_bytes, self.data_bytes + size_bytes
        if names + data > self.ceiling_bytes or not self.could_fit(size_bytes):
            return False
        if names > self._covered_name_bytes or data > self._free_bytes:
            for covered in (2 * names, names):
                if data <= (free_bytes := self.free_beside(covered)):
                    self._covered_name_bytes, self._free_bytes = covered, free_bytes
                    self._layout.expected_name_bytes = covered
                    break
            else:
                return False
        self.name_bytes, self.data_bytes = names, data
        return True
