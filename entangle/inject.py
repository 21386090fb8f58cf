"""Break drives, or chosen blocks, on purpose."""

import os
import random
from collections.abc import Iterable, Sequence
from itertools import groupby

from entangle.errors import BadArgument, NotFound, StoreError, reason
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.records import Block
from entangle.io.blocks import passes
from entangle.names.block_addresses import address_of, block_at, drive_of, file_blocks
from entangle.names.names import Name, checked, shown
from entangle.quantities import whole_number
from entangle.repair.rebuild import find_slot
from entangle.results import Result
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import read_state
from entangle.state.home import Home
from entangle.state.survey import Slot
from entangle.writing.locking import locked
from entangle.writing.new_drives import erase


class InjectResult(Result, frozen=True):
    """The drives harmed. After corruption, `blocks` says how many on each, and `addresses` which ones.

    `seed` repeats the choice.
    """

    drives: tuple[str, ...]
    blocks: dict[str, int]
    seed: int | None
    addresses: tuple[str, ...] = ()


def inject(
    home: Home,
    fault: str,
    drives: Iterable[str] | None,
    blocks: int,
    seed: int | None,
    force: bool,
    file: Name | None = None,
    addresses: Iterable[str] = (),
) -> InjectResult:
    """Erase drives (`fail`), or change a byte in some blocks (`corrupt`). A refusal harms nothing."""
    names, aimed = (
        [given] if isinstance(given, str) else list(given)
        for given in (() if drives is None else drives, addresses)
    )
    if drives is None and file is None and not aimed:
        raise BadArgument("name the drives to harm, or a file or addresses to corrupt")
    if fault not in ("fail", "corrupt"):
        raise BadArgument(f"the fault is fail or corrupt, not {fault!r}")
    blocks = whole_number("the number of blocks", blocks, least=1)
    seed = None if seed is None else whole_number("the seed", seed, most=2**128)
    if fault == "fail" and (aimed or file is not None):
        raise BadArgument("only whole drives fail; to aim at a file or a block, use corrupt")
    if fault == "fail" and blocks > 1:
        raise BadArgument("fail erases whole drives; a number of blocks goes with corrupt")
    if aimed and blocks > 1:
        raise BadArgument("give the blocks' addresses or a number of blocks, not both")
    with locked(lambda: read_state(home)) as (state, _):
        slots = {slot.member.name: slot for slot in (find_slot(state.slots, name) for name in names)}
        for slot in slots.values():
            _check_target(home, slot, fault, force)
        try:
            if fault == "fail":
                for slot in slots.values():
                    if slot.readable:
                        erase(home, slot.drive)
                state.damage.note_erased(slot.member.id for slot in slots.values())
                return InjectResult(tuple(slots), {}, None)
            seed = random.getrandbits(31) if seed is None else seed
            if aimed:
                chosen = _addressed(state, aimed, list(slots), file)
            else:
                chosen = _drawn(state, list(slots.values()), file, blocks, seed)
            hits: dict[str, list[Block]] = {name: [] for name in slots}
            for block in chosen:
                hits.setdefault(drive_of(state, block), []).append(block)
            slots = {name: find_slot(state.slots, name) for name in hits}
            for name, slot in slots.items():
                _check_target(home, slot, fault, force)
                if len(_present(slot, hits[name])) < len(hits[name]):
                    raise StoreError(f"{name} lacks a block that is named, so there is nothing to corrupt")
            for name, slot in slots.items():
                _corrupt(state, slot, hits[name], random.Random(f"{seed} {name} bytes"))
        except NotFound:  # It is an OSError too.
            raise
        except OSError as error:
            raise StoreError(f"cannot {fault} {', '.join(slots) or 'blocks'}: {reason(error)}") from None
    counts = {name: len(hit) for name, hit in hits.items()}
    return InjectResult(tuple(slots), counts, seed, tuple(address_of(state, block) for block in chosen))


def _check_target(home: Home, slot: Slot, fault: str, force: bool) -> None:
    name = slot.member.name
    if slot.state == "foreign" or (fault == "corrupt" and not slot.readable):
        raise StoreError(f"{slot}, so there is nothing to {fault}")
    simulated = home.is_simulated(slot.drive) and not os.path.islink(slot.drive.address)
    if not (force or simulated or slot.drive.in_memory):
        raise StoreError(f"{name} ({slot.drive.address}) is a real drive. To harm it anyway, add --force.")
    if fault == "corrupt" and not slot.member.segment_bytes:
        raise StoreError(f"{name} holds no blocks yet, so there is nothing to corrupt")


