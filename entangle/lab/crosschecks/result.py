"""What `crosscheck` reports."""

from dataclasses import dataclass

from analysis.fatal_sets.errata import Erratum
from analysis.public import ShortRepr

Value = int | float | tuple[int, ...]


@dataclass(frozen=True)
class Check:
    """One figure, worked out in two ways. `tolerance` says how close the two must be, and why."""

    name: str
    left: Value
    right: Value
    agree: bool
    tolerance: str


@dataclass(frozen=True, repr=False)
class Crosscheck(ShortRepr):
    """`agree` holds if every check does. `skipped` names the checks that could not be made, and why."""

    code: str
    mttf_hours: float
    mttr_hours: float
    agree: bool
    checks: tuple[Check, ...]
    errata: tuple[Erratum, ...]
    skipped: tuple[str, ...]
    seed: int


def equal(name: str, left: Value, right: Value) -> Check:
    """Return a check that allows no difference."""
    return Check(name, left, right, left == right, "exact")
