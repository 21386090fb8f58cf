"""What `crosscheck` reports."""

from dataclasses import dataclass

from analysis.fatal_sets.errata import Erratum
from codes.short_repr import ShortRepr

Value = int | float | tuple[int, ...]

LEFT_OUT = 2e-3
"""Twice what the states that the exact chain leaves out may add to its result."""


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


def near(name: str, left: float, right: float, share: float, why: str) -> Check:
    """Return a check that allows either side to be larger by `share`."""
    return Check(
        name, left, right, max(left, right) <= min(left, right) * (1 + share), f"{allowed(share)}: {why}"
    )


def allowed(share: float) -> str:
    """Return a relative tolerance in words."""
    return f"{100 * share:.2g}%" if share < 0.99 else f"a factor of {1 + share:.3g}"
