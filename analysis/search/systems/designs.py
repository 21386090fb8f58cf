"""The designs that the planner compares. Each is a number of equal arrays that `entangle init` can build."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import codes
from analysis.risk.pool import mds_spec
from codes import tamo_barg

MAX_ARRAY_DRIVES = 1024

_MAX_PARITIES = 32
_MAX_GLOBAL_PARITIES = 6
_MAX_LATTICE_HEIGHT = 5
_LENGTHS_PER_LATTICE = 3
_FEWEST_PAIRS = {
    "mirror": 2,
    "open": 2,
    "open-mirrored": 2,
    "closed": 3,
    "closed-paired": 3,
    "closed-triple": 3,
}
"""With one pair, each of these would be replication."""


@dataclass(frozen=True)
class Design:
    """`drives` drives under a code, in groups of `spread`. A group wider than the code is a whole array."""

    code: str
    data_drives: int
    width: int
    drives: int
    spread: int
    local_groups: int = 0
    """The number of local groups, if the code is an LRC."""
    locality: int = 0
    """The reads that repair any drive, if it is a Tamo-Barg code."""

    @property
    def family(self) -> str:
        """The code's spec up to its colon."""
        return self.code.partition(":")[0]

    @cached_property
    def mds(self) -> bool:
        """Whether any `data_drives` blocks decode a stripe."""
        return codes.parse(self.code).is_mds

    @property
    def clustered(self) -> bool:
        """Whether every stripe of a group is on all of its drives."""
        return self.spread == self.width

    @property
    def groups(self) -> int:
        """The number of groups, which fail independently."""
        return self.drives // self.spread

    @property
    def placement(self) -> str:
        """The whole system's placement, as `durability` takes it."""
        if self.clustered:
            return "clustered"
        return "declustered" if self.groups == 1 else f"spread:{self.spread}"

    @property
    def arrays(self) -> int:
        """The fewest equal arrays that make up the system."""
        most = MAX_ARRAY_DRIVES // self.width if self.clustered else 1
        return self.groups // next(groups for groups in range(most, 0, -1) if self.groups % groups == 0)

    @property
    def command(self) -> str:
        """The command that makes one of the arrays."""
        drives = self.drives // self.arrays
        pool = f" --drives {drives} --placement {'clustered' if self.clustered else 'declustered'}"
        return f"entangle init vault --code {self.code}{pool if drives > self.width else ''}"


def designs(full_drives: float, max_width: int) -> Iterator[Design]:
    """Yield the designs that hold `full_drives` drives' worth of data, with no drive to spare."""

    def clustered(code: str, data_drives: int, width: int, **traits: int) -> Design:
        return Design(code, data_drives, width, width * _enough(full_drives / data_drives), width, **traits)

    for width in range(2, max_width + 1):
        for data_drives in range(max(1, width - _MAX_PARITIES), width):
            spec = mds_spec(data_drives, width)
            yield clustered(spec, data_drives, width)
            for arrays, size in _pools(_enough(full_drives * width / data_drives), 2 * width - data_drives):
                yield Design(spec, data_drives, width, arrays * size, size)
    for groups in range(2, max_width // 3 + 1):
        for data_drives in range(2 * groups, max_width, groups):
            for extra in range(1, min(_MAX_GLOBAL_PARITIES, max_width - data_drives - groups) + 1):
                spec = f"lrc:{data_drives}+{groups}+{extra}"
                yield clustered(spec, data_drives, data_drives + groups + extra, local_groups=groups)
    for family, fewest in _FEWEST_PAIRS.items():
        for pairs in range(fewest, max_width // 2 + 1):
            code = codes.parse(f"{family}:{pairs}")
            if code.n <= max_width:
                yield clustered(code.spec, code.k, code.n)
    for data_drives, width, reads in _tamo_barg_shapes(max_width):
        spec = f"tamo-barg:{data_drives}+{width - data_drives}:{reads}"
        yield clustered(spec, data_drives, width, locality=reads)
    for code in _lattices(max_width):
        yield clustered(code.spec, code.k, code.n)


def _tamo_barg_shapes(max_width: int) -> Iterator[tuple[int, int, int]]:
    """Yield (K, K + M, R) of the codes with two or more groups of data, and at least one of parities alone.

    The others are Reed-Solomon codes, mirrored or not, or groups with one parity each.
    """
    for reads in range(2, _MAX_PARITIES):
        for groups in range(3, min(max_width, tamo_barg.largest_width(reads)) // (reads + 1) + 1):
            width = groups * (reads + 1)
            for data_drives in range(2 * reads, groups * reads, reads):
                if width - data_drives <= _MAX_PARITIES:
                    yield data_drives, width, reads


def _lattices(max_width: int) -> Iterator[codes.Code]:
    """Yield the few shortest alpha entanglements of each shape. Longer ones have the same overhead."""
    for classes, s, extra in itertools.product((2, 3), range(1, _MAX_LATTICE_HEIGHT + 1), (0, 1)):
        found = []
        for data_drives in range(3 * s, max_width // (classes + 1) + 1, s):
            with suppress(codes.CodeError):  # A strand is still too short to close.
                found.append(codes.parse(f"ae:{classes},{s},{s + extra}:{data_drives}"))
            if len(found) == _LENGTHS_PER_LATTICE:
                break
        yield from found


def _enough(count: float) -> int:
    """Round up, but not for a rounding error."""
    return max(1, math.ceil(count * (1 - 1e-14)))


def _pools(drives: int, smallest: int) -> Iterator[tuple[int, int]]:
    """Yield ways to split the drives into declustered arrays, as (arrays, drives in each).

    The largest arrays are the safest unless the network caps a rebuild; then smaller ones can be. None is
    below `smallest`, which leaves a stripe room to rebuild all its parities on drives of their own.
    """
    arrays = math.ceil(drives / MAX_ARRAY_DRIVES)
    while (size := math.ceil(drives / arrays)) >= smallest:
        yield arrays, size
        arrays *= 2
