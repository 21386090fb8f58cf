"""A catalog run (an SSTable): sorted keys and values in compressed pages, then an index of the pages.

The commit holds the index's checksum, and the index each page's, so any drive's copy of a page can be used.
"""

import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import accumulate, chain, islice
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct
from xxhash import xxh3_64_digest

from entangle.errors import DataLost
from entangle.format.records import MAX_PAGE_BYTES, Checksum, Run, decode, encode

Item = tuple[bytes, bytes | None]
"""A key and its value. None is a tombstone, which hides the key in older runs."""

Fetch = Callable[[str, int, int, bytes], bytes]
"""Returns the bytes with this object name, offset, size and checksum, from any drive that has them."""

Copy = Callable[[int, int], bytes]
"""Returns, unchecked, what one drive has of an object at this offset and size; nothing if it cannot."""

Copies = Callable[[str], list[Copy]]
"""Returns each drive's `Copy` of the object with this name."""

END = b"\xff"
"""Sorts after every key."""

_PAGE_BYTES = 32 << 10
_SECTOR_BYTES = 4 << 10


class PageLost(DataLost):
    """No drive at hand has a good copy of a piece of the catalog."""


class Gap(NamedTuple):
    """The keys that a lost page may have held: from `start` up to, but without, `end`."""

    start: bytes
    end: bytes


class _Page(Struct, array_like=True, gc=False):
    keys: list[bytes]
    values: list[bytes | None]

    def __post_init__(self) -> None:
        if len(self.keys) != len(self.values):
            raise ValueError("a page's keys and values differ in number")


class PageRef(Struct, array_like=True, gc=False):
    """A page, as the index lists it."""

    last_key: bytes
    size_bytes: Annotated[int, Meta(ge=1, le=MAX_PAGE_BYTES)]
    checksum: Checksum


class Packing:
    """How compressed pages and their index are stored: as they are, unless a subclass encrypts them."""

    def pack_page(self, number: int, compressed: bytes) -> bytes:
        """Return the stored form of a page."""
        return compressed

    def unpack_page(self, number: int, packed: bytes) -> bytes:
        """Undo `pack_page`."""
        return packed

    def pack_index(self, refs: list[PageRef]) -> list[PageRef]:
        """Return the stored form of a whole index."""
        return refs

    def unpack_index(self, refs: list[PageRef]) -> list[PageRef]:
        """Undo `pack_index`."""
        return refs

    def page_at(self, copy: Copy, offset: int, number: int) -> bytes | None:
        """Return the page that starts at an offset, if it is whole and passes zlib's own checksum."""
        stream, packed = zlib.decompressobj(), bytearray()
        with suppress(zlib.error):
            while len(packed) < MAX_PAGE_BYTES:
                at = offset + len(packed)
                if not (piece := copy(at, _SECTOR_BYTES - at % _SECTOR_BYTES)):
                    break
                stream.decompress(piece)
                packed += piece
                if stream.eof:
                    return bytes(packed[: len(packed) - len(stream.unused_data)])
        return None


PLAIN = Packing()


def write_run(
    run_id: int, guard: Iterable[Item], items: Iterable[Item], emit: Callable[[bytes], None], packing: Packing
) -> Run:
    """Pass the bytes of a run of sorted items to `emit`, and return its record.

    The `guard` items sort first and get pages of their own, so that one bad page cannot take both kinds.
    """
    index: list[PageRef] = []
    raw_bytes = 0
    for page, page_bytes in chain(((page, 0) for page, _ in _pages(guard)), _pages(items)):
        packed = packing.pack_page(len(index), zlib.compress(encode(page), 1))
        index.append(PageRef(page.keys[-1], len(packed), xxh3_64_digest(packed)))
        raw_bytes += page_bytes
        emit(packed)
    packed = encode(packing.pack_index(index))
    emit(packed)
    size_bytes = sum(ref.size_bytes for ref in index) + len(packed)
    return Run(run_id, size_bytes, len(packed), xxh3_64_digest(packed), raw_bytes)


def _pages(items: Iterable[Item]) -> Iterator[tuple[_Page, int]]:
    page, size_bytes = _Page([], []), 0
    for key, value in items:
        page.keys.append(key)
        page.values.append(value)
        size_bytes += len(key) + len(value or b"")
        if size_bytes >= _PAGE_BYTES:
            yield page, size_bytes
            page, size_bytes = _Page([], []), 0
    if page.keys:
        yield page, size_bytes


def _unpack(packed: bytes) -> _Page:
    try:
        return decode(zlib.decompressobj().decompress(packed, MAX_PAGE_BYTES), _Page)
    except zlib.error as error:
        raise DataLost(f"the array's metadata is not valid: {error}") from None


class _Index(NamedTuple):
    refs: list[PageRef]
    last_keys: list[bytes]
    offsets: list[int]
    complete: bool
    """If not, the index is lost, and these are the pages before the first bad one."""


