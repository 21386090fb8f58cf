"""The one type behind every family."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from codes import field, repair
from codes.errors import CodeError, Unrecoverable
from codes.repair import RepairPlan
from codes.schedule import Schedule, schedule

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from codes.arrays import Decoder, Encoder

_DECODERS_KEPT = 256


@dataclass(frozen=True, repr=False)
class Code:
    """A systematic linear code over GF(2^8). Make one with `parse` or `from_matrix`.

    The first `k` drives hold the data, and `parity` has a row of `k` factors for each of the others.
    """

    spec: str
    drives: tuple[str, ...]
    k: int
    parity: tuple[bytes, ...]

    def __repr__(self) -> str:
        return f"<Code {self.spec}>"

    def __str__(self) -> str:
        return self.spec

    @property
    def n(self) -> int:
        """The number of drives."""
        return len(self.drives)

    @property
    def family(self) -> str:
        """The spec up to its colon, such as `closed` or `rs`."""
        return self.spec.partition(":")[0]

    @property
    def matrix(self) -> NDArray[np.uint8]:
        """The read-only (n, k) generator: row i makes drive i's block from the data blocks."""
        import numpy as np

        rows = b"".join(field.unpack(row, self.k) for row in self._rows)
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

    def decode(self, surviving: Mapping[str, Any], wanted: Iterable[str]) -> dict[str, NDArray[np.uint8]]:
        """Return the blocks of the `wanted` drives. Raise `Unrecoverable` if `surviving` leaves one open."""
        call = (tuple(surviving), (wanted,) if isinstance(wanted, str) else tuple(wanted))
        decoder = self._decoders.get(call)
        if decoder is None:
            if len(self._decoders) >= _DECODERS_KEPT:
                self._decoders.clear()
            decoder = self._decoders[call] = _decoder(self, *call)
        return decoder.run(surviving)

    def survives(self, failed: Iterable[str]) -> bool:
        """Return whether all data can be decoded once these drives have failed."""
        lost = self._indices(failed)
        return len(field.Span(self._check_columns[index] for index in lost)) == len(lost)

    def repair_plan(self, failed: Iterable[str], wanted: Iterable[str] | None = None) -> RepairPlan:
        """Return the cheapest known way to remake `wanted` (by default, all that failed)."""
        lost = self._indices(failed)
        return _plan(self, lost, lost if wanted is None else self._indices(wanted))

    def _indices(self, drives: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted(set(map(self.index, [drives] if isinstance(drives, str) else drives))))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.drives)}

    @cached_property
    def _rows(self) -> tuple[int, ...]:
        """The generator's rows, as `field` vectors."""
        return (*map(field.unit, range(self.k)), *map(field.pack, self.parity))

    @cached_property
    def _check_columns(self) -> tuple[int, ...]:
        """The parity-check matrix's columns. A set of drives is fatal when its columns are dependent."""
        data = (field.pack(bytes(column)) for column in zip(*self.parity, strict=True))
        return (*data, *map(field.unit, range(len(self.parity))))

    @cached_property
    def _checks(self) -> list[int]:
        """A light basis of the parity checks, as `field` vectors over the drives."""
        return repair.sparse_checks(self._rows, self.k)

    @cached_property
    def _encoder(self) -> Schedule:
        return schedule(self._rows[self.k :], self.k)

    @cached_property
    def _array_encoder(self) -> Encoder:
        from codes.arrays import Encoder

        return Encoder(self._encoder, self.k)

    @cached_property
    def _decoders(self) -> dict[tuple[tuple[str, ...], tuple[str, ...]], Decoder]:
        """By the names given to `decode`. A cache keyed by code would hash the matrix on every call."""
        return {}


def _decoder(code: Code, surviving: tuple[str, ...], wanted: tuple[str, ...]) -> Decoder:
    from codes.arrays import Decoder

    spellings = {code.drives[code.index(name)]: name for name in surviving}
    if len(spellings) < len(surviving):
        raise CodeError(f"the surviving blocks name a drive twice: {', '.join(surviving)}")
    drives = tuple(code.drives[index] for index in code._indices(wanted))
    plan = code.repair_plan(set(code.drives) - set(spellings), set(drives) - set(spellings))
    columns = {drive: column for column, drive in enumerate(spellings)}
    spread = plan._schedule.spread([columns[drive] for drive in plan.reads], len(columns))
    kept = tuple((drive, spellings[drive]) for drive in drives if drive in spellings)
    return Decoder(spread, plan.wanted, kept, drives)


@lru_cache(maxsize=4096)
def _plan(code: Code, lost: tuple[int, ...], wanted: tuple[int, ...]) -> RepairPlan:
    # Early drives are favoured, so a wanted block that survives is simply read.
    alive = [index for index in dict.fromkeys([*wanted, *range(code.n)]) if index not in lost]
    if code.family == "rs":  # Any k blocks serve and no fewer do, so there is nothing to search for.
        reads = repair.needed(code._rows, alive, wanted)
    else:
        reads = repair.fewest_reads(code._rows, code._checks, alive, wanted)
    recipes = None if reads is None else repair.express(code._rows, reads, wanted)
    if reads is None or recipes is None:
        names = ", ".join(code.drives[index] for index in lost)
        raise Unrecoverable(f"{code} cannot decode the wanted blocks without {names}")
    return RepairPlan(
        tuple(code.drives[index] for index in wanted),
        tuple(code.drives[index] for index in reads),
        schedule(recipes, len(reads)),
    )
