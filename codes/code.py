"""`Code`, the one class for the codes of every family."""

from __future__ import annotations

import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from codes import distance, field, kernel, tamo_barg
from codes.deferred import DeferredRows, ParityField
from codes.errors import CodeError, Unrecoverable
from codes.plans import Planner, RepairPlan
from codes.racks import Racks
from codes.schedule import Schedule, schedule
from codes.structure import UNSTRUCTURED, structure

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from codes.arrays import DecodeCall, Decoder, Encoder

_DECODERS_KEPT = 256
_MAX_MDS_SUBSETS = 100_000
"""The most sets of drives that are tried to learn whether a user's own matrix is MDS."""


@dataclass(frozen=True, repr=False, eq=False)
class Code:
    """A systematic linear code over GF(2^8). Make one with `parse` or `from_matrix`.

    The first `k` drives hold the data, and `parity` has a row of `k` factors for each of the others.
    """

    spec: str
    drives: tuple[str, ...]
    k: int
    parity: ParityField = ParityField()  # noqa: RUF009 (a descriptor, not a default)

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", operator.index(self.k))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Code):
            return NotImplemented
        same_shape = (self.spec, self.drives, self.k) == (other.spec, other.drives, other.k)
        # Two matrices that would be built in the same way are equal without being built.
        return same_shape and (vars(self)["parity"] == vars(other)["parity"] or self.parity == other.parity)

    def __hash__(self) -> int:
        # A named family's spec stands for its matrix, which hashing must not build.
        return hash((self.spec, self.parity if structure(self.family) is UNSTRUCTURED else None))

    def __reduce__(self) -> tuple[type[Code], tuple[object, ...]]:
        # A pickle holds the matrix, so that whoever loads it needs no galois, and none of the caches.
        return type(self), (self.spec, self.drives, self.k, self.parity)

    def __repr__(self) -> str:
        return f"<Code {self}>"

    def __str__(self) -> str:
        return self.spec.rpartition("=")[0] or self.spec  # A named matrix goes by its name alone.

    @property
    def n(self) -> int:
        """The number of drives."""
        return len(self.drives)

    @property
    def family(self) -> str:
        """The spec up to its colon, such as `closed` or `rs`."""
        return self.spec.partition(":")[0]

    @cached_property
    def is_mds(self) -> bool:
        """Whether any `k` blocks decode a stripe (the code is maximum distance separable).

        Raises `CodeError` for a user's matrix that is too wide to be checked.
        """
        parities = self.n - self.k
        if any(len(group) <= self.k for group in self.local_groups):
            return False  # In an MDS code, no block follows from fewer than k others.
        if self.proven_tolerance == parities:
            return True
        subsets = itertools.combinations(self.drives, parities)
        tried = itertools.islice(subsets, _MAX_MDS_SUBSETS)
        if not all(map(all, self.parity)) or not all(map(self.survives, tried)):
            return False
        if next(subsets, None) is not None:
            raise CodeError(f"{self} is too wide to check that it is MDS")
        return True

    @cached_property
    def proven_tolerance(self) -> int:
        """A number of failures that the code always survives, found with no search. It may survive more."""
        unbuilt = vars(self)["parity"]
        if isinstance(unbuilt, DeferredRows) and unbuilt.mds:
            return self.n - self.k
        if self._locality:
            points = tamo_barg.points(self.k, self.n, self._locality)
            return distance.tolerance_as_polynomials(self.rows, points)
        return distance.proven_tolerance(self.parity)

    @cached_property
    def local_groups(self) -> tuple[tuple[str, ...], ...]:
        """The groups of an LRC or a Tamo-Barg code: any data drives of each, and then its parities."""
        if self._locality:
            groups = tamo_barg.groups(self.k, self.n, self._locality)
            return tuple(tuple(self.drives[position] for position in group) for group in groups)
        if not structure(self.family).is_lrc:
            return ()
        local = [drive for drive in self.drives if drive.startswith("L")]
        size = self.k // len(local)
        return tuple((*self.drives[number * size :][:size], parity) for number, parity in enumerate(local))

    @property
    def is_chain(self) -> bool:
        """Whether it is an entanglement chain: each parity is the previous one XOR a data block."""
        return structure(self.family).is_chain

    @property
    def is_closed(self) -> bool:
        """Whether it is a chain whose last parity feeds the first, which makes a ring."""
        return structure(self.family).is_closed

    @property
    def matrix(self) -> NDArray[np.uint8]:
        """The read-only (n, k) generator: row i makes drive i's block from the data blocks."""
        import numpy as np

        rows = b"".join(field.unpack(row, self.k) for row in self.rows)
        return np.frombuffer(rows, np.uint8).reshape(self.n, self.k)

    def index(self, drive: str) -> int:
        """Return the position of a drive, named in any letter case."""
        try:
            return self._positions[drive.upper()]
        except (KeyError, AttributeError):
            raise CodeError(f"{self} has no drive {drive!r}; it has {', '.join(self.drives)}") from None

    def encode(self, data: Any, out: NDArray[np.uint8] | None = None) -> NDArray[np.uint8]:
        """Return the (n − k, size) parity blocks of uint8 data of shape (k, size), in `out` if given."""
        return self._array_encoder.run(data, out)

    def decode(
        self, surviving: Mapping[str, Any], wanted: Iterable[str], out: NDArray[np.uint8] | None = None
    ) -> dict[str, NDArray[np.uint8]]:
        """Return the blocks of the `wanted` drives. Raise `Unrecoverable` if one cannot be decoded.

        With `out`, a uint8 array that has a row for each wanted drive in order, the blocks are its rows.
        """
        repeat, latest = kernel.quick_decoder(), self._latest_call
        if blocks := repeat(latest[0], surviving, wanted, out):
            return blocks
        names = (tuple(surviving), (wanted,) if isinstance(wanted, str) else tuple(wanted))
        decoder = self._decoders.get(names)
        if decoder is None:
            if len(self._decoders) >= _DECODERS_KEPT:
                self._decoders.clear()
            decoder = self._decoders[names] = _decoder(self, *names)
        latest[0] = decoder.call
        return repeat(decoder.call, surviving, names[1], out) or decoder.run(surviving, out)

    def survives(self, failed: Iterable[str]) -> bool:
        """Return whether all data can be decoded once these drives have failed."""
        lost = self.indices(failed)
        return len(field.Span(self.check_columns[index] for index in lost)) == len(lost)

    def repair_plan(
        self,
        failed: Iterable[str],
        wanted: Iterable[str] | None = None,
        *,
        racks: Iterable[Iterable[str]] | None = None,
    ) -> RepairPlan:
        """Return the way to remake `wanted` (by default, all that failed) with the fewest reads found.

        `racks` lists the drives of each rack. Each block is then remade in its own rack, and every other
        rack that helps sends one partial sum. Few such racks count for more than few reads.
        """
        lost = self.indices(failed)
        needed = lost if wanted is None else self.indices(wanted)
        return _plan(self, lost, needed, None if racks is None else self._racks(racks))

    def _racks(self, racks: Iterable[Iterable[str]]) -> Racks:
        found = tuple(map(self.indices, racks))
        counts = Counter(itertools.chain(*found))
        for index, drive in enumerate(self.drives):
            if counts[index] != 1:
                raise CodeError(
                    f"each drive of {self} must be in one rack, but {drive} is in {counts[index]}"
                )
        return found

    def indices(self, drives: Iterable[str]) -> tuple[int, ...]:
        """Return the positions of these drives, sorted and without repeats."""
        return tuple(sorted(set(map(self.index, [drives] if isinstance(drives, str) else drives))))

    @cached_property
    def rows(self) -> tuple[int, ...]:
        """The generator's rows, as `field` vectors."""
        return (*map(field.unit, range(self.k)), *map(field.pack, self.parity))

    @cached_property
    def check_columns(self) -> tuple[int, ...]:
        """The parity-check matrix's columns. A set of drives is fatal when its columns are dependent."""
        data = (field.pack(bytes(column)) for column in zip(*self.parity, strict=True))
        return (*data, *map(field.unit, range(len(self.parity))))

    @cached_property
    def checks(self) -> list[int]:
        """A low-weight basis of the parity checks, as `field` vectors over the drives."""
        return self._planner.checks

    @cached_property
    def encoder(self) -> Schedule:
        """The kernel's steps from the data blocks to the parities. It runs on any buffers, with no numpy."""
        return schedule(self.rows[self.k :], self.k)

    @cached_property
    def _planner(self) -> Planner:
        read_floor = self.k if self.proven_tolerance == self.n - self.k else self._locality
        return Planner(
            self.drives, self.rows, self.k, tuple(map(self.indices, self.local_groups)), read_floor
        )

    @property
    def _locality(self) -> int:
        """The R of a Tamo-Barg code, and 0 for any other."""
        return int(self.spec.rpartition(":")[2]) if structure(self.family).is_tamo_barg else 0

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.drives)}

    @cached_property
    def _array_encoder(self) -> Encoder:
        from codes.arrays import Encoder

        return Encoder(self.encoder, self.k)

    @cached_property
    def _latest_call(self) -> list[DecodeCall | None]:
        """Holds that of the last `decode`, since one loss is usually decoded over many stripes."""
        return [None]

    @cached_property
    def _decoders(self) -> dict[tuple[tuple[str, ...], tuple[str, ...]], Decoder]:
        """The decoders made so far, by the drive names that `decode` was given."""
        return {}


