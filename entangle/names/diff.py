"""What differs between two states of the names. Like `ls`, it reports files and links, not folders."""

import heapq
import os
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Literal

from msgspec import Struct

from entangle.format.records import Entry, Kind
from entangle.io.view import View
from entangle.names.listing import raise_if_names_lost
from entangle.names.snapshots import Moment, find
from entangle.results import Result
from entangle.state.home import Home

Versions = tuple[bytes, Entry | None, Entry | None]
"""A name, with its entry before and after."""


class Change(Struct, frozen=True, gc=False):
    """What happened to a file or link. A renamed one has an `old_name`."""

    name: str
    change: Literal["added", "changed", "removed", "renamed"]
    old_name: str | None = None


class DiffResult(Result, frozen=True):
    """Counts of files and links. One that is renamed counts as neither added nor removed."""

    added: int
    changed: int
    removed: int
    renamed: int
    changes: tuple[Change, ...]


def content_keys(entry: Entry) -> list[Hashable]:
    """Return values such that entries which have one in common have equal content."""
    if not entry.size_bytes:  # All empty files are alike, so only the time can show that one was renamed.
        return [(entry.kind, entry.target, entry.mtime_ns)]
    keys: list[Hashable] = [entry.place]
    return [entry.digest, *keys] if entry.digest else keys


def looks_same(old: Entry, new: Entry) -> bool:
    """Return whether two entries are known to have the same content, time and access.

    What an earlier release stored has no owner, and is taken to have had the other's.
    """
    if old.owner and new.owner and (old.owner, old.xattrs) != (new.owner, new.xattrs):
        return False
    if (old.kind, old.mode, old.mtime_ns) != (new.kind, new.mode, new.mtime_ns):
        return False
    return not set(content_keys(old)).isdisjoint(content_keys(new))


def compare(versions: Iterable[Versions]) -> DiffResult:
    """Classify each name. An added one is a rename if a removed one had its content."""
    changes: dict[bytes, Change] = {}
    added: list[tuple[bytes, Entry]] = []
    removed: dict[Hashable, deque[bytes]] = defaultdict(deque)
    for name, *entries in versions:
        old, new = (entry if entry and entry.kind is not Kind.FOLDER else None for entry in entries)
        if old and new:
            if not looks_same(old, new):
                changes[name] = Change(os.fsdecode(name), "changed")
        elif new:
            added.append((name, new))
        elif old:
            changes[name] = Change(os.fsdecode(name), "removed")
            for key in content_keys(old):
                removed[key].append(name)
    for name, new in added:
        changes[name] = Change(os.fsdecode(name), "added")
        for key in content_keys(new) if removed else ():
            candidates = removed.get(key)
            while candidates and candidates[0] not in changes:
                candidates.popleft()
            if candidates:
                changes[name] = Change(os.fsdecode(name), "renamed", changes.pop(candidates[0]).name)
                break
    counts = Counter(change.change for change in changes.values())
    listed = tuple(changes[name] for name in sorted(changes))
    return DiffResult(counts["added"], counts["changed"], counts["removed"], counts["renamed"], listed)


def diff(home: Home, older: Moment, newer: Moment | None) -> DiffResult:
    """Compare a snapshot with another, or with the present."""
    while True:
        before = View(home)
        state, after = before.state, before.fork()
        before.snapshot = before.retrying(partial(find, moment=older))
        after.snapshot = None if newer is None else after.retrying(partial(find, moment=newer))
        result = compare(_differing(before, after))
        if before.state is state:  # Otherwise a writer may have moved bytes, which would look changed.
            break
    for view in before, after:
        raise_if_names_lost(view)
    return result


def _differing(before: View, after: View) -> Iterator[Versions]:
    olds = ((name, 0, entry) for name, entry in before.entries())
    news = ((name, 1, entry) for name, entry in after.entries())
    for name, group in groupby(heapq.merge(olds, news), key=itemgetter(0)):
        sides = {side: entry for _, side, entry in group}
        if sides.get(0) != sides.get(1):
            yield name, sides.get(0), sides.get(1)
