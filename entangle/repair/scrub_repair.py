"""The part of `scrub --repair` that takes the lock and writes."""

from contextlib import suppress

from entangle.damage.gather import gather_damage
from entangle.damage.losses import broken_runs, find_losses
from entangle.errors import DataLost, StoreError
from entangle.progress import Progress
from entangle.repair.rate_limit import paced, traffic_of
from entangle.repair.remove_lost import adopt_dead_blocks, rewrite_catalog
from entangle.repair.repair import repair_drives
from entangle.state.array_state import log
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.locking import InUse
from entangle.writing.session import Session, writing


def repair_damage(session: Session, bytes_per_second: float | None, progress: Progress | None) -> None:
    """Mend all the gathered damage that can be mended, and gather what is left."""
    state, home = session.state, session.state.home
    try:
        _repair(session, paced(progress, bytes_per_second, traffic_of(session)))
    except DataLost:
        raise
    except StoreError as error:
        session.roll_back()
        log.warning(f"the repair stopped early: {error}")
    gather_damage(state)
    for member, slot in state.slots.items():
        if slot.readable and slot.write_error and state.damage.flaws[member]:
            log.warning(f"cannot repair: {slot.trouble(home)}")


def commit_record(home: Home) -> None:
    """Put what the scrub has learned on the drives. A writer that is at work, or the next, does so too."""
    if not home.cache.read().damage:
        return
    try:
        with suppress(InUse), writing(home, operations.RECORD) as session:
            if len(session.usable) == len(session.state.slots):  # A drive that missed it would be stale.
                session.commit()
    except StoreError as error:
        log.warning(f"the scrub is on record only in {home.shown}, until the next write: {error}")


def _repair(session: Session, progress: Progress | None) -> None:
    state = session.state

    def repair_readable_drives() -> None:
        state.reads.lose_unreachable_drives()
        repair_drives(session, [slot for slot in state.slots.values() if slot.readable], progress)

    repair_readable_drives()
    gather_damage(state)
    all_there = len(session.usable) == len(state.slots)
    # Lost files are discarded only on request, by `rm --lost`.
    if all_there and not state.damage.is_clear() and not find_losses(state):
        if broken_runs(state):
            rewrite_catalog(session, set())
        elif state.layout.spans_segments and adopt_dead_blocks(session):
            repair_readable_drives()
    session.recover()
    if all_there or session.writes.written_bytes:
        session.tidy()
