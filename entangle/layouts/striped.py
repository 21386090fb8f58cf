"""The striped layout: every stripe goes across the drives of its segment, and roles stay on their drives."""

from collections import Counter
from collections.abc import Callable, Collection, Container, Hashable
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from codes import Code
from codes.schedule import Schedule
from codes.structure import structure
from entangle.errors import ArrayFull, DataLost, StoreError
from entangle.format.records import Block, Commit, Segment, load_code, new_id
from entangle.layouts import chain, placement, space
from entangle.layouts.base import Erased, Growth, Layout, Step, longest_stripes
from entangle.layouts.space_estimate import SpaceEstimate
from entangle.layouts.striped_space import StripedSpace


class Striped(Layout):
    """Segments never lean on each other. Within one, an open chain runs on from stripe to stripe."""

    name = "striped"
    allows_pools = True
    _new_segments = 0
    """The segments that are written, but not in the catalog's size yet."""
    _estimate: SpaceEstimate | None = None

    @property
    def spec(self) -> str:
        head = self.array.head
        return head.codes[head.code if head.converting_from is None else head.converting_from].spec

    def _code(self, segment: Segment) -> Code:
        return load_code(self.array.head.codes[segment.code])

    def fits(self, segment: Segment) -> bool:
        if segment.row is not None or segment.closure or segment.code >= len(self.array.head.codes):
            return False
        code = self._code(segment)
        return (code.k, code.n) == (segment.k, len(segment.drives))

    def can_write(self, usable: Collection[int]) -> bool:
        return placement.Placer(self.array.head, usable).can_write

    def _space(
        self,
        usable: Collection[int] | None = None,
        disks: dict[int, space.Disk] | None = None,
        head: Commit | None = None,
    ) -> StripedSpace:
        drives, head = self.array.writable_drives, head or self.array.head
        domains = self.array.domains if head.placement == "declustered" else ()
        disks = space.measure(drives) if disks is None else disks
        return StripedSpace(head, disks, drives if usable is None else usable, domains)

    def _longest_bytes(self, account: StripedSpace) -> int:
        """Return the data in the longest stored segment, unless none can be longer than new ones will be."""
        head = self.array.head
        used = max(member.segment_bytes for member in head.members) // head.block_bytes
        if account.spare_stripes < min(used, longest_stripes(head)) or head.converting_from is not None:
            with suppress(DataLost):
                return max((segment.size_bytes for segment in self.array.catalog.segments()), default=0)
        return 0

    def measure_room(self) -> Callable[[int], int]:
        account = self._space()
        longest_bytes = self._longest_bytes(account)
        if self.array.head.converting_from is None:
            return lambda catalog_bytes: account.free_bytes(catalog_bytes, longest_bytes)
        emptied, moving_bytes = self._without_unconverted()
        return lambda catalog_bytes: min(
            account.free_bytes(catalog_bytes, longest_bytes),
            emptied.free_bytes(catalog_bytes, longest_bytes) - moving_bytes,
        )

    def _without_unconverted(self) -> tuple[StripedSpace, int]:
        """Return the space if the segments that a conversion has yet to move were gone, and their data.

        That data needs its room in the new code, which `put` must not take.
        """
        head, disks = self.array.head, space.measure(self.array.writable_drives)
        moving_bytes, dropped_bytes = 0, Counter[int]()
        freed_bytes = Counter[Hashable]()
        with suppress(DataLost):
            for segment in placement.unconverted(head, self.array.catalog.segments()):
                moving_bytes += segment.size_bytes
                for member in segment.drives:
                    dropped_bytes[member] += segment.object_bytes
                    if disk := disks.get(member):
                        freed_bytes[disk.filesystem] += disk.taken_by(segment.object_bytes)
        members = tuple(replace(m, segment_bytes=m.segment_bytes - dropped_bytes[m.id]) for m in head.members)
        disks = {m: d._replace(free_bytes=d.free_bytes + freed_bytes[d.filesystem]) for m, d in disks.items()}
        return self._space(disks=disks, head=replace(head, members=members)), moving_bytes

    def advice_when_full(self) -> str:
        head, advice = self.array.head, super().advice_when_full()
        if head.converting_from is None:
            return advice
        return f"The unfinished conversion to {head.codes[head.code].spec} needs room too. {advice}"

    def free_bytes(self) -> int:
        return max(0, self.measure_room()(0))

    def must_merge(self) -> bool:
        # Far from full, a bound on the longest segment saves reading all their records.
        head, account = self.array.head, self._space()
        used_bytes = max(member.segment_bytes for member in head.members)
        longest_bytes = used_bytes * max(len(code.parity[0]) for code in head.codes)
        return account.free_bytes(self._run_bytes(), longest_bytes) < 0 and super().must_merge()

    def batch_limits(self) -> tuple[int, int]:
        account = self._space()
        return account.most_stripes * account.stripe_bytes, account.movable_bytes()

    def segment_overhead_bytes(self) -> int:
        return self._space().overhead_bytes

    def target_stripes(self) -> int:
        return self._space().target_stripes

    def place_early(self, usable: Collection[int]) -> tuple[Segment, int] | None:
        head = self.array.head
        if self._estimate is None or (disks := self._estimate.disks(head)) is None:
            return None
        account = self._space(usable, {member: disks[member] for member in disks if member in usable})
        drives, stripes = account.place(self.expected_name_bytes, self._new_segments)
        if stripes < account.target_stripes:
            return None
        return Segment(new_id(), head.code, self.array.code.k, drives, head.block_bytes), stripes

    def next_segment(self, usable: Collection[int]) -> tuple[Segment, int]:
        head, disks = self.array.head, space.measure(self.array.writable_drives)
        self._estimate = SpaceEstimate(head, disks)
        drives, stripes = self._space(usable, disks).place(self.expected_name_bytes, self._new_segments)
        if not stripes and not self.can_write(usable):
            commands = self.array.commands
            raise StoreError(
                f"too many drives of {commands.array} are out. For the next step, run: {commands.status()}"
            )
        if not stripes:
            raise ArrayFull(
                f"{self.array.commands.array} is full: its drives have no room for another segment.\n"
                f"If other files have filled a disk, free some space there. {self.advice_when_full()}"
            )
        return Segment(new_id(), head.code, self.array.code.k, drives, head.block_bytes), stripes

    def typical_drives(self) -> list[tuple[int, ...]]:
        head = self.array.head
        if head.placement is None or not self.array.domains:
            return super().typical_drives()
        everyone = {member.id for member in head.members}
        return placement.Placer(head, everyone, self.array.domains).samples()

    def added(self, segment: Segment) -> dict[str, Any]:
        self._new_segments += 1
        return {}

    def encoder(self, segment: Segment, stripe: int) -> Schedule:
        if self.carry(segment, stripe):
            return chain.continuing_encoder(segment.k)
        return super().encoder(segment, stripe)

    def growth(self, given: int) -> Growth:
        if self.array.head.placement is None:
            return super().growth(given)
        names = placement.new_names(self.array.head, self.array.catalog, max(1, given))
        return Growth({name: index for index, name in enumerate(names, len(self.array.head.members))}, {})

    def chains_stripes(self, segment: Segment) -> bool:
        return structure(self._code(segment).family).is_extendable

    def carry(self, segment: Segment, stripe: int) -> Block | None:
        is_chained = stripe and self.chains_stripes(segment)
        return Block(segment, stripe - 1, len(segment.drives) - 1) if is_chained else None

    def codeword(self, segment: Segment, stripe: int) -> tuple[Code, list[Block]]:
        # For an open chain this errs on the safe side: if each stripe survives alone, so does the chain.
        return self._code(segment), [Block(segment, stripe, at) for at in range(len(segment.drives))]

    def plan(self, wanted: Collection[Block], erased: Erased, have: Container[Block]) -> list[Step]:
        if any(self.chains_stripes(block.segment) for block in list(wanted)[:1]):
            return chain.plan(wanted, erased, have)
        return super().plan(wanted, erased, have)
