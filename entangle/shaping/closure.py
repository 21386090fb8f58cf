"""Close a partition array's chain into rings, and open it again. Only the blocks of P1 change.

P1 has no room for two sets of blocks, so each segment's new object is committed, and its old one deleted,
before the next is written. A kill leaves some rows closed and the rest open, and all of them readable.
"""

from msgspec import Struct
from msgspec.structs import replace
from xxhash import xxh3_64_digest

from codes import kernel
from entangle.engine import blocks
from entangle.engine.home import Home
from entangle.engine.session import Session, writing
from entangle.errors import StoreError
from entangle.format.records import Segment, new_id
from entangle.layouts.base import SEGMENT_BYTES
from entangle.layouts.partition import Partition
from entangle.progress import Meter, Progress

_RING_PAIRS = 3


class ClosureResult(Struct, frozen=True):
    """The array's code now, and the bytes of blocks written to P1."""

    code: str
    written_bytes: int


def set_closed(home: Home, closed: bool, progress: Progress | None) -> ClosureResult:
    """Make P1 hold D1 plus the last parity of each row, or D1 alone."""
    verb = "close" if closed else "reopen"
    with writing(home) as session:
        snapshot, layout = session.snapshot, session.snapshot.layout
        if not isinstance(layout, Partition):
            raise StoreError(
                f"cannot {verb} {home.shown}: that is for the partition layout.\n"
                f"To change the code of a striped array, run: {home.command('convert', '--code', 'SPEC')}"
            )
        if closed and (full := snapshot.head.filled_rows // layout.rows) < _RING_PAIRS:
            raise StoreError(
                f"cannot close {home.shown}: a ring needs {_RING_PAIRS} full data drives, and it has {full}"
            )
        session.require(verb)
        session.recover()
        first_pair = [segment for segment in snapshot.segments() if (segment.row or 0) < layout.rows]
        due = sorted(
            (s for s in first_pair if bool(s.closure) != closed), key=lambda s: s.row or 0, reverse=not closed
        )
        total_bytes = sum(segment.size_bytes for segment in due)
        meter = Meter(progress, lambda: total_bytes)
        batch_bytes = 0
        for segment in due:
            _rewrite(session, segment, closed, meter)
            batch_bytes += segment.size_bytes
            if segment is due[-1] or batch_bytes >= min(
                SEGMENT_BYTES, layout.target_stripes() * segment.block_bytes
            ):
                session.update(closed_rows=(segment.row or 0) + closed * segment.stripes)
                session.commit()
                batch_bytes = 0
        snapshot.warn_of_repairs()
        return ClosureResult(snapshot.layout.spec, total_bytes)


def _rewrite(session: Session, old: Segment, closed: bool, meter: Meter) -> None:
    snapshot, layout = session.snapshot, Partition(session.snapshot)
    new, table = replace(old, closure=new_id() if closed else 0), bytearray(snapshot.table(old))
    session.begin()
    sink = session.outflow.sink(snapshot.slots[old.drives[1]], new.name(1), repair=not closed)
    for stripes in blocks.batches(snapshot, old):
        rows = {stripe: (old.row or 0) + stripe for stripe in stripes}
        terms = {
            s: [(old, s, 0), *[layout.block(layout.depth(r) - 1, r, 1)] * closed] for s, r in rows.items()
        }
        buffers = {block: blocks.buffer_for(block) for term in terms.values() for block in term}
        blocks.require(snapshot, buffers)
        parities = [blocks.buffer_for((old, stripe, 1)) for stripe in stripes]
        for (stripe, term), parity in zip(terms.items(), parities, strict=True):
            kernel.combine(b"\1" * len(term) + b"\0", [buffers[block] for block in term], [parity])
            table[new.table_slot(stripe, 1)] = xxh3_64_digest(parity)
        session.outflow.lanes.wait()
        sink.write(parities)
        meter.add(len(stripes) * old.block_bytes)
    sink.finish()
    snapshot.catalog.set_segment(replace(new, table_checksum=xxh3_64_digest(table)), bytes(table))
    session.drop_object(old, 1)
