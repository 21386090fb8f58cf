"""How much of its unequal disks a new array can use, and the pool that would hold more at no greater risk."""

from dataclasses import replace

from msgspec import Struct

import codes
from analysis.fatal_sets.codewords import Codeword
from entangle.array import Array, home_of
from entangle.drives.disk_space import UNLIMITED
from entangle.health.health import Health
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.layouts.pools import count_declustered
from entangle.space.balance import Balance, shares
from entangle.state.commit_history import read_state

_UNEQUAL = 1.1
"""Disks count as unequal, and a pool as holding more, from this ratio on."""
_MOST_WIDTH = 20
"""A repair reads all of a Reed-Solomon stripe, so wider codes are not suggested."""
_ROUNDING_NINES = 0.005


class Roomier(Struct, frozen=True):
    """A `code` that would hold about `free_bytes` on the same disks: in a `pool` of so many, if set."""

    code: str
    pool: int | None
    free_bytes: int


class DiskUse(Struct, frozen=True):
    """Of the `disk_bytes` free on the drives, the array can fill `usable_bytes`, with its parity."""

    disk_bytes: int
    usable_bytes: int
    roomier: Roomier | None


def disk_use(array: Array, health: Health, overhead: float, tolerates: int) -> DiskUse | None:
    """Return the use that an empty array can make of its disks. None unless they are known to be unequal."""
    state = read_state(home_of(array))
    disks = shares(Balance(state.head, state.writable_drives).measured)
    sizes = [min(disk.free_bytes, state.head.drive_bytes or UNLIMITED) for disk in disks.values()]
    if health.free_bytes is None or len(sizes) < len(state.slots) or max(sizes) < _UNEQUAL * min(sizes):
        return None
    parities = _parities_as_safe(ArrayModel.of(health), tolerates, health.placement == "declustered")
    widths = range(parities + 1, min(len(sizes), _MOST_WIDTH) + 1)
    held = {width: (width - parities) * count_declustered(sizes, width) for width in widths}
    usable_bytes = round(health.free_bytes * overhead)
    using_more = [w for w in widths if held[w] * w / (w - parities) > _UNEQUAL * usable_bytes]
    width = max(using_more, key=held.__getitem__, default=0)
    if not width or held[width] < _UNEQUAL * health.free_bytes:
        return DiskUse(sum(sizes), usable_bytes, None)
    pool = len(sizes) if width < len(sizes) else None
    return DiskUse(sum(sizes), usable_bytes, Roomier(f"rs:{width - parities}+{parities}", pool, held[width]))


def _parities_as_safe(array: ArrayModel, tolerates: int, is_declustered: bool) -> int:
    """Return the fewest parities with which Reed-Solomon on any of the array's drives is as safe as it is."""
    if is_declustered:  # In time, every set of more drives than it tolerates is fatal.
        return tolerates
    count = len(array.drives)
    for parities in range(max(1, tolerates), min(count, _MOST_WIDTH)):
        try:
            # One stripe across all drives has the fatal sets of a full pool, and is slower to repair.
            everywhere = Codeword(codes.parse(f"rs:{count - parities}+{parities}"), array.drives, frozenset())
        except codes.CodeError:
            break
        other = replace(array, stripes={everywhere: sum(array.stripes.values())})
        if other.rough_nines >= array.risk.nines - _ROUNDING_NINES:
            return parities
    return count
