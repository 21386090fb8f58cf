"""Find the encrypted files that were altered on the drives, with their checksums made to fit."""

from collections.abc import Callable, Container, Iterator
from contextlib import closing

from msgspec.structs import replace

from entangle.errors import DataLost, OutOfReach
from entangle.format.catalog.keys import entry_key
from entangle.format.catalog.lost_names import Losses
from entangle.format.encryption.frames import content_size
from entangle.format.encryption.keys import Altered
from entangle.format.records import Entry
from entangle.io.file_reader import FileReader
from entangle.state.array_state import ArrayState


def can_authenticate(state: ArrayState) -> bool:
    """Return whether the array is encrypted, and its key is at hand."""
    return state.head.encryption is not None and not state.catalog.is_locked()


class Authenticator:
    """Decrypts what the files hold in the segments with `segment_ids`, or with None in all of them."""

    def __init__(self, segment_ids: set[int] | None) -> None:
        self.segment_ids = segment_ids
        self.altered_files: list[str] = []
        self._done_up_to = b""

    def read(self, state: ArrayState, pace: Callable[[], None]) -> None:
        """Add the files that fail to `altered_files`. A call with a newer state does what is left."""
        with closing(FileReader(state)) as reader:
            for name, entry in state.history.all_entries(Losses()):
                if entry_key(name) > self._done_up_to:
                    if not self._is_sound(state, reader, entry, pace):
                        self.altered_files.append(state.history.describe(name))
                    self._done_up_to = entry_key(name)

    def _is_sound(
        self, state: ArrayState, reader: FileReader, entry: Entry, pace: Callable[[], None]
    ) -> bool:
        """A file that cannot be decoded fails too: altered records can hide its blocks from other checks."""
        stored = replace(entry, holes=())
        try:
            for start, end in _ranges_in(entry, self.segment_ids):
                for _ in reader.pieces(stored, start, end):
                    pace()
        except Altered:
            return False
        except DataLost as error:
            if state.superseded():
                raise
            return isinstance(error, OutOfReach) or not all(slot.readable for slot in state.slots.values())
        return True


def _ranges_in(entry: Entry, segment_ids: Container[int] | None) -> Iterator[tuple[int, int]]:
    """Yield the ranges of a file's content, less its holes, whose frames lie in these segments."""
    if segment_ids is None:
        yield 0, content_size(entry.log_bytes)
        return
    start = 0
    for extent in entry.extents:
        if extent.segment_id in segment_ids:
            yield max(0, content_size(start) - 1), content_size(start + extent.size_bytes)
        start += extent.size_bytes
