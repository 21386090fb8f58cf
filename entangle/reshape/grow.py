"""Add drives to an array, or let it use more of each."""

from collections.abc import Sequence

from entangle.drives import Place
from entangle.errors import BadArgument, StoreError
from entangle.format.records import MAX_DRIVES, Member, new_id
from entangle.layouts.base import Growth
from entangle.quantities import whole_number
from entangle.results import Result
from entangle.space.room_to_join import check_room_to_join
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.state.survey import Slot, read_label
from entangle.text import count, some
from entangle.writing import operations
from entangle.writing.new_drives import check_apart, check_vacant
from entangle.writing.session import Session, writing


class GrowResult(Result, frozen=True):
    """The names of the new drives, and the array's code and free space with them."""

    added: tuple[str, ...]
    code: str
    free_bytes: int | None


def new_members(state: ArrayState, names: Sequence[str], places: Sequence[Place]) -> list[Slot]:
    """Return new members with these names, on the places given or else simulated. Nothing is written yet."""
    home, slots = state.home, state.slots.values()
    if len(places) != len(names) and (places or not state.is_simulated):
        raise BadArgument(
            f"this takes {count(len(names), 'new drive')}, each given with --drive, not {len(places)}"
        )
    if len(slots) + len(names) > MAX_DRIVES:
        raise StoreError(f"an array has at most {MAX_DRIVES:,} drives")
    drives = [home.drive(place) for place in places] or [home.simulated_drive(name) for name in names]
    if drives:
        check_apart(home, [*(slot.drive for slot in slots), *drives])
    for drive in drives:
        label = read_label(drive)  # An interrupted attempt leaves a label that no commit lists.
        if label is None or label.commit.array != state.head.array or label.member in state.slots:
            check_vacant(home, drive)
    check_room_to_join(home, state.head, drives)
    return [Slot(Member(new_id(), name), drive, "ok") for name, drive in zip(names, drives, strict=True)]


def commit_members(
    session: Session, joining: list[Slot], members: Sequence[Member], **changes: object
) -> None:
    """Commit a new list of members. New drives first get a label and an address, so no crash loses them."""
    state = session.state
    session.begin()
    for slot in joining:
        session.take_in(slot)
    session.relabel(joining, state.head)
    for run in state.head.runs:
        session.copy_run(run, joining)
    slots = state.slots | {slot.member.id: slot for slot in joining}
    state.home.record({member: slot.drive for member, slot in slots.items()})
    state.slots = {member.id: slots[member.id] for member in members}
    session.update(members=tuple(members), **changes)
    state.forget_domains()
    if joining and (described := state.catalog.hardware()) and described.domains:
        state.catalog.set_hardware(described.with_unplaced(slot.member.id for slot in joining))
    session.tidy()
    if state.unplaced & {slot.member.id for slot in joining}:
        log.warning(
            f"no failure domain includes {some([slot.member.name for slot in joining])} yet, which a pool "
            f"avoids until the hardware is stored again. To do that, run: {state.commands.hardware()}"
        )


def _check_raise(state: ArrayState, drive_bytes: int) -> None:
    shown, before_bytes = state.home.shown, state.head.drive_bytes
    if before_bytes is None:
        raise StoreError(f"{shown} has no drive size to raise: it uses all the space that its disks have")
    if drive_bytes < before_bytes:
        raise BadArgument(
            f"the drive size can only be raised: it is {before_bytes:,} bytes, and {drive_bytes:,} is less"
        )
    if drive_bytes > before_bytes:
        state.layout.check_movable("raise the drive size of")


def grow(home: Home, places: Sequence[Place], drive_bytes: int | None) -> GrowResult:
    """Add a pair to a partition array or drives to a pool, or raise the drive size. No data moves."""
    if drive_bytes is not None:
        drive_bytes = whole_number("the drive size in bytes", drive_bytes, least=1)
    with writing(home, operations.GROW) as session:
        state = session.state
        growth = state.layout.growth(len(places)) if places or drive_bytes is None else Growth({}, {})
        if drive_bytes is not None:
            _check_raise(state, drive_bytes)
            growth.changes["drive_bytes"] = drive_bytes
        members, joining = list(state.head.members), new_members(state, list(growth.indices), places)
        for slot in joining:
            members.insert(growth.indices[slot.member.name], slot.member)
        commit_members(session, joining, members, **growth.changes)
        if joining and state.head.placement == "clustered" and (idle := len(members) % state.code.n):
            log.warning(
                f"a clustered pool uses whole groups: the new one needs {state.code.n - idle} more drives"
            )
        added = tuple(slot.member.name for slot in joining)
        return GrowResult(added, state.layout.spec, session.ledger.free_bytes())
