"""Blocks by address: where a file's data and parities lie, and the bytes of one block.

An address is `SEGMENT:STRIPE:DRIVE`, with the segment in hexadecimal as in its objects' names. It holds
through a rebuild, and until the bytes are moved to another segment.
"""

import re
from collections.abc import Iterator

from entangle.errors import BadArgument, DataLost, NotFound, StoreError
from entangle.format.records import Block, Entry, Kind
from entangle.io import blocks
from entangle.io.fetch import require
from entangle.names import names
from entangle.names.names import Name, shown
from entangle.results import Result
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import consistently
from entangle.state.home import Home

_ADDRESS = re.compile(r"([0-9A-F]{16}):([0-9]{1,9}):([A-Z][0-9]{1,4})")


class BlockInfo(Result, frozen=True):
    """A stored block. Those with one `stripe` are coded together; a file's stripes count from 0."""

    address: str
    drive: str
    role: str
    stripe: int
    size: int


def drive_of(state: ArrayState, block: Block) -> str:
    """Return the name of the drive that holds a block."""
    return state.slots[block.member].member.name


def address_of(state: ArrayState, block: Block) -> str:
    """Return a block's address."""
    return f"{block.segment.id:016x}:{block.stripe}:{drive_of(state, block)}"


def block_at(state: ArrayState, address: str) -> Block:
    """Return the block at an address, which may be in any letter case."""
    match = _ADDRESS.fullmatch(address.strip().upper()) if isinstance(address, str) else None
    if match is None:
        raise BadArgument(
            f"{address!r} is not a block's address, which is SEGMENT:STRIPE:DRIVE. "
            f"To see a file's, run: {state.commands.blocks()}"
        )
    segment_id, stripe = int(match[1], 16), int(match[2])
    if state.catalog.has_segment(segment_id):
        segment = state.segment(segment_id)
        for position in range(len(segment.drives)):
            block = Block(segment, stripe, position)
            if stripe < segment.stripes and drive_of(state, block) == match[3]:
                return block
    raise NotFound(
        f"there is no block at {address.strip()}. Addresses change when bytes move, as in a compaction. "
        f"To see a file's, run: {state.commands.blocks()}"
    )


def _entry(state: ArrayState, name: Name) -> Entry:
    checked = names.checked(name)
    entry = state.catalog.entry(checked)
    if entry is None and not any(state.catalog.entries(checked + b"/")):
        raise names.absent(checked, state.commands.ls())
    if entry is None or entry.kind is not Kind.FILE:
        what = "link" if entry and entry.kind is Kind.LINK else "folder"
        raise StoreError(f"{shown(checked)} is a {what}, and only files have blocks")
    return entry


def file_blocks(state: ArrayState, name: Name) -> Iterator[tuple[Block, str, int]]:
    """Yield each block with a part of a file, and the parities of its stripe, with role and stripe number."""
    stripes: dict[Block, dict[int, tuple[Block, str]]] = {}
    coded = None
    for segment_id, offset, size_bytes in state.history.packs.extents(_entry(state, name)):
        for block in blocks.data_blocks(state.segment(segment_id), offset, size_bytes):
            if (block.segment, block.stripe) != coded:
                coded = block.segment, block.stripe
                code, word = state.layout.codeword(*coded)
                places = {member: place for place, member in enumerate(word)}
                listed = stripes.setdefault(word[0], {})
                listed.update({place: (word[place], code.drives[place]) for place in range(code.k, code.n)})
            listed[places[block]] = block, code.drives[places[block]]
    for number, listed in enumerate(stripes.values()):
        for place in sorted(listed):
            yield *listed[place], number


def list_blocks(home: Home, name: Name) -> tuple[BlockInfo, ...]:
    """Return a file's blocks, stripe by stripe. Only the catalog is read, so missing ones are listed too."""

    def look(state: ArrayState) -> tuple[BlockInfo, ...]:
        return tuple(
            BlockInfo(address_of(state, block), drive_of(state, block), role, stripe, block.size_bytes)
            for block, role, stripe in file_blocks(state, name)
        )

    return consistently(home, look)


def read_block(home: Home, address: str) -> bytes:
    """Return a block's bytes, which pass its checksum. A bad or missing block is decoded from the others."""

    def look(state: ArrayState) -> bytes:
        block = block_at(state, address)
        try:
            buffer = require(state, [block])[block]
        except DataLost as error:
            raise type(error)(f"the block {address_of(state, block)} cannot be decoded: {error}") from None
        finally:
            state.damage.save()
        state.reads.warn_of_trouble()
        return bytes(buffer)

    return consistently(home, look)
