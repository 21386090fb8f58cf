"""The part of `scrub --repair` that takes the lock and writes."""

from contextlib import suppress

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.damage.gather import gather_damage
from entangle.damage.losses import broken_runs, find_losses
from entangle.errors import DataLost, StoreError
from entangle.format.records import Block, Segment
from entangle.io import blocks
from entangle.progress import Progress
from entangle.repair.rate_limit import paced_writer
from entangle.repair.remove_lost import rewrite_catalog, table_or_blank
from entangle.repair.repair import repair_drives
from entangle.state.advice import trouble
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.locking import InUse
from entangle.writing.session import Session, writing


def repair_damage(session: Session, bytes_per_second: float | None, progress: Progress | None) -> None:
    """Mend all the gathered damage that can be mended, and gather what is left."""
    state, home = session.state, session.state.home
    try:
        _repair(session, paced_writer(session, progress, bytes_per_second))
    except DataLost:
        raise
    except StoreError as error:
        session.roll_back()
        log.warning(f"the repair stopped early: {error}")
    gather_damage(state)
    for member, slot in state.slots.items():
        if slot.readable and slot.write_error and state.damage.flaws[member]:
            log.warning(f"cannot repair: {trouble(home, slot)}")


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
        elif state.layout.spans_segments and _adopt_dead_blocks(session):
            repair_readable_drives()
    session.recover()
    if all_there or session.writes.written_bytes:
        session.tidy()


def _adopt_dead_blocks(session: Session) -> bool:
    """Make the blocks of removed files decodable again, where they cannot be dropped. Return if any were.

    Call it only while no file is lost. Such a block's content no longer matters, but its parities protect
    other blocks. So what is stored of it is taken to be right, and the checksums that follow are changed.
    """
    state, damage = session.state, session.state.damage
    tables: dict[Segment, bytearray] = {}
    done: set[Block] = set()
    for segment in state.segments():
        for stripe in sorted({stripe for bad in damage.in_segment(segment) for stripe in bad or ()}):
            if stripe >= 0 and Block(segment, stripe, 0) not in done:
                codeword = state.layout.codeword(segment, stripe)[1]
                done.update(codeword)
                for (holder, at, position), data in _consistent_contents(state, codeword).items():
                    table = tables.setdefault(holder, bytearray(table_or_blank(state, holder)))
                    table[holder.table_slot(at, position)] = xxh3_64_digest(data)
    for segment, table in tables.items():
        state.catalog.set_segment(replace(segment, table_checksum=xxh3_64_digest(table)), bytes(table))
    if tables:
        session.commit()
    return bool(tables)


def _consistent_contents(state: ArrayState, codeword: list[Block]) -> blocks.Buffers:
    """Return contents for a codeword's bad blocks that fit its good ones; none if a read fails."""
    layout, damage = state.layout, state.damage
    lost = {block: blocks.buffer_for(block) for block in codeword if damage.erased(block)}
    have = {block: blocks.buffer_for(block) for block in codeword if block not in lost}
    if blocks.load(state, have):
        return {}
    for block, data in lost.items():
        if steps := layout.plan({block}, damage.erased, have):
            steps[0].schedule.run([have[source] for source in steps[0].sources], [data])
        else:
            try:
                state.reads.read(block.member, block.object_name, block.offset, [data])
            except OSError:
                return {}
        have[block] = data
    return lost
