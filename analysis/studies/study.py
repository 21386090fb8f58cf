"""The input and the result of a study. Each study's module has `run(request) -> Study`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from analysis.runs import Progress
from codes.short_repr import ShortRepr

Verdict = Literal["agrees", "differs", "inconclusive"]


def verdict(holds: bool) -> Verdict:
    """Return the verdict on a claim that is either borne out or not."""
    return "agrees" if holds else "differs"


class AppendCost(NamedTuple):
    """The blocks read and written to append one block to a chain's `pair` of drives, counted from 1."""

    pair: int
    reads: float
    writes: float


MeasureAppends = Callable[[], Sequence[AppendCost]]
"""Appends to a real chain. It comes from the store, which the analysis does not import."""


@dataclass(frozen=True)
class Request:
    """Figures go into the existing folder `out`, as PNG files whose names start with the study's."""

    out: Path
    seed: int
    trace: Path | None
    progress: Progress
    effort: float = 1.0
    """Scales the simulations' iterations; tests turn it down."""
    measure_appends: MeasureAppends | None = None


@dataclass(frozen=True)
class Claim:
    """A published statement beside our value. The verdict is computed from the two.

    `published` holds only what the paper says. `assumption` is whatever the verdict rests on that we chose.
    """

    claim: str
    published: str
    computed: str
    verdict: Verdict
    note: str = ""
    assumption: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure on disk."""

    path: Path
    caption: str


@dataclass(frozen=True, repr=False)
class Study(ShortRepr):
    """One paper's figures and claims. `source` cites it by authors and title.

    `remarks` get no verdict: they are assumptions behind all the claims, limits that the authors state
    themselves, and findings about things that they do not claim.
    """

    name: str
    title: str
    source: str
    claims: tuple[Claim, ...]
    figures: tuple[Picture, ...]
    remarks: tuple[str, ...] = ()
