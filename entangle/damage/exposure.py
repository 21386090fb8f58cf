"""How stored bytes depend on drives, given the known damage. The risk is worked out from this."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from msgspec import Struct
from msgspec.structs import replace

import codes
from codes import Code
from entangle.errors import DataLost
from entangle.format.damage_record import FOOTER, Flaws
from entangle.format.records import Segment
from entangle.state.array_state import ArrayState
from entangle.state.known_damage import Damage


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


def segment_exposures(state: ArrayState, damage: Damage, segment: Segment) -> Iterator[Exposure]:
    """Yield the ways in which one segment depends on drives."""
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
            continue  # It reaches into a segment whose record is lost, which `lost_entries` reports.
        drives = tuple([state.slots[holder.drives[position]].member.name for holder, _, position in blocks])
        erased = frozenset(
            [role for role, block in zip(code.drives, blocks, strict=True) if damage.erased(block)]
        )
        # A codeword that spans segments is met once in each of them.
        weight = (share if stripe in typical else 1.0) * segment.k / code.k
        yield Exposure(code, drives, erased, state.layout.chains_stripes(segment), weight)
    if any(bad and FOOTER in bad for bad in flaws):
        good = [member for member, bad in zip(segment.drives, flaws, strict=True) if not lacks_table(bad)]
        yield from _of_copies(state, list(segment.drives), good)


def lacks_table(flaws: Flaws) -> bool:
    """Return whether an object with these flaws has no good table of checksums."""
    return flaws is None or FOOTER in flaws


def _of_copies(state: ArrayState, holders: list[int], good: list[int]) -> Iterator[Exposure]:
    """Metadata is copied whole. It matters only once it has fewer copies than the code has parities."""
    if len(good) <= len(state.code.parity) and len(holders) > max(1, len(good)):
        drives = [*good, *[member for member in holders if member not in good][: max(1, 2 - len(good))]]
        code = codes.parse(f"replica:{len(drives)}")
        names = tuple(state.slots[member].member.name for member in drives)
        yield Exposure(code, names, frozenset(code.drives[len(good) :]))


def exposures(state: ArrayState) -> set[Exposure]:
    """Return every distinct way in which stored bytes depend on drives."""
    stripes: dict[Exposure, float] = defaultdict(float)
    damage = state.damage
    for segment in state.each_segment():
        for exposure in segment_exposures(state, damage, segment):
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
