"""Write bad and missing objects again. `rebuild` and `scrub --repair` differ only in how they find them."""

from entangle.damage.losses import broken_runs
from entangle.drives.listing import Listing
from entangle.format.damage_record import ObjectKey
from entangle.format.records import LABEL, Segment
from entangle.progress import Meter, Progress
from entangle.repair.repair_order import MostExposedFirst
from entangle.repair.rewrite import rewrite
from entangle.state.array_state import ArrayState
from entangle.state.known_damage import runs_due
from entangle.state.survey import Slot
from entangle.writing.session import Session


def repair_drives(session: Session, targets: list[Slot], progress: Progress | None) -> None:
    """Bring these drives up to date. Call `gather_damage` before, and again to learn what is left.

    A drive's label says `rebuilding` until all its objects are there, and each object appears whole. So
    a second run after a kill does only what is left. A drive that takes no writes, or fails on the way,
    is left as it is, with its `write_error`, and holds up no other.
    """
    state, flaws = session.state, session.state.damage.flaws
    targets = [s for s in targets if s.write_error is None and (s.state != "ok" or flaws[s.member.id])]
    if not targets:
        return
    were_current = {slot.member.id for slot in targets if slot.state in ("ok", "damaged")}
    for slot in targets:
        # An older label's catalog may have no other copy left, so such a drive moves on to the newest.
        is_older = slot.state == "ok" and slot.label and slot.label.commit.id != state.head.id
        if is_older and any(run.name in flaws[slot.member.id] for run in runs_due(state.head, slot)):
            slot.state = "stale"
            were_current.discard(slot.member.id)
            flaws[slot.member.id].update(dict.fromkeys(run.name for run in state.head.runs))
    behind = [slot for slot in targets if slot.state != "ok"]
    session.begin()
    session.relabel([slot for slot in behind if slot.state != "rebuilding"], state.head, rebuilding=True)
    written = {slot.member.id: Listing({LABEL: 0} if slot in behind else {}) for slot in targets}
    broken = broken_runs(state)  # A copy of one is no better, and a bad sector of the old may yet be read.
    for slot in targets:
        for run in runs_due(state.head, slot):
            if run.name in flaws[slot.member.id] and (run not in broken or slot in behind):
                session.copy_run(run, [slot])
                written[slot.member.id][run.name] = 0
    _rewrite_objects(session, {slot.member.id: slot for slot in targets}, written, progress)
    session.writes.sync(targets)
    session.relabel(behind, state.head)
    for slot in behind:
        if slot.write_error is None:
            slot.state, slot.note = "ok", ""
    mended = {slot.member.id: written[slot.member.id] for slot in targets if slot.write_error is None}
    _note_mended(state, mended, were_current, {run.name for run in broken})


def _rewrite_objects(
    session: Session, targets: dict[int, Slot], written: dict[int, Listing], progress: Progress | None
) -> None:
    """Write the targets' flawed objects of segments again, and add their names to `written`."""
    state, damage = session.state, session.state.damage

    def due(segment: Segment) -> dict[int, Slot]:
        return {
            position: targets[member]
            for position, member in enumerate(segment.drives)
            if member in targets
            and segment.name(position) in damage.flaws[member]
            and targets[member].write_error is None
        }

    ordered = MostExposedFirst(state, filter(due, state.each_segment()))
    meter = Meter(progress, lambda: sum(segment.blocks_bytes * len(due(segment)) for segment in ordered))
    jobs = ((segment, slots) for segment in ordered if (slots := due(segment)))
    for segment, positions in rewrite(session, jobs, meter):
        for position in positions:
            member, name = segment.drives[position], segment.name(position)
            state.reads.absent.discard(ObjectKey(member, name))
            written[member][name] = 0


def _note_mended(
    state: ArrayState, mended: dict[int, Listing], were_current: set[int], still_bad: set[str]
) -> None:
    """Take mended objects off the record. One that a current drive had lost counts as an error of it."""
    damage, on_record = state.damage, state.damage.record().flaws
    for member, names in mended.items():
        for key in (ObjectKey(member, name) for name in names if name not in still_bad):
            if key in on_record:
                damage.note_cleared(key)
            elif member in were_current and damage.of(*key) is None:
                damage.note_failed_call(member)
    damage.save()
