"""The interface that every layout implements, with defaults for independent stripes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol

from codes import Code, field, repair
from codes.schedule import Schedule
from entangle.commands import Commands
from entangle.drives.base import Drive
from entangle.errors import BadArgument, StoreError
from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.history import History
from entangle.format.records import Block, Commit, Segment
from entangle.layouts.placement import Placer

_BLOCK_BYTES = 256 << 10
_STRIPE_BYTES = 16 << 20

Erased = Callable[[Block], bool]


class ArrayFacts(Protocol):
    """What a layout may know of its array. A writer's includes the changes that are not yet committed."""

    head: Commit
    catalog: Catalog
    history: History
    commands: Commands

    @property
    def code(self) -> Code:
        """The code of new segments."""

    @property
    def writable_drives(self) -> Mapping[int, Drive]:
        """The drive of each member that takes writes."""

    @property
    def segment(self) -> Callable[[int], Segment]:
        """Looks a segment up by its identity."""

    def grow_command(self, drives: int = 1) -> str:
        """Return the command that adds so many drives."""


class Growth(NamedTuple):
    """Each new drive's name and its index among the members, and the other changes to commit."""

    indices: dict[str, int]
    changes: dict[str, Any]


class DecodeStep(NamedTuple):
    """One call of the kernel. Sources that are longer than the targets are cut to their size."""

    sources: Sequence[Block]
    targets: Sequence[Block]
    schedule: Schedule


