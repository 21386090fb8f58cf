"""A run: sorted keys and values in compressed pages, then an index of the pages.

The commit vouches for the index, and the index for each page, so any drive's copy of any page will do.
"""

import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import accumulate, islice
from typing import Annotated

from msgspec import Meta, Struct
from xxhash import xxh3_64_digest

from entangle.errors import DataLost
from entangle.format.records import MAX_PAGE_BYTES, Checksum, Run, decode, encode

Item = tuple[bytes, bytes | None]
"""A key and its value. None is a tombstone, which hides the key in older runs."""

Fetch = Callable[[str, int, int, bytes], bytes]
"""Returns the bytes with this object name, offset, size and checksum, from any drive that has them."""

_PAGE_BYTES = 32 << 10


class _Page(Struct, array_like=True, gc=False):
    keys: list[bytes]
    values: list[bytes | None]

    def __post_init__(self) -> None:
        if len(self.keys) != len(self.values):
            raise ValueError("a page's keys and values differ in number")


class _PageRef(Struct, array_like=True, gc=False):
    last_key: bytes
    size_bytes: Annotated[int, Meta(ge=1, le=MAX_PAGE_BYTES)]
    checksum: Checksum


def raw_size(item: Item) -> int:
    """Return an item's weight in the geometric merge."""
    return len(item[0]) + len(item[1] or b"")


def write_run(run_id: int, items: Iterable[Item], emit: Callable[[bytes], None]) -> Run:
    """Pass the bytes of a run of sorted items to `emit`, and return its record."""
    index: list[_PageRef] = []
    raw_bytes = 0
    for page, page_bytes in _pages(items):
        packed = zlib.compress(encode(page), 1)
        index.append(_PageRef(page.keys[-1], len(packed), xxh3_64_digest(packed)))
        raw_bytes += page_bytes
        emit(packed)
    packed = encode(index)
    emit(packed)
    size_bytes = sum(ref.size_bytes for ref in index) + len(packed)
    return Run(run_id, size_bytes, len(packed), xxh3_64_digest(packed), raw_bytes)


def _pages(items: Iterable[Item]) -> Iterator[tuple[_Page, int]]:
    page, size_bytes = _Page([], []), 0
    for item in items:
        page.keys.append(item[0])
        page.values.append(item[1])
        size_bytes += raw_size(item)
        if size_bytes >= _PAGE_BYTES:
            yield page, size_bytes
            page, size_bytes = _Page([], []), 0
    if page.keys:
        yield page, size_bytes


class RunReader:
    """Reads only the pages that a question needs."""

    def __init__(self, run: Run, fetch: Fetch) -> None:
        self._run, self._fetch = run, fetch
        # Not a cached_property, whose lock on Python 3.11 lets one slow drive hold up every array.
        self._index = cache(self._load_index)
        self._page = lru_cache(maxsize=16)(self._load_page)

    def _packed_index(self) -> bytes:
        run = self._run
        return self._fetch(run.name, run.size_bytes - run.index_bytes, run.index_bytes, run.index_checksum)

    def _load_index(self) -> tuple[list[_PageRef], list[bytes], list[int]]:
        refs = decode(self._packed_index(), list[_PageRef])
        return refs, [ref.last_key for ref in refs], [0, *accumulate(ref.size_bytes for ref in refs)]

    def _packed_page(self, number: int) -> bytes:
        refs, _, offsets = self._index()
        return self._fetch(self._run.name, offsets[number], refs[number].size_bytes, refs[number].checksum)

    def _load_page(self, number: int) -> _Page:
        try:
            return decode(zlib.decompressobj().decompress(self._packed_page(number), MAX_PAGE_BYTES), _Page)
        except zlib.error as error:
            raise DataLost(f"the array's metadata is not valid: {error}") from None

    def find(self, key: bytes) -> Item | None:
        """Return the item with this key, if the run has one."""
        last_keys = self._index()[1]
        number = bisect_left(last_keys, key)
        if number == len(last_keys):
            return None
        page = self._page(number)
        place = bisect_left(page.keys, key)
        return (key, page.values[place]) if page.keys[place : place + 1] == [key] else None

    def items(self, start: bytes = b"") -> Iterator[Item]:
        """Yield the items from `start` on, in order."""
        last_keys = self._index()[1]
        for number in range(bisect_left(last_keys, start), len(last_keys)):
            page = self._page(number)
            yield from islice(zip(page.keys, page.values, strict=True), bisect_left(page.keys, start), None)

    def stored(self) -> Iterator[bytes]:
        """Yield the whole object, every piece of it verified."""
        yield from map(self._packed_page, range(len(self._index()[0])))
        yield self._packed_index()
