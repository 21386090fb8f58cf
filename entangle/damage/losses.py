"""Which files the known damage costs. It reads no blocks, so call `gather_damage` first."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from msgspec import Struct

from entangle.damage.exposure import lacks_table, segment_exposures
from entangle.damage.gather import gather_damage
from entangle.drives.listing import IdMap
from entangle.format.catalog.lost_names import NameLosses, NameRange
from entangle.format.records import Block, Entry, Extent, Run, Segment
from entangle.io.blocks import data_blocks
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import may_be_old, read_state
from entangle.state.known_damage import Damage


class FileLosses(Struct, frozen=True):
    """The `files` and ranges of `names` that cannot be read from the drives at hand. It is true if any."""

    files: tuple[str, ...] = ()
    names: tuple[NameRange, ...] = ()
    unavailable_files: tuple[str, ...] = ()
    """Those of the `files` that come back with the drives that are away."""
    lost_files: tuple[str, ...] = ()
    """The others."""
    may_return: bool = False
    """Whether the drives that are away hold any of the files or names."""
    is_certain: bool = False
    """Whether anything is lost whatever drives return."""

    def __bool__(self) -> bool:
        return self.may_return or self.is_certain


def find_losses(state: ArrayState) -> FileLosses:
    """Return what is lost or unavailable. Raise if the cause may be only that a drive is forbidden."""
    lost, names = lost_entries(state), lost_names(state)
    # Without the drives that took the newest commit, even the names of the newest files are unknown.
    lacks_names = bool(names or may_be_old(state))
    if not lost and not lacks_names:
        return FileLosses()
    state.reads.refuse_if_forbidden()
    files = tuple(map(state.history.describe, lost))
    if not state.damage.returning_members():
        return FileLosses(files, names, lost_files=files, is_certain=True)
    certain = set(_unreadable(state, state.damage.if_drives_return()))
    unavailable = tuple(file for name, file in zip(lost, files, strict=True) if name not in certain)
    gone = tuple(file for name, file in zip(lost, files, strict=True) if name in certain)
    return FileLosses(files, names, unavailable, gone, bool(unavailable) or lacks_names, bool(gone))


class LostBytes:
    """The committed entries that cannot be decoded, for a writer to store again. It assesses by itself."""

    def __init__(self, writer: ArrayState) -> None:
        writer.damage.save()
        state = read_state(writer.home)  # The writer's own state has changes that the drives lack so far.
        gather_damage(state)
        self._lost = {entry.place for entry in map(state.catalog.entry, lost_entries(state)) if entry}

    def __bool__(self) -> bool:
        return bool(self._lost)

    def touches(self, entry: Entry) -> bool:
        """Return whether an entry has lost bytes."""
        return bool(self._lost) and entry.place in self._lost


def broken_runs(state: ArrayState) -> list[Run]:
    """Return the runs of the catalog with a page that no drive at hand has a good copy of."""
    flaws = [state.damage.flaws[member] for member in state.slots]
    suspects = (run for run in state.head.runs if any(run.name in each for each in flaws))
    return [run for run in suspects if not state.catalog.reader(run).is_whole()]


def lost_names(state: ArrayState) -> tuple[NameRange, ...]:
    """Return the ranges of names whose pages of the catalog have no good copy."""
    losses, catalog, broken = NameLosses(), state.catalog, broken_runs(state)
    if broken and catalog.is_locked():  # Without the key, any name may have been in such a page.
        unknown = any(map(catalog.is_encrypted, broken)) or catalog.lacks_footprints()
        return (NameRange(None, None),) if unknown else ()
    if broken:
        deque(state.history.all_entries(losses), maxlen=0)
    return losses.ranges()


def lost_entries(state: ArrayState) -> list[bytes]:
    """Return the names and version names that cannot be decoded, or whose entry or segment record is lost."""
    lost = _unreadable(state, state.damage)
    if not broken_runs(state):
        return lost
    losses, known = NameLosses(), {segment.id for segment in state.each_segment()}
    for name, entry in state.history.all_extents(losses):
        if not known.issuperset(extent.segment_id for extent in entry.extents):
            lost.append(name)
    return sorted({*lost, *losses.replaced})


def affected_files(state: ArrayState) -> tuple[str, ...]:
    """Return the files with a bad data block on a drive that is there."""
    damage = state.damage
    if not any(damage.flaws.values()):
        return ()

    def is_hit(extent: Extent) -> bool:
        return any(state.slots[b.member].readable and damage.erased(b) for b in _blocks_of(state, extent))

    suspects = (s for s in state.each_segment() if any(s.name(0) in damage.flaws[m] for m in s.drives[: s.k]))
    return tuple(map(state.history.describe, _files_with(state, suspects, is_hit)))


def _files_with(
    state: ArrayState, suspects: Iterable[Segment], is_hit: Callable[[Extent], bool]
) -> list[bytes]:
    """Return the names and version names that need an extent of these segments for which `is_hit` holds."""
    ids = IdMap()
    ids.update((segment.id, 0) for segment in suspects)
    return [
        name
        for name, entry in (state.history.all_extents(NameLosses()) if ids else ())
        if any(extent.segment_id in ids and is_hit(extent) for extent in entry.extents)
    ]


def _blocks_of(state: ArrayState, extent: Extent) -> Iterator[Block]:
    segment = state.segment(extent.segment_id)
    return data_blocks(segment, extent.offset, extent.size_bytes)


def _unreadable(state: ArrayState, damage: Damage) -> list[bytes]:
    """Return the entries that cannot be decoded, and those that a scrub has found altered."""
    lost, salts = _undecodable(state, damage), state.head.encryption and state.damage.record().summary.altered
    if not salts:
        return lost
    if state.catalog.is_locked():  # The names are made up, as those of `History.all_extents` are.
        return [*lost, *(b"/altered/%d" % number for number in range(len(salts)))]
    altered = (
        name
        for name, entry in state.history.all_entries(NameLosses())
        if any(each and each.salt in salts for each in (entry, *state.history.packs.holders(entry)))
    )
    return list(dict.fromkeys([*lost, *altered]))


def _undecodable(state: ArrayState, damage: Damage) -> list[bytes]:
    if damage.is_clear():
        return []
    suspects = (
        s for s in state.each_segment() if not all(e.survives for e in segment_exposures(state, damage, s))
    )

    @lru_cache(maxsize=64)
    def is_lost(block: Block) -> bool:
        if block.segment.footer_bytes and all(map(lacks_table, damage.in_segment(block.segment))):
            return True
        return damage.erased(block) and not state.layout.plan({block}, damage.erased, ())

    @lru_cache(maxsize=256)
    def lost_ranges(segment_id: int) -> list[tuple[int, int]]:
        segment = state.segment(segment_id)
        return [
            (alike.start * segment.stripe_bytes, alike.stop * segment.stripe_bytes)
            for alike in _alike_stripes(state, damage, segment)
            if any(is_lost(Block(segment, alike.start, position)) for position in range(segment.k))
        ]

    def overlaps_loss(extent: Extent) -> bool:
        return any(
            start < extent.end and extent.offset < end for start, end in lost_ranges(extent.segment_id)
        )

    if not state.layout.spans_segments:
        return _files_with(state, suspects, lambda extent: any(map(is_lost, _blocks_of(state, extent))))
    if not any(suspects):
        return []
    # A codeword that cannot be decoded may be noticed in another segment than those of its lost data.
    flawed = (
        s for s in state.each_segment() if any(bad is None or bad for bad in damage.in_segment(s)[: s.k])
    )
    return _files_with(state, flawed, overlaps_loss)


def _alike_stripes(state: ArrayState, damage: Damage, segment: Segment) -> Iterator[range]:
    """Split a segment's stripes into ranges whose codewords have the same holders and the same erasures."""
    first = 0
    while first < segment.stripes:
        length = segment.stripes - first
        for block in state.layout.codeword(segment, first)[1]:
            bad, stripe = damage.of(block.member, block.object_name) or (), block.stripe
            next_bad = min((s for s in bad if s > stripe), default=block.segment.stripes)
            length = min(length, 1 if stripe in bad else next_bad - stripe)
        yield range(first, first + length)
        first += length
