"""What is on record of a disk's health."""

from typing import Annotated, Literal, get_args

from msgspec import Meta

from entangle.format.records import Stored

Verdict = Literal["none", "unknown", "watch", "replace"]
"""From the best to the worst."""
WATCH_AFR, REPLACE_AFR = 0.10, 0.45


class Diagnosis(Stored, frozen=True, array_like=True):
    """A `verdict` on a disk, its `reasons`, and the annual failure rate that it has at least."""

    verdict: Verdict
    reasons: tuple[str, ...]
    least_afr: Annotated[float, Meta(ge=0, le=1)] = 0.0
    day: Annotated[int, Meta(ge=0, le=2_000_000)] | None = None
    """When its report was made, in whole days since 1970; None if that is not known."""

    @property
    def rank(self) -> tuple[int, float]:
        """The worse the disk, the higher."""
        return get_args(Verdict).index(self.verdict), self.least_afr


def unknown(reason: str) -> Diagnosis:
    """Return the diagnosis of a disk of which nothing could be learned."""
    return Diagnosis("unknown", (reason,))