class RunReader:
    """Reads only the pages that a look-up needs.

    Given the drives' `copies`, it makes a lost index again from the pages. `first_key` is how this run
    starts if it has a guard, which tells its pages from another run's.
    """

    def __init__(
        self,
        run: Run,
        fetch: Fetch,
        copies: Copies = lambda name: [],
        first_key: bytes = b"",
        packing: Packing = PLAIN,
    ) -> None:
        self._packing = packing
        self._run, self._fetch, self._copies, self._first_key = run, fetch, copies, first_key
        # Not a cached_property, whose lock on Python 3.11 lets one slow drive hold up every array.
        self._index = cache(self._load_index)
        self._page = lru_cache(maxsize=16)(self._load_page)
        self._good: set[int] = set()
        self._lost: set[int] = set()

    def _load_index(self) -> _Index:
        run = self._run
        try:
            packed = self._fetch(
                run.name, run.size_bytes - run.index_bytes, run.index_bytes, run.index_checksum
            )
            refs, complete = self._packing.unpack_index(decode(packed, list[PageRef])), True
        except PageLost:
            refs, complete = self._salvage_index()
        offsets = [0, *accumulate(ref.size_bytes for ref in refs)]
        return _Index(refs, [ref.last_key for ref in refs], offsets, complete)

    def _salvage_index(self) -> tuple[list[PageRef], bool]:
        """Walk the pages, each of which shows where it ends. Return them, and whether they are all there."""
        copies = self._copies(self._run.name)
        refs: list[PageRef] = []
        offset, ours = 0, False
        with suppress(DataLost):
            while packed := next(
                filter(None, (self._packing.page_at(copy, offset, len(refs)) for copy in copies)), None
            ):
                keys = _unpack(self._packing.unpack_page(len(refs), packed)).keys
                if not keys:
                    break
                ours = ours or keys[0] == self._first_key
                refs.append(PageRef(keys[-1], len(packed), xxh3_64_digest(packed)))
                offset += len(packed)
        complete = (
            offset + self._run.index_bytes == self._run.size_bytes
            and xxh3_64_digest(encode(self._packing.pack_index(refs))) == self._run.index_checksum
        )
        return refs if complete or ours else [], complete

    def _packed_page(self, number: int) -> bytes | None:
        refs, _, offsets, _ = self._index()
        if number == len(refs) or number in self._lost:
            return None
        try:
            packed = self._fetch(
                self._run.name, offsets[number], refs[number].size_bytes, refs[number].checksum
            )
        except PageLost:
            self._lost.add(number)
            self._good.discard(number)
            return None
        self._good.add(number)
        return packed

    def _load_page(self, number: int) -> _Page | Gap:
        if packed := self._packed_page(number):
            return _unpack(self._packing.unpack_page(number, packed))
        last_keys = self._index().last_keys
        start = last_keys[number - 1] + b"\0" if number else b""
        return Gap(start, last_keys[number] + b"\0" if number < len(last_keys) else END)

    def _numbers(self, start: bytes = b"", end: bytes = END) -> range:
        """Return the numbers of the pages that may hold these keys.

        A truncated index adds one for all the rest.
        """
        _, last_keys, _, complete = self._index()
        pages = len(last_keys) if complete else len(last_keys) + 1
        return range(bisect_left(last_keys, start), min(pages, bisect_left(last_keys, end) + 1))

    def find(self, key: bytes) -> Item | Gap | None:
        """Return the item with this key, if the run has one, or the gap in which it would be."""
        _, last_keys, _, complete = self._index()
        number = bisect_left(last_keys, key)
        if number == len(last_keys) and complete:
            return None
        page = self._page(number)
        if isinstance(page, Gap):
            return page
        place = bisect_left(page.keys, key)
        return (key, page.values[place]) if page.keys[place : place + 1] == [key] else None

    def items(self, start: bytes, end: bytes, on_gap: Callable[[Gap], Iterable[Item]]) -> Iterator[Item]:
        """Yield the items from `start` up to `end`. For a lost page, yield what `on_gap` gives."""
        for number in self._numbers(start, end):
            page = self._page(number)
            if not isinstance(page, Gap):
                items = zip(page.keys, page.values, strict=True)
                yield from islice(items, bisect_left(page.keys, start), bisect_left(page.keys, end))
            elif (gap := Gap(max(page.start, start), min(page.end, end))).start < gap.end:
                yield from on_gap(gap)

    def is_whole(self) -> bool:
        """Return whether every page has a good copy."""
        return all(
            number in self._good or isinstance(self._page(number), _Page) for number in self._numbers()
        )

    def stored(self) -> Iterator[bytes]:
        """Yield the whole object, every piece verified. Of a piece that is lost, it yields what remains."""
        refs, _, offsets, complete = self._index()
        for number, ref in enumerate(refs):
            yield self._packed_page(number) or self._remains(offsets[number], ref.size_bytes)
        if complete:
            yield encode(self._packing.pack_index(refs))
        else:
            for offset in range(offsets[-1], self._run.size_bytes, _PAGE_BYTES):
                yield self._remains(offset, min(_PAGE_BYTES, self._run.size_bytes - offset))

    def _remains(self, offset: int, size_bytes: int) -> bytes:
        copies = self._copies(self._run.name)
        return next(filter(None, (copy(offset, size_bytes) for copy in copies)), b"").ljust(size_bytes, b"\0")
