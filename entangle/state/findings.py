"""The record of damage that any command has seen. It is a cache in the array's folder.

Only corruption is recorded: a wrong checksum or a bad sector. Objects appear whole, so neither can be the
trace of a writer. Each change is made under a lock to the record as it then is, so those of several
processes merge. An object's flaws go only when it is written again, or read and found good.
"""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from weakref import WeakSet

from msgspec import Struct

from entangle.errors import reason
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home

FOOTER = -1
"""Stands, among an object's bad stripes, for its table of checksums."""
TAIL = -2
"""Stands for bytes past an object's proper end."""

Flaws = frozenset[int] | None
"""An object's bad stripes; None if all of it is bad."""
Place = tuple[int, str]
"""A member, and the name of an object on it."""

_FILE = "scrub.json"
_SAVE_SECONDS = 1.0
_LOCK_SECONDS = 10.0
_one_thread = threading.Lock()
_warned: WeakSet[Home] = WeakSet()


class Findings(Struct):
    """The flaws of each member's objects, by name, and the `time` of the last scrub that read everything."""

    array: int
    time: float | None
    flaws: dict[int, dict[str, Flaws]]

    def by_place(self) -> dict[Place, Flaws]:
        """Return the flaws in one flat map."""
        return {(member, name): bad for member, named in self.flaws.items() for name, bad in named.items()}


def union(one: Flaws, other: Iterable[int] | None) -> Flaws:
    """Return the flaws that either has."""
    return None if one is None or other is None else one.union(other)


def recall(home: Home) -> Findings:
    """Return what is on record."""
    findings = home.recall(_FILE, Findings)
    return findings if findings and findings.array == home.array_id else Findings(home.array_id, None, {})


@contextmanager
def locked(home: Home) -> Iterator[None]:
    """Lock the record against other writers. The wait is bounded, so a hung one cannot block a read."""
    deadline = time.monotonic() + _LOCK_SECONDS
    with _one_thread, ExitStack() as held:
        with suppress(OSError):  # Saving will fail too, and say why.
            while home.folder is not None and time.monotonic() < deadline:
                if lock := home.folder.lock():
                    held.callback(lock.release)
                    break
                time.sleep(0.005)
        yield


def amend(
    home: Home,
    found: Mapping[Place, Flaws],
    cleared: Mapping[Place, Flaws] | None = None,
    scrubbed: float | None = None,
) -> None:
    """Take the `cleared` flaws off the record, then add those `found`. Warn if it cannot be saved."""
    with locked(home):
        before = recall(home)
        flaws = before.by_place()
        for place, gone in (cleared or {}).items():
            known = flaws.pop(place, frozenset())
            if gone is not None:
                flaws[place] = None if known is None else known - gone
        for place, bad in found.items():
            flaws[place] = union(flaws.get(place, frozenset()), bad)
        after = Findings(before.array, before.time if scrubbed is None else scrubbed, {})
        for (member, name), bad in flaws.items():
            if bad != frozenset():
                after.flaws.setdefault(member, {})[name] = bad
        error = home.remember(_FILE, after) if after != before else None
    if error and home not in _warned:
        _warned.add(home)
        log.warning(
            f"what was found cannot be saved in {home.shown}: {reason(error)}. `status` will not show it."
        )


def seen_by(state: ArrayState) -> dict[Place, Flaws]:
    """Return the corruption that reads have met. Other threads may be adding to it."""
    seen: dict[Place, Flaws] = {place: frozenset(bad) for place, bad in state.bad.copy().items()}
    for place in state.bad_metadata.copy():
        seen[place] = None if place[1].endswith(".run") else union(seen.get(place, frozenset()), [FOOTER])
    return seen


class Recorder:
    """Saves the corruption found by reads through one `ArrayState`."""

    def __init__(self, state: ArrayState) -> None:
        self._state = state
        self._saved: dict[Place, Flaws] = {}
        self._due = 0.0

    def save(self) -> None:
        """Save what is new."""
        if (seen := seen_by(self._state)) and seen != self._saved:
            new = {place: bad for place, bad in seen.items() if self._saved.get(place, frozenset()) != bad}
            amend(self._state.home, new)
            self._saved = seen

    def save_soon(self) -> None:
        """Save, but at most once a second, so that a drive full of bad blocks does not slow the work."""
        if (self._state.bad or self._state.bad_metadata) and time.monotonic() >= self._due:
            self.save()
            self._due = time.monotonic() + _SAVE_SECONDS
