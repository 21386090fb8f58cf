"""A catalog run's guard: redundant first pages, which limit the loss of a later page to the names in it.

Many files depend on each record of a segment, a row or a commit, so the guard has a second copy of those.
It also has a hash of each name. Without those, the loss of a small run's only page would put every name of
the older runs in doubt, since any of them might have been replaced there.

Its keys carry the run's identity, so they mean nothing if an older release merges them into another run.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

from xxhash import xxh32_digest

from entangle.format.catalog.runs import END, Gap, Item, PageLost, RunReader
from entangle.format.records import decode, encode

_COPY, _HASHES = b"a", b"b"
_GROUP_NAMES = 256
_HASH_BYTES = 4


def first_key(run_id: int) -> bytes:
    """Return the key with which a guarded run starts."""
    return _COPY + run_id.to_bytes(8)


def guard_items(run_id: int, copied: Iterable[Item], hashed: Iterable[bytes]) -> Iterator[Item]:
    """Yield a guard with copies of these items, and hashes of these sorted keys."""
    prefix, keys = first_key(run_id), iter(hashed)
    yield prefix, b""
    for key, value in copied:
        yield prefix + key, value
    while group := list(islice(keys, _GROUP_NAMES)):
        yield _HASHES + run_id.to_bytes(8) + group[-1], encode((group[0], b"".join(map(xxh32_digest, group))))
    yield _HASHES + run_id.to_bytes(8) + END, b""  # A search of the guard stops here, short of the next page.


def _refuse(gap: Gap) -> Iterable[Item]:
    raise PageLost("a run's guard is lost")


@lru_cache(maxsize=4)
def _split(hashes: bytes) -> set[bytes]:
    return {hashes[at : at + _HASH_BYTES] for at in range(0, len(hashes), _HASH_BYTES)}


class Guard:
    """Looks up what a run's lost pages held. The oldest run shadows no entry, so it has no hashes."""

    def __init__(self, run_id: int, reader: RunReader, is_oldest: bool) -> None:
        self._run_id, self._reader, self._has_hashes = run_id, reader, not is_oldest

    def _items(self, prefix: bytes, start: bytes, end: bytes) -> Iterator[Item]:
        """Raise `PageLost` if the guard is lost too, or absent."""
        if self._reader.find(first_key(self._run_id)) != (first_key(self._run_id), b""):
            raise PageLost("a run has no guard")
        for key, value in self._reader.items(prefix + start, prefix + end, _refuse):
            yield key[len(prefix) :], value

    def copies(self, gap: Gap) -> list[Item]:
        """Return the copied items in a gap, or raise `PageLost`."""
        return list(self._items(first_key(self._run_id), *gap))

    def any_copies(self, gap: Gap) -> list[Item]:
        """Without copies an older run's records are used. That is safe: checksums bind a segment's bytes."""
        with suppress(PageLost):
            return self.copies(gap)
        return []

    def _groups(self, gap: Gap) -> Iterator[tuple[bytes, bytes, bytes]]:
        """Yield the first key, last key and hashes of each group that reaches into a gap."""
        for last, value in self._items(_HASHES + self._run_id.to_bytes(8), gap.start, END):
            first, hashes = decode(value or b"", tuple[bytes, bytes])
            if first < gap.end:
                yield first, last, hashes
            if last + b"\0" >= gap.end:
                return

    def narrowed(self, gap: Gap) -> Gap | None:
        """Return the part of a gap that may have had names, if any."""
        with suppress(PageLost):
            if self._has_hashes:
                groups = list(self._groups(gap))
                return (
                    Gap(max(gap.start, groups[0][0]), min(gap.end, groups[-1][1] + b"\0")) if groups else None
                )
        return gap

    def had(self, key: bytes) -> bool | None:
        """Return whether the run had a name, or None if that is unknown.

        Hash collisions give a false positive for one name in 16 million.
        """
        with suppress(PageLost):
            if self._has_hashes:
                groups = self._groups(Gap(key, key + b"\0"))
                return any(xxh32_digest(key) in _split(hashes) for _, _, hashes in groups)
        return None
