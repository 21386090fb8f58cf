"""What a new array's code survives and costs."""

from msgspec import Struct

from analysis.markov.degraded import margin
from entangle.array import Array
from entangle.upkeep.health import DriveHealth


class Profile(Struct, frozen=True):
    """Any `tolerates` drives may fail, and each byte of data takes `overhead` bytes on the drives."""

    code: str
    layout: str
    placement: str | None
    drives: tuple[DriveHealth, ...]
    tolerates: int
    overhead: float
    free_bytes: int | None


def profile(array: Array) -> Profile:
    """Describe an array that holds nothing yet."""
    health = array.health()
    code = max((exposure.code for exposure in health._exposures), key=lambda code: code.n)
    tolerates = margin(code, first=1).tolerates
    return Profile(
        health.code,
        health.layout,
        health.placement,
        health.drives,
        tolerates,
        code.n / code.k,
        health.free_bytes,
    )
