"""Close a partition array's chain into rings, and open it again. Only the blocks of P1 change.

P1 has no room for two sets of blocks, so each segment's new object is committed, and its old one deleted,
before the next is written. A kill leaves some rows closed and the rest open, and all of them readable.
"""

from itertools import zip_longest

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from codes import kernel
from entangle.errors import StoreError
from entangle.format.records import Block, Segment, new_id
from entangle.io import blocks
from entangle.io.fetch import require
from entangle.layouts.partition import Partition
from entangle.progress import Meter, Progress
from entangle.results import Result
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import Session, writing

_RING_PAIRS = 3


class ClosureResult(Result, frozen=True):
    """The array's code now, and the bytes of blocks written to P1."""

    code: str
    written_bytes: int


def set_closed(home: Home, closed: bool, progress: Progress | None) -> ClosureResult:
    """Make P1 hold D1 plus the last parity of each row, or D1 alone."""
    with writing(home, operations.CLOSE if closed else operations.REOPEN) as session:
        state, layout = session.state, session.state.layout
        if not isinstance(layout, Partition):
            raise StoreError(
                f"cannot {session.operation.verb} {home.commands.array}: that is for the partition layout.\n"
                f"To change the code of a striped array, run: {home.commands.convert()}"
            )
        if closed and (full := state.head.filled_rows // layout.rows) < _RING_PAIRS:
            raise StoreError(
                f"cannot close {home.commands.array}: a ring needs {_RING_PAIRS} full data drives, "
                f"and it has {full}"
            )
        first_pair = {row: s for s in state.catalog.segments() if (row := s.row or 0) < layout.rows}
        rows = sorted(
            (row for row in first_pair if bool(first_pair[row].closure) != closed), reverse=not closed
        )
        total_bytes = sum(first_pair[row].size_bytes for row in rows)
        meter = Meter(progress, lambda: total_bytes)
        batch_stripes, most_stripes = 0, session.ledger.capacity().lengths.next
        for row, following in zip_longest(rows, map(first_pair.get, rows[1:])):
            segment = state.segment(first_pair[row].id)
            _rewrite(session, layout, segment, closed, meter)
            batch_stripes += segment.stripes
            if following is None or batch_stripes + following.stripes > most_stripes:
                session.update(closed_rows=row + segment.stripes if closed else row)
                session.commit()
                batch_stripes = 0
        state.reads.warn_of_trouble()
        return ClosureResult(state.layout.spec, total_bytes)


def _terms(layout: Partition, segment: Segment, stripe: int, closed: bool) -> list[Block]:
    """Return the blocks whose XOR is P1: D1, and in a closed row also the last parity of that row."""
    row, data = (segment.row or 0) + stripe, Block(segment, stripe, 0)
    return [data, layout.block(layout.depth(row) - 1, row, 1)] if closed else [data]


def _rewrite(session: Session, layout: Partition, old: Segment, closed: bool, meter: Meter) -> None:
    state = session.state
    new, table = replace(old, closure=new_id() if closed else 0), bytearray(state.tables.of(old))
    session.begin()
    sink = session.writes.sink(state.slots[old.drives[1]], new.name(1), repair=not closed)
    for stripes in blocks.batches(state, old):
        terms = {stripe: _terms(layout, old, stripe, closed) for stripe in stripes}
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
