"""Close a partition array's chain into rings, and open it again. Only the blocks of P1 change.

P1 has no room for two sets of blocks, so each segment's new object is committed, and its old one deleted,
before the next is written. A kill leaves some rows closed and the rest open, and all of them readable.
"""

from itertools import zip_longest

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from codes import kernel
from entangle.format.records import Block, new_id
from entangle.io import blocks
from entangle.io.fetch import require
from entangle.layouts.base import ParityChange
from entangle.progress import Meter, Progress
from entangle.results import Result
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import Session, writing


class ClosureResult(Result, frozen=True):
    """The array's code now, and the bytes of blocks written to P1."""

    code: str
    written_bytes: int


def set_closed(home: Home, closed: bool, progress: Progress | None) -> ClosureResult:
    """Make P1 hold D1 plus the last parity of each row, or D1 alone."""
    with writing(home, operations.CLOSE if closed else operations.REOPEN) as session:
        state = session.state
        due = state.layout.closure(closed)
        total_bytes = sum(change.segment.size_bytes for change in due)
        meter = Meter(progress, lambda: total_bytes)
        batch_bytes, most_bytes = 0, session.ledger.capacity().lengths.next * state.head.block_bytes
        for change, following in zip_longest(due, due[1:]):
            _rewrite(session, change, closed, meter)
            batch_bytes += change.segment.size_bytes
            if following is None or batch_bytes + following.segment.size_bytes > most_bytes:
                session.update(**change.changes)
                session.commit()
                batch_bytes = 0
        state.reads.warn_of_trouble()
        return ClosureResult(state.layout.spec, total_bytes)


def _rewrite(session: Session, change: ParityChange, closed: bool, meter: Meter) -> None:
    state, old = session.state, change.segment
    new, table = replace(old, closure=new_id() if closed else 0), bytearray(state.tables.of(old))
    session.begin()
    sink = session.writes.sink(state.slots[old.drives[1]], new.name(1), repair=not closed)
    for stripes in blocks.batches(state, old):
        terms = {stripe: change.terms(stripe) for stripe in stripes}
        buffers = require(state, [block for term in terms.values() for block in term])
        parities = [blocks.buffer_for(Block(old, stripe, 1)) for stripe in stripes]
        for (stripe, term), parity in zip(terms.items(), parities, strict=True):
            kernel.combine(b"\1" * len(term) + b"\0", [buffers[block] for block in term], [parity])
            table[new.table_slot(stripe, 1)] = xxh3_64_digest(parity)
        session.writes.wait()
        sink.write(parities)
        meter.add(len(stripes) * old.block_bytes)
    sink.finish()
    state.catalog.set_segment(replace(new, table_checksum=xxh3_64_digest(table)), bytes(table))
    session.segments.drop_object(old, 1)
