"""The striped layout: every stripe goes across the drives of its segment, and roles stay on their drives."""

from collections.abc import Collection, Container

from codes import Code
from codes.schedule import Schedule
from codes.structure import structure
from entangle.format.records import Block, Commit, Segment, load_code
from entangle.layouts import chain, pools
from entangle.layouts.base import DecodeStep, Erased, Growth, Layout
from entangle.layouts.placement import Placer

_PLACERS = {None: Placer, "clustered": pools.PoolPlacer, "declustered": pools.DeclusteredPlacer}


class Striped(Layout):
    """Segments never lean on each other. Within one, an open chain runs on from stripe to stripe."""

    name = "striped"
    allows_pools = True

    @classmethod
    def placer(cls, head: Commit) -> type[Placer]:
        return _PLACERS[head.placement]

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

    def advice_when_full(self, free_bytes: int) -> str:
        head, advice = self.array.head, super().advice_when_full(free_bytes)
        if head.converting_from is None:
            return advice
        return f"The unfinished conversion to {head.codes[head.code].spec} needs room too. {advice}"

    def encoder(self, segment: Segment, stripe: int) -> Schedule:
        if self.carry(segment, stripe):
            return chain.continuing_encoder(segment.k)
        return super().encoder(segment, stripe)

    def growth(self, given: int) -> Growth:
        if self.array.head.placement is None:
            return super().growth(given)
        names = pools.new_names(self.array.head, self.array.catalog, max(1, given))
        return Growth({name: index for index, name in enumerate(names, len(self.array.head.members))}, {})

    def chains_stripes(self, segment: Segment) -> bool:
        return structure(self._code(segment).family).is_extendable

    def carry(self, segment: Segment, stripe: int) -> Block | None:
        is_chained = stripe and self.chains_stripes(segment)
        return Block(segment, stripe - 1, len(segment.drives) - 1) if is_chained else None

    def codeword(self, segment: Segment, stripe: int) -> tuple[Code, list[Block]]:
        # For an open chain this errs on the safe side: if each stripe survives alone, so does the chain.
        return self._code(segment), [Block(segment, stripe, at) for at in range(len(segment.drives))]

    def plan(self, wanted: Collection[Block], erased: Erased, have: Container[Block]) -> list[DecodeStep]:
        if any(self.chains_stripes(block.segment) for block in list(wanted)[:1]):
            return chain.plan(wanted, erased, have)
        return super().plan(wanted, erased, have)