def _present(slot: Slot, blocks: Iterable[Block]) -> list[Block]:
    """Return those of the blocks that are on this drive, in an object that is there and not cut short."""
    sizes = slot.drive.list() if slot.readable else {}
    return [
        block
        for block in blocks
        if block.member == slot.member.id and sizes.get(block.object_name, 0) >= block.segment.blocks_bytes
    ]


def _addressed(state: ArrayState, addresses: list[str], drives: list[str], file: Name | None) -> list[Block]:
    """Return the blocks at these addresses, which must belong to the drives and the file, if given."""
    chosen = list(dict.fromkeys(block_at(state, address) for address in addresses))
    of_file = set() if file is None else {block for block, _, _ in file_blocks(state, file)}
    for block in chosen:
        if drives and drive_of(state, block) not in drives:
            raise BadArgument(f"the block {address_of(state, block)} is not on {' or '.join(drives)}")
        if file is not None and block not in of_file:
            raise BadArgument(f"{address_of(state, block)} is not a block of {shown(checked(file))}")
    return chosen


def _drawn(state: ArrayState, slots: list[Slot], file: Name | None, count: int, seed: int) -> list[Block]:
    """Return `count` random blocks of each drive, or with no drives of the file's data.

    Each drive has its own generator. So one seed gives two drives unrelated stripes, in one call or in two.
    """
    if file is None:
        return [block for slot in slots for block in _drawn_from_drive(state, slot, count, seed)]
    listed = [block for block, _, _ in file_blocks(state, file)]
    pools = {slot.member.name: _present(slot, listed) for slot in slots}
    if not slots:
        there = {block for slot in state.slots.values() for block in _present(slot, listed)}
        pools = {"": [block for block in listed if block in there and block.position < block.segment.k]}
    chosen = []
    for name, pool in pools.items():
        if not pool:
            where = f"on {name}" if name else "on the drives at hand"
            raise StoreError(f"{shown(checked(file))} has no block {where}, so there is nothing to corrupt")
        chosen += [pool[place] for place in _places(len(pool), count, seed, name)]
    return chosen


def _places(total: int, count: int, seed: int, drive: str) -> list[int]:
    return sorted(random.Random(f"{seed} {drive}").sample(range(total), min(count, total)))


def _drawn_from_drive(state: ArrayState, slot: Slot, count: int, seed: int) -> list[Block]:
    # Segment ids are random, so order by file: a seed then picks the same blocks in an equal array.
    order = dict.fromkeys(
        extent.segment_id for _, entry in state.history.all_extents(NameLosses()) for extent in entry.extents
    )
    ranks = {segment_id: rank for rank, segment_id in enumerate(order)}
    segments = sorted(state.segments(), key=lambda s: (ranks.get(s.id, len(ranks)), s.size_bytes))
    member = slot.member.id
    firsts = _present(slot, (Block(s, 0, s.drives.index(member)) for s in segments if member in s.drives))
    places = _places(sum(segment.stripes for segment, _, _ in firsts), count, seed, slot.member.name)[::-1]
    chosen, start = [], 0
    for segment, _, position in firsts:
        while places and places[-1] < start + segment.stripes:
            chosen.append(Block(segment, places.pop() - start, position))
        start += segment.stripes
    return chosen


def _corrupt(state: ArrayState, slot: Slot, blocks: Sequence[Block], chance: random.Random) -> None:
    sizes = slot.drive.list()
    for name, neighbours in groupby(blocks, key=lambda block: block.object_name):
        data = memoryview(bytearray(slot.drive.load(name, 0, sizes[name])))
        for block in neighbours:
            stored = data[block.offset :][: block.size_bytes]
            while True:  # A second injection could undo the first.
                place = chance.randrange(len(stored))
                stored[place] = (stored[place] + chance.randrange(1, 256)) % 256
                if not passes(state, block, stored):
                    break
        slot.drive.store(name, data, replace=True)
    slot.drive.sync()
