"""Codewords on hardware, as arrays: the units that fail, and the roles that each erases in each codeword.

A unit is a drive, a domain, or present damage, which starts down and never fails again. A set of roles is a
bit mask, in which bit i stands for the code's i-th role.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from analysis.fatal_sets.decision_diagram import Array, Diagram, diagram_of
from analysis.hardware.description import bad_block_probability, rates_of
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import System
from codes import Code

_CODEWORDS_IN_A_BATCH = 512
_MAX_DAMAGE_UNITS = 4
"""Each doubles the states. With more damaged drives, all damage stays until the last is mended."""

_HOPELESS = 1 - 1e-9
"""If bad blocks alone cost this share of the stripes, rounding hides the rest, and any erasure is fatal."""


@dataclass(frozen=True)
class Unit:
    """Something that erases the blocks on `drives` while it is down. Its rates are per hour."""

    kind: Literal["drive", "domain", "damage"]
    name: str
    drives: tuple[str, ...]
    failure_rate: float
    repair_rate: float


@dataclass(frozen=True)
class AlikeCodewords:
    """Codewords of one code, in which each role has the same chance of a `bad` block.

    `masks[unit, codeword]` is what the unit erases. `shares` are each codeword's part of all the data.
    """

    code: Code
    bad: Array
    masks: Array
    stripes: Array
    shares: Array

    @property
    def diagram(self) -> Diagram:
        """The code's decision diagram."""
        return diagram_of(self.code)

    def bits(self, masks: Array) -> Array:
        """Return whether each role (the first axis) is in each mask."""
        width = -(-self.code.n // 8)
        if masks.dtype == object:  # Over 64 roles, a mask is a Python int.
            packed = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks.flat), np.uint8)
        else:
            packed = masks.astype("<u8").reshape(-1, 1).view(np.uint8)[:, :width]
        bits = np.unpackbits(packed.reshape(masks.size, width), axis=1, count=self.code.n, bitorder="little")
        return np.ascontiguousarray(bits.T).reshape(self.code.n, *masks.shape).view(bool)

    @cached_property
    def _lost_at_start(self) -> float:
        return float(self.diagram.loss(self.bad[:, None])[0]) if self.bad.any() else 0.0

    @property
    def exact(self) -> bool:
        """Whether `stripe_loss` is the true chance, and no bound."""
        return self.diagram.exact and self._lost_at_start < _HOPELESS

    def stripe_loss(self, erased: Array) -> Array:
        """Return the chance that `erased[role, case, ...]` and bad blocks cost a stripe that was whole."""
        if self._lost_at_start >= _HOPELESS:
            return np.asarray(1 - (1 - erased).prod(axis=0))
        bad = self.bad.reshape(-1, *[1] * (erased.ndim - 1))
        lost = self.diagram.loss(erased + (1 - erased) * bad)
        return (lost - self._lost_at_start) / (1 - self._lost_at_start)


class Units:
    """A system's `units` and `batches`."""

    def __init__(self, system: System) -> None:
        stripes, hardware, defaults = system.stripes, system.hardware, rates_of(system.hardware)
        self.hours = system.hours
        names = dict.fromkeys(drive for each in stripes for drive in each.drives)
        rates = {name: system.rates[name] for name in names}
        repair = {name: 1 / (each.mttr_hours or 0) for name, each in rates.items()}
        units = [Unit("drive", name, (name,), _hourly(rates[name].afr), repair[name]) for name in names]
        for name, domain in hardware.domains.items():
            if drives := tuple(drive for drive in domain.drives if drive in names):
                repair_hours = domain.mttr_hours or defaults.mttr_hours or 0
                units.append(Unit("domain", name, drives, _hourly(domain.afr), 1 / repair_hours))
        damaged = {drive for each in stripes if each.erased for drive in each.erased_drives}
        self.units = [unit for unit in units if unit.failure_rate] + _damage(sorted(damaged), repair)
        bad = {
            name: bad_block_probability(each, system.block_bytes, self.hours) for name, each in rates.items()
        }
        self.batches = list(self._batches(system, bad))
        self.exact = len(damaged) <= _MAX_DAMAGE_UNITS and all(each.exact for each in self.batches)
        self.failure_rates = np.array([unit.failure_rate for unit in self.units])
        self.repair_rates = np.array([unit.repair_rate for unit in self.units])

    def of_kind(self, kind: str) -> Array:
        """Return whether each unit is of this kind."""
        return np.array([unit.kind == kind for unit in self.units], bool)

    @cached_property
    def starts_down(self) -> Array:
        """Whether each unit is down at the start."""
        return self.of_kind("damage")

    def down_at(self, times: Array) -> Array:
        """Return each unit's chance to be down (the first axis) at each time."""
        settling = (self.failure_rates + self.repair_rates)[:, None]
        settled = self.failure_rates[:, None] / settling * -np.expm1(-settling * times)
        return np.asarray(settled + self.starts_down[:, None] * np.exp(-settling * times))

    def _batches(self, system: System, bad: Mapping[str, float]) -> Iterable[AlikeCodewords]:
        place = {drive: number for number, drive in enumerate(bad)}
        covers = np.zeros((len(self.units), len(place)), bool)
        for number, unit in enumerate(self.units):
            covers[number, [place[drive] for drive in unit.drives]] = True
        alike = defaultdict(list)
        for each in system.stripes:
            alike[each.code, tuple(map(bad.__getitem__, each.drives))].append(each)
        for (code, chances), codewords in alike.items():
            kind = np.min_scalar_type(2**code.n - 1)
            for first in range(0, len(codewords), _CODEWORDS_IN_A_BATCH):
                batch = codewords[first : first + _CODEWORDS_IN_A_BATCH]
                drives = np.array([[place[drive] for drive in each.drives] for each in batch])
                masks = np.zeros((len(self.units), len(batch)), kind)
                for role in range(code.n):
                    masks |= covers[:, drives[:, role]].astype(np.uint8).astype(kind) << role
                erased = [sum(1 << code.index(role) for role in each.erased) for each in batch]
                masks[self.starts_down] &= np.array(erased, kind)
                counts = np.array([system.stripes[each] for each in batch], float)
                shares = np.array([system.data_shares[each] for each in batch])
                yield AlikeCodewords(code, np.array(chances), masks, counts, shares)


def _hourly(afr: float | None) -> float:
    return (afr or 0.0) / HOURS_PER_YEAR


def _damage(drives: list[str], repair: Mapping[str, float]) -> list[Unit]:
    if len(drives) <= _MAX_DAMAGE_UNITS:
        return [Unit("damage", drive, (drive,), 0.0, repair[drive]) for drive in drives]
    # The last of n repairs ends after 1 + 1/2 + … + 1/n repair times, on average.
    waits = sum(1 / waiting for waiting in range(1, len(drives) + 1))
    return [Unit("damage", "", tuple(drives), 0.0, min(map(repair.__getitem__, drives)) / waits)]
