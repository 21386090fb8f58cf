"""Move a striped array to another code, in place.

The first commit makes the new code the one that segments are written in. Then the old segments are
relocated, a few to a commit, so each byte is always whole under one code or the other. The last commit
gives the drives their new names, and lets go of those that the new code does not need.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

import codes
from codes import Code
from entangle.drives import Place
from entangle.errors import BadArgument, StoreError
from entangle.format.records import Member, Placement, store_code
from entangle.layouts import pools
from entangle.layouts.placement import unconverted
from entangle.progress import Progress
from entangle.repair.rebuild import find_slot
from entangle.reshape.grow import commit_members, new_members
from entangle.reshape.init_options import check_pool, check_stripe
from entangle.reshape.relocate import relocate
from entangle.results import Result
from entangle.space.pack_use import LiveBytes
from entangle.space.room_to_convert import check_room_to_convert
from entangle.state.array_state import ArrayState
from entangle.state.home import Home
from entangle.state.survey import Slot
from entangle.text import some
from entangle.writing import operations
from entangle.writing.new_drives import erase_former_members
from entangle.writing.session import Session, writing


class ConvertResult(Result, frozen=True):
    """`released` are the paths of drives no longer needed. With `lost_files`, it is unfinished."""

    code: str
    moved_bytes: int
    released: tuple[str, ...]
    lost_files: tuple[str, ...]


def convert(
    home: Home, spec: str | Code, places: Sequence[Place], release: Iterable[str], progress: Progress | None
) -> ConvertResult:
    """Rewrite every segment in a new code. Running it again after a kill does what is left.

    `release` names drives that are to go, where the new code is narrower.
    """
    code, named = codes.parse(spec), [release] if isinstance(release, str) else list(release)
    with writing(home, operations.CONVERT) as session:
        state = session.state
        state.layout.check_movable("convert")
        check_stripe(code, state.head.block_bytes)
        present = {slot.drive.address for slot in state.slots.values()}
        resuming = state.code == code
        new_places = [place for place in places if not (resuming and home.drive(place).address in present)]
        is_done = resuming and state.head.converting_from is None  # Other drives may have the names by now.
        leaving = set() if is_done else _chosen_to_go(state, code, named, resuming)
        live = LiveBytes(state)
        if not resuming:
            _start(session, code, new_places, leaving, live)
        elif new_places:
            raise BadArgument(f"{home.shown} has its drives for {code} already")
        else:
            check_room_to_convert(state, state.head, {}, live)
        old = (segment.id for segment in unconverted(state.head, state.each_segment()))
        moved_bytes, lost = relocate(session, old, live, progress)
        released = [] if lost else _finish(session)
        return ConvertResult(state.layout.spec, moved_bytes, tuple(released), tuple(lost))


def _chosen_to_go(state: ArrayState, code: Code, named: list[str], resuming: bool) -> set[int]:
    """Return the members with these names, or raise if the new code cannot do without them."""
    leaving, members = {find_slot(state.slots, name).member.id for name in named}, state.head.members
    if leaving and state.head.placement is not None:
        retire = state.commands.retire(*state.names(leaving))
        raise BadArgument(f"a pool keeps its drives under any code. Convert it, and then run: {retire}")
    if len(leaving) > (surplus := max(0, len(members) - code.n)):
        raise BadArgument(
            f"{code} needs {code.n} of the {len(members)} drives, so {surplus} can go, not {len(leaving)}"
        )
    going = [member.id for member in members[code.n :]]
    if resuming and not leaving.issubset(going):
        raise StoreError(
            f"the conversion to {code} is under way, and it releases {some(state.names(going))}. "
            f"To finish it, run: {state.commands.convert(code.spec)}"
        )
    return leaving


def _assign_roles(
    state: ArrayState, code: Code, places: Sequence[Place], leaving: set[int]
) -> tuple[list[Slot], list[Member]]:
    """Assign drives to the code's roles. Return the new drives, and all members in role order."""
    members = list(state.head.members)
    if state.head.placement is not None:
        count = len(places) or (max(0, code.n - len(members)) if state.is_simulated else 0)
        check_pool(code, len(members) + count, _placement(state, code, len(members) + count))
        new_slots = new_members(state, pools.new_names(state.head, state.catalog, count), places)
        return new_slots, [*members, *(slot.member for slot in new_slots)]
    # A drive keeps a name that the new code has too; the others fill the remaining roles in order.
    by_role = {
        member.name: member for member in members if member.name in code.drives and member.id not in leaving
    }
    spare = [member for member in members if member not in by_role.values()]
    spare.sort(key=lambda member: member.id in leaving)
    vacant = [role for role in code.drives if role not in by_role]
    new_slots = new_members(state, vacant[len(spare) :], places)
    by_role.update(zip(vacant, [*spare, *(slot.member for slot in new_slots)], strict=False))
    return new_slots, [*(by_role[role] for role in code.drives), *spare[len(vacant) :]]


def _placement(state: ArrayState, code: Code, drives: int) -> Placement | None:
    """A pool that has the default placement for its code gets the default for the new one."""
    if state.head.placement == pools.default_placement(state.code, len(state.head.members)):
        return pools.default_placement(code, drives)
    return state.head.placement


def _start(session: Session, code: Code, places: Sequence[Place], leaving: set[int], live: LiveBytes) -> None:
    state, head = session.state, session.state.head
    new_slots, members = _assign_roles(state, code, places, leaving)
    known = tuple(dict.fromkeys([*head.codes, store_code(code)]))
    index = known.index(store_code(code))
    changes: dict[str, Any] = {
        "codes": known,
        "code": index,
        "placement": _placement(state, code, len(members)),
    }
    target = replace(head, members=tuple(members), **changes)
    target = replace(target, members=pools.regrouped(target, state.domains))
    check_room_to_convert(state, target, {slot.member.id: slot.drive for slot in new_slots}, live)
    origin = head.code if head.converting_from is None else head.converting_from
    commit_members(session, new_slots, target.members, converting_from=origin, **changes)


def _finish(session: Session) -> list[str]:
    state, home = session.state, session.state.home
    head = state.head
    if head.converting_from is not None:
        if head.placement is None:
            roles = zip(head.members, state.code.drives, strict=False)
            session.update(members=tuple(replace(member, name=role) for member, role in roles))
        session.update(converting_from=None)
        # A released drive gets no new label: if only that write survived, it would look like split brain.
        state.slots = {member.id: state.slots[member.id] for member in state.head.members}
        session.commit()
    released = erase_former_members(state)
    for member in state.head.members:
        slot = state.slots[member.id]
        if home.is_simulated(slot.drive) and not os.path.lexists(
            (renamed := home.simulated_drive(member.name)).address
        ):
            with suppress(OSError):  # The label identifies the drive, so the folder's name is cosmetic.
                os.rename(slot.drive.address, renamed.address)
                slot.drive = renamed
    home.record({member: slot.drive for member, slot in state.slots.items()})
    return released
