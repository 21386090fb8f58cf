"""Write bad and missing objects again. `rebuild` and `scrub --repair` differ only in how they find them."""

from collections.abc import Iterable
from itertools import chain

from entangle.damage.damage import Damage, Flaws, recall, runs_due
from entangle.drives.listing import Listing
from entangle.format.records import LABEL, Segment
from entangle.progress import Meter, Progress
from entangle.repair.repair_order import MostExposedFirst
from entangle.repair.rewrite import rewrite
from entangle.state.findings import seen_by
from entangle.state.survey import Slot
from entangle.writing.session import Session


def repair_drives(
    session: Session,
    segments: Iterable[Segment],
    damage: Damage,
    targets: list[Slot],
    progress: Progress | None,
) -> None:
    """Bring these drives up to date, and leave in `damage` what is unrepaired or newly found.

    A drive's label says `rebuilding` until all its objects are there, and each object appears whole. So
    a second run after a kill does only what is left. A drive that takes no writes, or fails on the way,
    is left as it is, with its `write_error`, and holds up no other.
    """
    state, writes = session.state, session.writes
    repaired: list[tuple[int, str, Flaws]] = []
    targets = [slot for slot in targets if slot.write_error is None]
    for slot in targets:
        # An older label's catalog may have no other copy left, so such a drive moves on to the newest.
        flaws = damage.flaws[slot.member.id]
        corrupt = [run.name for run in runs_due(state, slot) if run.name in flaws]
        if corrupt and slot.state == "ok" and slot.label and slot.label.commit.id != state.head.id:
            slot.state = "stale"
            repaired += [(slot.member.id, name, frozenset()) for name in corrupt]
            flaws.update(dict.fromkeys(run.name for run in state.head.runs))
    behind = [slot for slot in targets if slot.state != "ok"]
    targets = [slot for slot in targets if slot.state != "ok" or damage.flaws[slot.member.id]]
    if not targets:
        return
    session.begin()
    session.relabel([slot for slot in behind if slot.state != "rebuilding"], state.head, rebuilding=True)
    repaired += [(slot.member.id, LABEL, frozenset()) for slot in behind]
    for slot in targets:
        for run in runs_due(state, slot):
            if run.name in damage.flaws[slot.member.id]:
                session.copy_run(run, [slot])
                repaired.append((slot.member.id, run.name, frozenset()))
    chosen = {slot.member.id: slot for slot in targets}

    def due(segment: Segment) -> dict[int, Slot]:
        return {
            position: chosen[member]
            for position, member in enumerate(segment.drives)
            if member in chosen
            and segment.name(position) in damage.flaws[member]
            and chosen[member].write_error is None
        }

    ordered = MostExposedFirst(state, damage, filter(due, segments))
    meter = Meter(progress, lambda: sum(segment.blocks_bytes * len(due(segment)) for segment in ordered))
    jobs = ((segment, slots) for segment in ordered if (slots := due(segment)))
    whole = {member: Listing() for member in chosen}
    for segment, written in rewrite(session, jobs, damage, meter):
        for position, holes in written.items():
            state.forget_absence(segment.drives[position], segment.name(position))
            if holes == frozenset():
                whole[segment.drives[position]][segment.name(position)] = segment.object_bytes
            else:
                repaired.append((segment.drives[position], segment.name(position), holes))
    writes.sync(targets)
    session.relabel(behind, state.head)
    for slot in behind:
        if slot.write_error is None:
            slot.state, slot.note = "ok", ""
    seen_bad = recall(state).by_place().keys() | seen_by(state).keys()
    mended: Iterable[tuple[int, str, Flaws]] = ((m, name, frozenset()) for m in whole for name in whole[m])
    for member, name, left in chain(repaired, mended):
        if chosen[member].write_error is None:
            if (member, name) in seen_bad and damage.of(member, name) is None:
                damage.supersede((member, name), None)
            damage.flaws[member].pop(name, None)
            damage.add(member, name, left)
