"""Write bad and missing objects again. `rebuild` and `scrub --repair` differ only in how they find them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import lru_cache, partial

from codes import Code, Unrecoverable
from entangle.engine import blocks
from entangle.engine.buffers import Ring
from entangle.engine.session import Session
from entangle.engine.snapshot import Snapshot
from entangle.engine.survey import Slot
from entangle.engine.workers import in_order
from entangle.errors import DataLost
from entangle.format.records import LABEL, Block, Segment, load_code
from entangle.progress import Meter, Progress
from entangle.upkeep.damage import FOOTER, TAIL, Damage, Flaws, runs_due, seal_holes

_AHEAD = 2
_QUEUED = 2


def mend(
    session: Session, segments: list[Segment], damage: Damage, targets: list[Slot], progress: Progress | None
) -> None:
    """Bring these drives up to date, and leave in `damage` what was not mended, or came to light.

    A drive's label says `rebuilding` until all its objects are there, and each object appears whole. So
    a second run after a kill does only what is left.
    """
    snapshot, outflow = session.snapshot, session.outflow
    mended: list[tuple[int, str, Flaws]] = []
    for slot in targets:
        # An older label's catalog may have no other copy left, so such a drive moves on to the newest.
        flaws = damage.flaws[slot.member.id]
        spoilt = [run.name for run in runs_due(snapshot, slot) if run.name in flaws]
        if spoilt and slot.state == "ok" and slot.label and slot.label.commit.id != snapshot.head.id:
            slot.state = "stale"
            mended += [(slot.member.id, name, frozenset()) for name in spoilt]
            flaws.update(dict.fromkeys(run.name for run in snapshot.head.runs))
    behind = [slot for slot in targets if slot.state != "ok"]
    targets = [slot for slot in targets if slot.state != "ok" or damage.flaws[slot.member.id]]
    if not targets:
        return
    session.begin()
    session.relabel([slot for slot in behind if slot.state != "rebuilding"], snapshot.head, rebuilding=True)
    mended += [(slot.member.id, LABEL, frozenset()) for slot in behind]
    for slot in targets:
        for run in runs_due(snapshot, slot):
            if run.name in damage.flaws[slot.member.id]:
                session.copy_run(run, [slot])
                mended.append((slot.member.id, run.name, frozenset()))
    chosen = {slot.member.id: slot for slot in targets}
    jobs = {}
    for segment in segments:
        positions = [
            p for p, m in enumerate(segment.drives) if m in chosen and segment.name(p) in damage.flaws[m]
        ]
        if positions:
            jobs[segment] = {position: chosen[segment.drives[position]] for position in positions}
    meter = Meter(progress, lambda: sum(segment.blocks_bytes * len(slots) for segment, slots in jobs.items()))
    ring = Ring(_AHEAD + _QUEUED + 2)
    for segment in sorted(jobs, key=partial(_urgency, snapshot, damage)):
        for position, left in _rewrite(session, segment, jobs[segment], damage, meter, ring):
            mended.append((segment.drives[position], segment.name(position), left))
    outflow.sync(targets)
    session.relabel(behind, snapshot.head)
    for slot in behind:
        slot.state, slot.note = "ok", ""
    for member, name, left in mended:
        damage.flaws[member].pop(name, None)
        damage.add(member, name, left)


def _erased_roles(snapshot: Snapshot, damage: Damage, segment: Segment) -> tuple[Code, frozenset[str]]:
    code, codeword = snapshot.layout.codeword(segment, 0)
    return code, frozenset(
        role for role, block in zip(code.drives, codeword, strict=True) if damage.erased(block)
    )


@lru_cache(maxsize=1024)
def _one_from_loss(code: Code, erased: frozenset[str]) -> int:
    """Return how many drives' failure would now destroy data."""
    return sum(not code.survives(erased | {role}) for role in code.drives if role not in erased)


def _urgency(snapshot: Snapshot, damage: Damage, segment: Segment) -> tuple[int, int]:
    """Sort the most exposed segments first."""
    code, erased = _erased_roles(snapshot, damage, segment)
    return -_one_from_loss(code, erased), -len(erased)


