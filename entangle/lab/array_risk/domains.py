"""An array's failure domains, as commands report them."""

from collections.abc import Collection

from msgspec import Struct

from analysis.hardware import Hardware


class DomainStatus(Struct, frozen=True):
    """Drives that can fail together. `afr` is None if unknown. If `fatal`, their loss destroys data."""

    name: str
    drives: tuple[str, ...]
    afr: float | None
    fatal: bool


def domain_statuses(hardware: Hardware, fatal: Collection[str]) -> tuple[DomainStatus, ...]:
    """Return each of the hardware's domains."""
    return tuple(
        DomainStatus(name, each.drives, each.afr, name in fatal) for name, each in hardware.domains.items()
    )