def _decoder(code: Code, surviving: tuple[str, ...], wanted: tuple[str, ...]) -> Decoder:
    from codes.arrays import DecodeCall, Decoder

    spellings = {code.drives[code.index(name)]: name for name in surviving}
    if len(spellings) < len(surviving):
        raise CodeError(f"the surviving blocks name a drive twice: {', '.join(surviving)}")
    drives = tuple(code.drives[index] for index in code.indices(wanted))
    plan = code.repair_plan(set(code.drives) - set(spellings), set(drives) - set(spellings))
    columns = {drive: column for column, drive in enumerate(spellings)}
    spread = plan._schedule.spread([columns[drive] for drive in plan.reads], len(columns))
    kept = tuple((drive, spellings[drive]) for drive in drives if drive in spellings)
    asked = tuple(dict.fromkeys(code.drives[code.index(name)] for name in wanted))
    rows = tuple(map(asked.index, plan.wanted))
    order = tuple(rows[row] for row in spread.order)
    call = None if kept else DecodeCall(surviving, wanted, spread.steps, plan.wanted, rows, order)
    return Decoder(spread, plan.wanted, kept, drives, asked, call)


@lru_cache(maxsize=4096)
def _plan(code: Code, lost: tuple[int, ...], wanted: tuple[int, ...], racks: Racks | None) -> RepairPlan:
    plan = code._planner.plan(lost, wanted, racks)
    if plan is None:
        names = ", ".join(code.drives[index] for index in lost)
        raise Unrecoverable(f"{code} cannot decode the wanted blocks without {names}")
    return plan
