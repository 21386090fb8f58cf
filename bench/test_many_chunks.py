"""The memory of an array with 10 million chunks, which is about 100 GB before compression.

Storing that much would take too long, so the catalog's records are written directly. They are those of one
file whose packs all hold zeros, while its chunks have random names.
"""

import random

import entangle
from bench.processes import MIB, peak_mib, random_file
from entangle.format.catalog.packs import NAME_BYTES, Pack
from entangle.format.compression import compress
from entangle.format.records import Entry, Kind, Span
from entangle.writing import operations
from entangle.writing.appender import Appender
from entangle.writing.session import writing

CHUNKS, CHUNKS_IN_PACK, CHUNK_BYTES = 10_000_000, 50, 10 << 10
PACK_BYTES = CHUNKS_IN_PACK * CHUNK_BYTES


def fill(array):
    chance, frame, spans = random.Random(0), memoryview(compress(bytes(PACK_BYTES))), []
    with writing(array._home, operations.PUT) as session:
        packs, appender = session.state.history.packs, Appender(session)
        for number in range(1, CHUNKS // CHUNKS_IN_PACK + 1):
            offsets = range(0, PACK_BYTES, CHUNK_BYTES)
            table = [(chance.randbytes(NAME_BYTES), offset, CHUNK_BYTES) for offset in offsets]
            packs.set(number, Pack(PACK_BYTES, PACK_BYTES, True, tuple(appender.copy([frame]))))
            packs.set_table(number, table)
            for name, _, _ in table:
                if not name[0] % 16:
                    packs.set_sampled(name, number)
            spans.append(Span(number, 0, PACK_BYTES))
        appender.seal()
        entry = Entry(Kind.FILE, 0o644, 0, 2, span_lists=packs.store_spans(spans)[1])
        session.state.history.change(b"image", entry, None)
        session.update(data_bytes=entry.size_bytes)
        session.commit()


def test_memory_with_ten_million_chunks(limit, work):
    vault = work / "vault"
    fill(entangle.create(vault, "mirror:1"))
    random_file(work / "new" / "file", 256 * MIB)
    for command in ["sync", work / "new"], ["get", "new", "--to", work / "out"], ["status"], ["compact"]:
        peak = peak_mib(command[0], vault, *command[1:])
        limit(f"memory of `{command[0]}` with 10 million chunks", peak, unit="MiB", at_most=256)
