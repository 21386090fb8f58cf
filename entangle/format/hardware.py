"""The description of an array's hardware, as its catalog holds it. None leaves a figure to the defaults."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Self

from msgspec import Meta, field
from msgspec.structs import replace

from entangle.format.records import Count, Stored

_Figure = Annotated[float, Meta(ge=0)]


class Rates(Stored, frozen=True, omit_defaults=True):
    """What is known of a drive: failures a year, errors for each bit read, and bad blocks a TB and year."""

    afr: _Figure | None = None
    mttr_hours: _Figure | None = None
    capacity_bytes: Count | None = None
    bit_error: _Figure | None = None
    rot: _Figure | None = None
    scrub_hours: _Figure | None = None
    bandwidth_bytes_per_second: _Figure | None = None
    network_bytes_per_second: _Figure | None = None
    detect_hours: _Figure | None = None


class Domain(Stored, frozen=True, omit_defaults=True):
    """Drives that can all fail from one cause, such as a site, a host or a batch."""

    name: str
    drives: tuple[str, ...]
    afr: _Figure | None = None
    mttr_hours: _Figure | None = None


class Description(Stored, frozen=True, omit_defaults=True):
    """`defaults` hold for every drive, except where `drives` says otherwise.

    The catalog names a member by `member_key`, since `convert` changes names. Elsewhere it has its name.
    """

    defaults: Rates = Rates()
    drives: dict[str, Rates] = field(default_factory=dict)
    domains: tuple[Domain, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict, name="labels")
    """What the user's file called a drive, where that was neither its name nor its path."""
    unplaced: tuple[str, ...] = ()
    """The drives that were added or moved since the domains were described, and so may be in any of them."""

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Rename the drives. Those with no new name go, as do the domains that this empties."""
        domains = (
            replace(domain, drives=tuple(names[drive] for drive in domain.drives if drive in names))
            for domain in self.domains
        )
        return replace(
            self,
            drives={names[drive]: rates for drive, rates in self.drives.items() if drive in names},
            aliases={names[drive]: alias for drive, alias in self.aliases.items() if drive in names},
            domains=tuple(domain for domain in domains if domain.drives),
            unplaced=tuple(names[drive] for drive in self.unplaced if drive in names),
        )

    def with_unplaced(self, members: Iterable[int]) -> Self:
        """Take note of drives that are new or have moved. Without domains, their places do not matter."""
        unplaced = {*self.unplaced, *map(member_key, members)} if self.domains else ()
        return replace(self, unplaced=tuple(sorted(unplaced)))


def member_key(member: int) -> str:
    """Return what a stored description calls the member with this identity."""
    return f"{member:016x}"