class Layout(ABC):
    """Names what places new segments, encodes their stripes, and knows which blocks determine which.

    The class methods serve before there is an array to look at. The defaults suit a layout in which each
    stripe is a codeword of its own.
    """

    name: ClassVar[str]
    features: ClassVar[tuple[str, ...]] = ()
    """The format features of its arrays. Any layout that format 1 lacks must have one."""
    spans_segments: ClassVar[bool] = False
    """Whether a codeword takes blocks from several segments. Stored bytes can then never move."""
    allows_pools: ClassVar[bool] = False
    lets_drives_sleep: ClassVar[bool] = False
    """Whether some commits go to the working members alone."""

    def __init__(self, array: ArrayFacts) -> None:
        self.array = array

    @classmethod
    def placer(cls, head: Commit) -> type[Placer]:
        """Return what chooses the drives and the length of new segments."""
        return Placer

    @classmethod
    def default_spec(cls, drives: int, is_pool: bool) -> str:
        """Return the code for this many real drives (0 if simulated), when the user names none."""
        if not drives or (is_pool and drives >= 8):
            return "closed:4"
        small = {2: "mirror:1", 3: "rs:2+1", 4: "rs:2+2", 5: "rs:3+2"}
        return small.get(drives, f"{'closed-triple' if drives % 2 else 'closed'}:{drives // 2}")

    @classmethod
    def check_options(cls, code: Code, is_pool: bool, drive_bytes: int | None) -> None:
        """Raise `BadArgument` if a new array cannot have these options."""
        if is_pool and not cls.allows_pools:
            raise BadArgument(f"the {cls.name} layout has no pools")

    @classmethod
    def weakest_code(cls, code: Code) -> Code:
        """Return a code on the same drives, whose fatal sets are all that an array has while it fills."""
        return code

    @classmethod
    def default_block_bytes(cls, code: Code, drive_bytes: int) -> int:
        """Return the usual size, halved until stripes fit in memory and a drive has enough blocks."""
        size_bytes = _BLOCK_BYTES
        while size_bytes * code.n > _STRIPE_BYTES or size_bytes > max(512, drive_bytes >> 7):
            size_bytes //= 2
        return size_bytes

    @classmethod
    def least_drive_bytes(cls, block_bytes: int) -> int:
        """Return the smallest drive size that works."""
        return max(32 << 10, 8 * block_bytes)

    @classmethod
    def working_members(cls, head: Commit) -> set[int]:
        """Return the members that every commit goes to."""
        return {member.id for member in head.members}

    def may_commit_locally(self, before: Commit) -> bool:
        """Return whether the commit that follows `before` may go to the working members alone."""
        return False

    @property
    @abstractmethod
    def spec(self) -> str:
        """The code, as `status` names it."""

    @abstractmethod
    def fits(self, segment: Segment) -> bool:
        """Return whether a stored segment has a shape that this array could have written."""

    def check_open(self) -> None:  # noqa: B027
        """Raise if the array takes no files at present, whatever their size."""

    def advice_when_full(self, free_bytes: int) -> str:
        """Return a sentence on how to get more room than this."""
        commands = self.array.commands
        if not self.array.history.snapshots():
            return f"To free space, remove files and run: {commands.compact()}"
        return (
            "Snapshots keep removed and replaced files. "
            f"To free space, run: {commands.forget()} && {commands.compact()}"
        )

    def check_movable(self, verb: str) -> None:  # noqa: B027
        """Raise if stored bytes can never move, nor the drive size change. `verb` says what is refused."""

    def stored_size(self, segment: Segment, size_bytes: int) -> int:
        """Return how much a segment grows when its last `size_bytes` of data are added."""
        return size_bytes

    def encoder(self, segment: Segment, stripe: int) -> Schedule:
        """Return what makes a new stripe's parities from its `carry`, if any, and then its data blocks."""
        return self.array.code.encoder

    def stand_ins(self, segments: list[Segment]) -> list[Segment]:
        """Return placeholders for segments whose records are lost, if other segments' parity needs them."""
        return []

    def added(self, segment: Segment) -> dict[str, Any]:
        """Take note of a segment that is written, and return the fields of the commit that it changes."""
        return {}

    def growth(self, given: int) -> Growth:
        """Return the drives that `grow` adds, when the user gives this many, or raise if it cannot."""
        commands = self.array.commands
        raise StoreError(
            f"{commands.array} has one drive for each role of {self.array.code}, so it cannot grow.\n"
            f"To move to a wider code, run: {commands.convert()}"
        )

    def unfinished(self) -> str | None:
        """Return the command that finishes an interrupted change of code, if there is one."""
        converting = self.array.head.converting_from is not None
        return self.array.commands.convert(self.array.code.spec) if converting else None

    def chains_stripes(self, segment: Segment) -> bool:
        """Return whether parity chains across a segment's stripes, so that they must be repaired in order."""
        return False

    def carry(self, segment: Segment, stripe: int) -> Block | None:
        """Return the earlier parity block that is XORed into this stripe's first parity, if there is one."""
        return None

    @abstractmethod
    def codeword(self, segment: Segment, stripe: int) -> tuple[Code, list[Block]]:
        """Return the code that protects a stripe, and the block in each of that code's roles."""

    def plan(self, wanted: Collection[Block], erased: Erased, have: Container[Block]) -> list[DecodeStep]:
        """Return steps that make every one of a segment's wanted blocks that the others determine."""
        steps = []
        for segment, stripe in dict.fromkeys((block.segment, block.stripe) for block in wanted):
            code, blocks = self.codeword(segment, stripe)
            roles = range(len(blocks))
            reads, made, recipe = _solve(
                code,
                tuple([role for role in roles if blocks[role] not in have and erased(blocks[role])]),
                tuple([role for role in roles if blocks[role] in have]),
                tuple([role for role in roles if blocks[role] in wanted]),
            )
            if made:
                steps.append(
                    DecodeStep([blocks[role] for role in reads], [blocks[role] for role in made], recipe)
                )
        return steps


@lru_cache(maxsize=4096)
def _solve(
    code: Code, erased: tuple[int, ...], have: tuple[int, ...], wanted: tuple[int, ...]
) -> tuple[list[int], list[int], Schedule]:
    """Return the roles to read, the wanted roles that they decode, and how. Buffered blocks are free."""
    rows = code.rows
    alive = [*have, *(role for role in range(code.n) if role not in erased and role not in have)]
    span = field.Span(rows[role] for role in alive)
    made = [role for role in wanted if rows[role] in span]
    plan = code.repair_plan([code.drives[role] for role in erased], [code.drives[role] for role in made])
    choices = [code.index(name) for name in plan.reads], repair.needed_reads(rows, alive, made) or []
    reads = min(choices, key=lambda roles: (len(set(roles) - set(have)), len(roles)))
    return reads, made, repair.schedule_over(reads, repair.recipes_from(rows, reads, made) or [])
