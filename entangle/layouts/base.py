"""What the rest of the store asks of a layout."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from codes import Code, field, repair
from codes.schedule import Schedule, schedule
from entangle.format.records import MAX_SEGMENT_STRIPES, Block, Commit, Segment

if TYPE_CHECKING:
    from entangle.engine.snapshot import Snapshot

SEGMENT_BYTES = 64 << 20
"""The most that one segment puts on one drive, apart from its table."""

Erased = Callable[[Block], bool]


class Step(NamedTuple):
    """One call of the kernel. Sources that are longer than the targets are cut to their size."""

    sources: Sequence[Block]
    targets: Sequence[Block]
    schedule: Schedule


def most_stripes(head: Commit) -> int:
    """Return the length of a full segment: a small share of a drive, since freeing space takes one."""
    share_bytes = min(SEGMENT_BYTES, (head.drive_bytes or 2**63) // 16)
    return max(1, min(MAX_SEGMENT_STRIPES, share_bytes // head.block_bytes))


class Layout(ABC):
    """Places new segments, and knows which blocks determine which."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    @property
    @abstractmethod
    def spec(self) -> str:
        """The code, as `status` names it."""

    @abstractmethod
    def fits(self, segment: Segment) -> bool:
        """Return whether a stored segment has a shape that this array could have written."""

    @abstractmethod
    def can_write(self, usable: Collection[int]) -> bool:
        """Return whether what is written to these members alone can be decoded."""

    @abstractmethod
    def free_bytes(self) -> int:
        """Return how much data `put` may still add."""

    def target_stripes(self) -> int:
        """Return the length that a new segment aims for."""
        return most_stripes(self.snapshot.head)

    @abstractmethod
    def next_segment(self, usable: Collection[int]) -> tuple[Segment, int]:
        """Return an empty segment to write next, and the most stripes that it may have."""

    def added(self, segment: Segment) -> None:  # noqa: B027
        """Take note of a segment that is written but not yet committed."""

    def runs_on(self, segment: Segment) -> bool:
        """Return whether a segment's stripes are one chain, so that repair goes through them in order."""
        return False

    def carry(self, segment: Segment, stripe: int) -> Block | None:
        """Return the parity that a stripe's chain runs on from, if it does."""
        return None

    @abstractmethod
    def codeword(self, segment: Segment, stripe: int) -> tuple[Code, list[Block]]:
        """Return the code that protects a stripe, and the block in each of that code's roles."""

    def plan(self, wanted: Collection[Block], erased: Erased, have: Container[Block]) -> list[Step]:
        """Return steps that make every one of a segment's wanted blocks that the others determine."""
        steps = []
        for segment, stripe in dict.fromkeys(block[:2] for block in wanted):
            code, blocks = self.codeword(segment, stripe)
            roles = range(len(blocks))
            reads, made, recipe = _solve(
                code,
                tuple([role for role in roles if blocks[role] not in have and erased(blocks[role])]),
                tuple([role for role in roles if blocks[role] in have]),
                tuple([role for role in roles if blocks[role] in wanted]),
            )
            if made:
                steps.append(Step([blocks[role] for role in reads], [blocks[role] for role in made], recipe))
        return steps


@lru_cache(maxsize=4096)
def _solve(
    code: Code, erased: tuple[int, ...], have: tuple[int, ...], wanted: tuple[int, ...]
) -> tuple[list[int], list[int], Schedule]:
    """Return the roles to read, the wanted ones that they give, and how. Blocks in hand cost nothing."""
    rows = code._rows
    alive = [*have, *(role for role in range(code.n) if role not in erased and role not in have)]
    span = field.Span(rows[role] for role in alive)
    made = [role for role in wanted if rows[role] in span]
    plan = code.repair_plan([code.drives[role] for role in erased], [code.drives[role] for role in made])
    choices = [code.index(name) for name in plan.reads], repair.needed(rows, alive, made) or []
    reads = min(choices, key=lambda roles: (len(set(roles) - set(have)), len(roles)))
    return reads, made, schedule(repair.express(rows, reads, made) or [], len(reads))
