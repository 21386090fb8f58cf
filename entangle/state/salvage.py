"""Work out a striped segment's record from its objects, when the catalog has lost every copy of it.

The objects' size gives the number of stripes, their footers give the table, and the table shows which drive
holds which position. A wrong guess at a position fails the blocks' checksums, so it gives no wrong byte.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.format.records import CHECKSUM_BYTES, MAX_SEGMENT_STRIPES, Commit, Segment, load_code
from entangle.state.drive_reads import DriveReads
from entangle.state.known_damage import StateParts


def salvage_segments(state: StateParts, reads: DriveReads, segment_ids: Iterable[int]) -> dict[int, Segment]:
    """Return those of the segments whose records can be worked out, by identity."""
    listings = {}
    for member, slot in state.slots.items():
        try:
            listings[member] = slot.drive.list() if slot.readable else {}
        except OSError as error:
            reads.note_out_of_reach(member, None, error)
    found = (_salvage(state.head, segment_id, listings, reads) for segment_id in segment_ids)
    return {segment.id: segment for segment in found if segment}


def _salvage(
    head: Commit, segment_id: int, listings: Mapping[int, Mapping[str, int]], reads: DriveReads
) -> Segment | None:
    """Return a segment's record, or None unless exactly one code fits its objects."""
    name = f"{segment_id:016x}.seg"
    sizes = {member: listing[name] for member, listing in listings.items() if name in listing}
    if not sizes:
        return None
    codes = [head.code] if head.converting_from is None else range(len(head.codes))
    shapes = (
        _segment_of_size(head, segment_id, code, Counter(sizes.values()).most_common(1)[0][0])
        for code in codes
    )
    found = [
        segment
        for shape in shapes
        if shape and (segment := _assign_positions(head, shape, list(sizes), reads))
    ]
    return found[0] if len(found) == 1 else None


def _segment_of_size(head: Commit, segment_id: int, code_index: int, object_bytes: int) -> Segment | None:
    """Return a segment with objects of this size. Its data includes the padding of its last stripe."""
    code = load_code(head.codes[code_index])
    stripes = -(-object_bytes // (head.block_bytes + code.n * CHECKSUM_BYTES))
    blocks_bytes = object_bytes - stripes * code.n * CHECKSUM_BYTES
    if blocks_bytes <= 0 or stripes > MAX_SEGMENT_STRIPES:
        return None
    shape = Segment(segment_id, code_index, code.k, (0,) * code.n, head.block_bytes, blocks_bytes * code.k)
    return shape if shape.object_bytes == object_bytes else None


def _assign_positions(head: Commit, shape: Segment, holders: list[int], reads: DriveReads) -> Segment | None:
    name, width = shape.name(0), len(shape.drives)
    footers = Counter(
        reads.unchecked(member, name, shape.blocks_bytes, shape.footer_bytes) for member in holders
    )
    table = footers.most_common(1)[0][0]
    members = [member.id for member in head.members]
    placed: dict[int, int] = {}
    for member in holders:
        fitting: set[int] = set()
        for stripe in range(shape.stripes):
            digest = xxh3_64_digest(
                reads.unchecked(member, name, stripe * shape.block_bytes, shape.size_of(stripe))
            )
            same = {
                p for p in range(width) if p not in placed and table[shape.table_slot(stripe, p)] == digest
            }
            fitting = fitting & same or fitting or same
            if len(fitting) == 1:
                break
        if fitting:
            placed[members.index(member) if members.index(member) in fitting else min(fitting)] = member
    if not placed:
        return None
    others = [member for member in dict.fromkeys([*holders, *members]) if member not in placed.values()]
    others.sort(
        key=lambda member: (head.placement is not None and member not in holders, members.index(member))
    )
    drives = tuple(placed[position] if position in placed else others.pop(0) for position in range(width))
    return replace(shape, drives=drives, table_checksum=xxh3_64_digest(table))
