"""What damage means for the data: the codewords at risk, and the files that are lost. It reads no blocks."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice

from msgspec import Struct
from msgspec.structs import replace

import codes
from codes import Code
from entangle.damage.damage import FOOTER, Damage, broken_runs
from entangle.drives.listing import IdMap
from entangle.errors import DataLost
from entangle.format.catalog.lost_names import Losses, NameRange
from entangle.format.records import Block, Segment
from entangle.io.blocks import data_blocks
from entangle.state.array_state import ArrayState

_Touches = Callable[[int, int, int], bool]
"""Says whether an extent has any of the blocks that are looked for."""


class Exposure(Struct, frozen=True):
    """Some stored bytes depend on `code`, whose roles are played by the array's `drives`, in order.

    `erased` are the roles whose blocks are gone already. With `is_chained`, the stripe is part of a longer
    chain, which may repair what `code` alone cannot. `stripes` is how many full stripes those bytes make.
    """

    code: Code
    drives: tuple[str, ...]
    erased: frozenset[str]
    is_chained: bool = False
    stripes: float = 0.0

    @property
    def survives(self) -> bool:
        """Whether the code can still decode."""
        return self.code.survives(self.erased)


def _of_segment(state: ArrayState, segment: Segment, damage: Damage) -> Iterator[Exposure]:
    flaws = damage.in_segment(segment)
    # Apart from single bad blocks, a codeword's erasures change only where a segment starts or ends.
    stripes = {0, segment.stripes - 1 if state.layout.spans_segments else 0}
    stripes.update(stripe for bad in flaws for stripe in bad or () if 0 <= stripe < segment.stripes)
    if any(bad and 0 in bad for bad in flaws):
        stripes.update(islice((each for each in range(segment.stripes) if each not in stripes), 1))
    # The stripes that are looked at stand for the rest. Those with bad blocks stand for themselves alone.
    flawed = {stripe for bad in flaws for stripe in bad or () if stripe in stripes}
    typical = stripes - flawed or {max(stripes)}
    share = max(0.0, segment.blocks_bytes / segment.block_bytes - len(stripes - typical)) / len(typical)
    for stripe in stripes:
        try:
            code, blocks = state.layout.codeword(segment, stripe)
        except DataLost:
            if not state.catalog.lacks_segments():
                raise
            continue  # It reaches into a segment whose record is lost, which `lost_files` reports.
        drives = tuple([state.slots[holder.drives[position]].member.name for holder, _, position in blocks])
        erased = frozenset(
            [role for role, block in zip(code.drives, blocks, strict=True) if damage.erased(block)]
        )
        # A codeword that spans segments is met once in each of them.
        weight = (share if stripe in typical else 1.0) * segment.k / code.k
        yield Exposure(code, drives, erased, state.layout.chains_stripes(segment), weight)
    if any(bad and FOOTER in bad for bad in flaws):
        good = [member for member, bad in zip(segment.drives, flaws, strict=True) if not _lacks_table(bad)]
        yield from _of_copies(state, list(segment.drives), good)


def _lacks_table(flaws: frozenset[int] | None) -> bool:
    return flaws is None or FOOTER in flaws


def _of_copies(state: ArrayState, holders: list[int], good: list[int]) -> Iterator[Exposure]:
    """Metadata is copied whole. It matters only once it has fewer copies than the code has parities."""
    if len(good) <= len(state.code.parity) and len(holders) > max(1, len(good)):
        drives = [*good, *[member for member in holders if member not in good][: max(1, 2 - len(good))]]
        code = codes.parse(f"replica:{len(drives)}")
        names = tuple(state.slots[member].member.name for member in drives)
        yield Exposure(code, names, frozenset(code.drives[len(good) :]))


def exposures(state: ArrayState, segments: Iterable[Segment], damage: Damage) -> set[Exposure]:
    """Return every distinct way in which stored bytes depend on drives."""
    stripes: dict[Exposure, float] = defaultdict(float)
    for segment in segments:
        for exposure in _of_segment(state, segment, damage):
            stripes[replace(exposure, stripes=0.0)] += exposure.stripes
    found = {replace(exposure, stripes=total) for exposure, total in stripes.items()}
    for run in state.head.runs:
        holders = [
            member for member, slot in state.slots.items() if slot.label and run in slot.label.commit.runs
        ]
        good = [member for member in holders if damage.of(member, run.name) == frozenset()]
        if len(good) < len(holders):
            found.update(_of_copies(state, holders, good))
    return found


def _any_block(state: ArrayState, hit: Callable[[Block], bool]) -> _Touches:
    return lambda segment_id, offset, size_bytes: any(
        hit(block) for block, _, _ in data_blocks(state.segment(segment_id), offset, size_bytes)
    )


def _ids(segments: Iterable[Segment]) -> IdMap:
    ids = IdMap()
    ids.update((segment.id, 0) for segment in segments)
    return ids


def _files_with(state: ArrayState, suspects: IdMap, touches: _Touches) -> list[bytes]:
    return [
        name
        for name, entry in (state.history.all_extents(Losses()) if suspects else ())
        if any(extent.segment_id in suspects and touches(*extent) for extent in entry.extents)
    ]


def lost_names(state: ArrayState, damage: Damage) -> tuple[NameRange, ...]:
    """Return the ranges of names whose pages of the catalog have no good copy."""
    losses, catalog, broken = Losses(), state.catalog, broken_runs(state, damage)
    if broken and catalog.is_locked():  # Without the key, any name may have been in such a page.
        unknown = any(map(catalog.is_encrypted, broken)) or catalog.lacks_footprints()
        return (NameRange(None, None),) if unknown else ()
    if broken:
        deque(state.history.all_entries(losses), maxlen=0)
    return losses.ranges()


def lost_files(state: ArrayState, segments: Iterable[Segment], damage: Damage) -> list[str]:
    """Return the lost files, those that only snapshots hold included."""
    return list(map(state.history.describe, lost_entries(state, segments, damage)))


def lost_entries(state: ArrayState, segments: Iterable[Segment], damage: Damage) -> list[bytes]:
    """Return the names and version names that cannot be decoded, or whose entry or segment record is lost."""
    lost = _undecodable(state, segments, damage)
    if not broken_runs(state, damage):
        return lost
    losses, known = Losses(), {segment.id for segment in segments}
    for name, entry in state.history.all_extents(losses):
        if not known.issuperset(extent.segment_id for extent in entry.extents):
            lost.append(name)
    return sorted({*lost, *losses.replaced})


def _undecodable(state: ArrayState, segments: Iterable[Segment], damage: Damage) -> list[bytes]:
    if not damage.absent and not any(damage.flaws.values()):
        return []
    suspects = _ids(s for s in segments if not all(each.survives for each in _of_segment(state, s, damage)))

    @lru_cache(maxsize=64)
    def lost(block: Block) -> bool:
        if block.segment.footer_bytes and all(map(_lacks_table, damage.in_segment(block.segment))):
            return True
        return damage.erased(block) and not state.layout.plan({block}, damage.erased, ())

    if not suspects or not state.layout.spans_segments:
        return _files_with(state, suspects, _any_block(state, lost))

    @lru_cache(maxsize=256)
    def lost_ranges(segment_id: int) -> list[tuple[int, int]]:
        segment = state.segment(segment_id)
        return [
            (alike.start * segment.stripe_bytes, alike.stop * segment.stripe_bytes)
            for alike in _alike_stripes(state, segment, damage)
            if any(lost(Block(segment, alike.start, position)) for position in range(segment.k))
        ]

    def touches(segment_id: int, offset: int, size_bytes: int) -> bool:
        return any(start < offset + size_bytes and offset < end for start, end in lost_ranges(segment_id))

    # A codeword that cannot be decoded may be noticed in another segment than those of its lost data.
    return _files_with(state, _ids(s for s in segments if _has_bad_data(s, damage)), touches)


def _has_bad_data(segment: Segment, damage: Damage) -> bool:
    return any(flaws != frozenset() for flaws in damage.in_segment(segment)[: segment.k])


def _alike_stripes(state: ArrayState, segment: Segment, damage: Damage) -> Iterator[range]:
    """Split a segment's stripes into ranges whose codewords have the same holders and the same erasures."""
    first = 0
    while first < segment.stripes:
        length = segment.stripes - first
        for holder, stripe, position in state.layout.codeword(segment, first)[1]:
            bad = damage.of(holder.drives[position], holder.name(position)) or ()
            end = stripe + 1 if stripe in bad else min((s for s in bad if s > stripe), default=holder.stripes)
            length = min(length, end - stripe)
        yield range(first, first + length)
        first += length


def affected_files(state: ArrayState, segments: Iterable[Segment], damage: Damage) -> list[str]:
    """Return the names of the files with a bad data block on a drive that is there."""
    if not any(damage.flaws.values()):
        return []

    def hit(block: Block) -> bool:
        return block.member not in damage.absent and damage.erased(block)

    suspects = _ids(s for s in segments if any(s.name(0) in damage.flaws[m] for m in s.drives[: s.k]))
    return list(map(state.history.describe, _files_with(state, suspects, _any_block(state, hit))))
