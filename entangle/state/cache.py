"""What the array's folder remembers. Losing it costs time, and any damage found since the last commit.

A change is a function, which is applied under a lock to the record as it then is. So the changes of several
processes merge. One that cannot be saved holds in this process, and is tried again with the next.
"""

import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from entangle.drives.errors import error_kind, explain, raise_if_local
from entangle.drives.folder.drive import FolderDrive
from entangle.format.damage_record import DamageChange, Flaws, ObjectKey
from entangle.format.records import Record

log = logging.getLogger("entangle")

_LOCK_SECONDS = 10.0
_one_thread = threading.Lock()


class Cached(Struct, frozen=True, omit_defaults=True):
    """A record that holds for one `array`. Every other field has a default."""

    array: int


class SeenCommit(Struct, frozen=True):
    """The newest commit that was seen through this folder, and the members whose labels named it.

    With no `id` and no `holders`, it is the last that an earlier release made without some drives.
    """

    sequence: int
    id: int
    encrypted_sequence: int
    holders: tuple[int, ...]


class Notes(Cached, frozen=True):
    """The small facts, in `cache.json`."""

    damage: tuple[DamageChange, ...] = ()
    """What commands have learned of damage since the last write, oldest first."""
    damage_sequence: int = 0
    """The last commit that took such changes in. A reader of an older one finds them in neither place."""
    may_lack_damage: bool = False
    """The folder was made by `assemble`, and no scrub has made up since for what the lost one knew."""
    newest: SeenCommit | None = None
    trusted_names: bytes | None = None
    """The `names_digest` of the last commit that was made with the key, or that several drives had."""
    awake: tuple[str, ...] = ()
    """The addresses of a healthy partition array's working drives."""
    mounts: dict[str, str] = {}
    """By address, the mount point of each drive that has a disk of its own."""
    old_data: tuple[int, int, int] | None = None
    """A commit's identity, the bytes that nothing then refers to, and those that only snapshots do."""


class SegmentCheck(NamedTuple):
    """A scrub's check of a segment."""

    time: float
    """When the scrub started."""
    whole: bool
    """False if a drive was out of reach. The segment then waits its turn, but is not vouched for."""


class ScrubProgress(Cached, frozen=True):
    """When each segment was last checked. It grows with the array, and so has a file of its own."""

    groups: tuple[tuple[SegmentCheck, bytes], ...] = ()
    """Each check, and the identities of the segments that had it, as an array of 64-bit numbers."""
    begun: tuple[int, int, SegmentCheck] | None = None
    """A segment that is half checked, the position of its next object, and its check so far."""

    def __post_init__(self) -> None:
        if any(len(ids) % 8 for _, ids in self.groups):
            raise ValueError("an identity is cut short")


class Folder(Protocol):
    """What a cache needs of `Home`."""

    shown: str
    array_id: int
    folder: FolderDrive | None

    def check_folder(self) -> None:
        """Raise `OSError` if the folder has been unmounted, moved or swapped."""


_Cached = TypeVar("_Cached", bound=Cached)


class Cache(Generic[_Cached]):
    """One typed record, in a JSON file of the array's folder. With no folder it is kept in memory."""

    def __init__(self, home: Folder, name: str, kind: type[_Cached]) -> None:
        self._home, self._name, self._kind = home, name, kind
        self._in_memory: _Cached | None = None
        self._unsaved: list[Callable[[_Cached], _Cached]] = []
        self._has_warned = False

    def read(self) -> _Cached:
        """Return the record: an empty one if the file is missing or corrupt."""
        record = self._in_memory or self._load()
        if record is None or record.array != self._home.array_id:
            record = self._kind(self._home.array_id)
        return reduce(lambda before, change: change(before), list(self._unsaved), record)

    def set(self, **fields: Any) -> OSError | None:
        """Change some fields. Return the error if that cannot be saved."""
        return self.update(lambda record: replace(record, **fields))

    def update(self, change: Callable[[_Cached], _Cached]) -> OSError | None:
        """Replace the record by what `change` makes of it. Return the error if that cannot be saved."""
        if change(before := self.read()) == before:
            return None
        with self._locked():
            if self._home.folder is None:
                self._in_memory = change(self.read())
                return None
            self._unsaved.append(change)
            # Unlike msgspec, the standard library can write the paths that are not UTF-8.
            data = json.dumps(msgspec.to_builtins(self.read(), str_keys=True)).encode()
            try:
                with self._home.folder.pinned() as folder:
                    self._home.check_folder()
                    folder.store(self._name, data, replace=True)
            except OSError as error:
                return error
            self._unsaved.clear()
        return None

    def _load(self) -> _Cached | None:
        return self._decode(self._name, self._kind)

    def _decode(self, name: str, kind: type[Record]) -> Record | None:
        if self._home.folder is None:
            return None
        try:
            with open(os.path.join(self._home.folder.address, name), "rb") as file:
                return msgspec.convert(json.load(file), kind, str_keys=True)
        except OSError as error:
            path = os.path.join(self._home.shown, name)
            raise_if_local(error, path)
            if error_kind(error) == "forbidden" and not self._has_warned:
                self._has_warned = True
                log.warning(f"what {path} records is left out, as it cannot be read: {explain(error)}")
        except (ValueError, RecursionError, msgspec.DecodeError):
            pass
        return None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Lock the folder against other writers. The wait is bounded, so a hung one cannot block a read."""
        deadline, folder = time.monotonic() + _LOCK_SECONDS, self._home.folder
        with _one_thread, ExitStack() as held:
            with suppress(OSError):  # Saving will fail too, and say why.
                while folder is not None and time.monotonic() < deadline:
                    if lock := folder.lock():
                        held.callback(lock.release)
                        break
                    time.sleep(0.005)
            yield


class _OldFindings(Struct):
    array: int
    time: float | None
    flaws: dict[int, dict[str, Flaws]]


class NotesCache(Cache[Notes]):
    """`cache.json`. Until that is first saved, the separate files of release 1.0 stand in for it."""

    def __init__(self, home: Folder) -> None:
        super().__init__(home, "cache.json", Notes)

    def _load(self) -> Notes:
        if notes := super()._load():
            return notes
        notes = Notes(self._home.array_id, mounts=self._decode("mounts.json", dict[str, str]) or {})
        if (degraded := self._decode("degraded.json", tuple[int, int])) and degraded[0] == notes.array:
            notes = replace(notes, newest=SeenCommit(degraded[1], 0, 0, ()))
        if (old := self._decode("scrub.json", _OldFindings)) and old.array == notes.array:
            found = tuple((ObjectKey(m, name), bad) for m in old.flaws for name, bad in old.flaws[m].items())
            change = DamageChange(1, old.time or time.time(), found=found, checked_since=old.time)
            notes = replace(notes, damage=(change,))
        return notes
