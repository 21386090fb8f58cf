"""Which blocks an encrypted array's files lie in, recorded in the clear so that losses can be counted.

A file's *footprint* is its extents, widened to whole blocks. Files with equal footprints share one record,
which counts them. So the records show neither a name nor a size more exactly than to a block.
"""

from collections.abc import Callable, Iterable

from xxhash import xxh3_128_digest

from entangle.format.records import Count, Extent, Segment, Stored, encode

FOOTPRINT = b"x"
"""The first byte of their keys in the catalog."""


class Footprint(Stored, frozen=True, array_like=True):
    """The number of entries, current or old, that lie in just these blocks."""

    files: Count
    extents: tuple[Extent, ...]


def footprint_key(extents: tuple[Extent, ...]) -> bytes:
    """Return the catalog's key for a footprint."""
    return FOOTPRINT + xxh3_128_digest(encode(extents))


def widened(extents: Iterable[Extent], segment_of: Callable[[int], Segment | None]) -> tuple[Extent, ...]:
    """Return extents that cover the whole blocks of these. One whose segment is unknown stays as it is."""
    wide = []
    for segment_id, start, size_bytes in extents:
        end = start + size_bytes
        if (segment := segment_of(segment_id)) and end <= segment.size_bytes:
            start, end = _block_at(segment, start)[0], _block_at(segment, end - 1)[1]
        wide.append(Extent(segment_id, start, end - start))
    return tuple(wide)


def merged(extents: Iterable[Extent]) -> tuple[Extent, ...]:
    """Return the same bytes in order, as few extents. They do not show where a file's packs end."""
    joined: list[Extent] = []
    for extent in sorted(extents):
        if joined and (last := joined[-1]).segment_id == extent.segment_id and extent.offset <= last.end:
            joined[-1] = last._replace(size_bytes=max(last.end, extent.end) - last.offset)
        else:
            joined.append(extent)
    return tuple(joined)


def _block_at(segment: Segment, offset: int) -> tuple[int, int]:
    stripe, within = divmod(offset, segment.stripe_bytes)
    block_bytes = segment.size_of(stripe)
    start = offset - within % block_bytes
    return start, min(start + block_bytes, segment.size_bytes)