def _spared(snapshot: Snapshot, damage: Damage, segment: Segment, positions: list[int]) -> set[int]:
    """In a pool, return the busiest members that a repair can do without at no extra cost."""
    if snapshot.head.placement is None:
        return set()
    code, erased = _erased_roles(snapshot, damage, segment)
    wanted = [code.drives[position] for position in positions]
    load: Counter[int] = snapshot.read_bytes
    spared: dict[str, int] = {}
    with suppress(Unrecoverable):
        reads = len(code.repair_plan(erased.union(wanted), wanted).reads)
        for role, member in sorted(
            zip(code.drives, segment.drives, strict=True), key=lambda pair: -load[pair[1]]
        ):
            with suppress(Unrecoverable):
                if (
                    role not in wanted
                    and len(code.repair_plan({role, *erased, *wanted, *spared}, wanted).reads) <= reads
                ):
                    spared[role] = member
    return set(spared.values())


def _rewrite(
    session: Session, segment: Segment, slots: dict[int, Slot], damage: Damage, meter: Meter, ring: Ring
) -> Iterator[tuple[int, Flaws]]:
    """Write a segment's objects at these positions, and yield the flaws left in each one written."""
    snapshot, outflow = session.snapshot, session.outflow
    try:
        table = snapshot.table(segment)
    except DataLost:
        for position, member in enumerate(segment.drives):
            damage.add(member, segment.name(position), [FOOTER])
        return
    sinks = {
        position: outflow.sink(slot, segment.name(position), repair=True) for position, slot in slots.items()
    }
    holes: dict[int, set[int]] = {position: set() for position in slots}
    spared = _spared(snapshot, damage, segment, list(slots))
    # A chain is rebuilt in order, each batch from the end of the one before.
    runs_on = segment.row is None and load_code(snapshot.head.codes[segment.code]).family == "open"
    known: blocks.Buffers = {}
    met: set[Block] = set()

    def lay_out(stripes: range) -> tuple[range, blocks.Buffers]:
        return stripes, blocks.carve([(segment, s, p) for p in slots for s in stripes], ring)

    def decode(job: tuple[range, blocks.Buffers]) -> tuple[range, blocks.Buffers, set[Block]]:
        nonlocal known
        stripes, wanted = job
        lost = blocks.fetch(snapshot, wanted, known, spared, met)
        if runs_on:
            known = {block: data for block, data in wanted.items() if block not in lost}
        return stripes, wanted, lost

    ahead = 0 if runs_on or snapshot.in_memory or segment.stripes < 3 else _AHEAD
    outflow.lanes.wait()  # The segment before may still be using the ring.
    marks = [outflow.lanes.mark()] * _QUEUED
    with closing(in_order(decode, map(lay_out, blocks.batches(snapshot, segment)), ahead)) as decoded:
        for stripes, wanted, lost in decoded:
            for block in lost:
                holes[block[2]].add(block[1])
                if block[2] in sinks and not _keep_remains(slots[block[2]], block, wanted[block]):
                    outflow.lanes.wait()
                    sinks.pop(block[2]).abort()
            outflow.lanes.wait(marks.pop(0))
            for position, sink in sinks.items():
                sink.write([wanted[segment, stripe, position] for stripe in stripes])
            marks.append(outflow.lanes.mark())
            meter.add(sum(map(len, wanted.values())))
    for holder, stripe, position in met:
        damage.add(holder.drives[position], holder.name(position), [stripe])
    for position, sink in sinks.items():
        sink.write([table[: segment.footer_bytes], seal_holes(holes[position]) if holes[position] else b""])
        sink.finish()
        yield position, frozenset(holes[position] and {*holes[position], TAIL})


def _keep_remains(slot: Slot, block: Block, data: memoryview) -> bool:
    """Fill in what is stored of a block that cannot be decoded. False if that cannot be read just now.

    The object is then left alone, since the drive may yet give up the only copy.
    """
    segment, stripe, position = block
    data[:] = bytes(len(data))
    try:
        slot.drive.read(segment.name(position), stripe * segment.block_bytes, [data])
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True
