"""Layouts map the log of data blocks onto drives. They only plan: they read and write no blocks."""

from collections.abc import Collection, Mapping

from entangle.drives.disk_space import DiskSpace
from entangle.format import features
from entangle.format.records import Commit
from entangle.layouts.base import Layout
from entangle.layouts.domain_spread import Domains
from entangle.layouts.partition import Partition
from entangle.layouts.placement import Placer
from entangle.layouts.striped import Striped

LAYOUTS: dict[str, type[Layout]] = {}


def register(layout: type[Layout]) -> None:
    """Make a layout known to `init`, and let arrays that use it be opened."""
    LAYOUTS[layout.name] = layout
    features.KNOWN.update(layout.features)


def layout_class(head: Commit) -> type[Layout]:
    """Return the layout of an array."""
    if head.layout not in LAYOUTS:
        raise features.NewerFormat("the array", f"has the layout {head.layout!r}")
    return LAYOUTS[head.layout]


def new_placer(
    head: Commit,
    usable: Collection[int],
    domains: Domains = (),
    disks: Mapping[int, DiskSpace] | None = None,
    unplaced: Collection[int] = (),
) -> Placer:
    """Return the placer of an array in which these members take writes."""
    return layout_class(head).placer(head)(head, usable, domains, disks or {}, unplaced)


def working_members(head: Commit) -> set[int]:
    """Return the members that every commit goes to."""
    return layout_class(head).working_members(head)


register(Striped)
register(Partition)
