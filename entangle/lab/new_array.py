"""`init`: make an array that suits its hardware, and say what it survives and what that costs in space."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from analysis.fatal_sets.codewords import Codeword, fatal_domains
from analysis.fatal_sets.counting import count_fatal
from analysis.hardware import Hardware
from analysis.hardware.description import as_hardware, with_defaults, with_names
from analysis.public import public
from codes import Code
from entangle.array import Array, create, home_of
from entangle.drives import Place
from entangle.format.records import Commit, load_code
from entangle.health.health import DriveHealth, exposures_of, hardware_of
from entangle.lab.array_hardware.aliases import match_aliases, refuse_unmatched
from entangle.lab.array_hardware.describe import other_aliases
from entangle.lab.array_hardware.roles import name_simulated, safest_roles
from entangle.lab.array_risk.domains import DomainStatus, domain_statuses
from entangle.lab.array_risk.hardware_model import as_seen, to_stored, with_real_reads, with_shared
from entangle.lab.disk_use import DiskUse, disk_use
from entangle.layouts import LAYOUTS
from entangle.reshape.init_options import initial_commit
from entangle.reshape.set_hardware import set_hardware
from entangle.results import Result
from entangle.state.failure_domains import find_shared, is_real
from entangle.state.home import Home


class NewArray(Result, frozen=True):
    """Any `tolerates` drives may fail, and each byte of data takes `overhead` bytes on the drives.

    `roles` has the drive's name for each path or alias that was given a role by the hardware.
    """

    code: str
    layout: str
    placement: str | None
    drives: tuple[DriveHealth, ...]
    tolerates: int
    overhead: float
    free_bytes: int | None
    domains: tuple[DomainStatus, ...]
    fatal_domains: tuple[str, ...]
    roles: dict[str, str]
    disk_use: DiskUse | None = None
    """Set if the disks are of unequal sizes."""


@public
def init(
    path: str | os.PathLike[str],
    code: str | Code | None = None,
    *,
    hardware: Hardware | str | os.PathLike[str] | None = None,
    drives: Sequence[Place] = (),
    **options: Any,
) -> NewArray:
    """Make an array as `entangle.create` does, with its `options`, and store the description of its hardware.

    Drives that the description does not name by their roles get those that make loss least likely. With no
    description they keep their order, unless another survives the loss of more of the disks that they share.
    """
    given, home, layout = as_hardware(hardware), Home(path), options.get("layout", "striped")
    places = [drives] if isinstance(drives, str | os.PathLike) else list(drives)
    shape = (options.get(name) for name in ("pool", "placement", "drive_size", "block_size"))
    head = initial_commit(code, layout, len(places), *shape)
    names, aliases = [member.name for member in head.members], {}
    # Roles are given out for full drives, since they stay for good.
    full = given if given.capacity_bytes else with_defaults(given, capacity_bytes=head.drive_bytes)
    if places:
        by_name = dict(zip(names, places, strict=True))
        paths = {name: home.drive(place).address for name, place in by_name.items()}
        matched = match_aliases(given, paths)
        refuse_unmatched(given, matched, paths, "the array")
        moved = _reordered(home, head, by_name, with_names(full, matched), matched, hardware is not None)
        matched = {alias: moved[name] for alias, name in matched.items()}
        places = [by_name[name] for name in sorted(names, key=lambda name: names.index(moved[name]))]
        roles = other_aliases(matched)
        if any(old != new for old, new in moved.items()):
            roles |= {paths[old]: new for old, new in moved.items() if new not in roles.values()}
    else:
        matched = match_aliases(given, dict.fromkeys(names, ""))
        matched = name_simulated(load_code(head.codes[0]), layout, names, full, matched)
        roles = other_aliases(matched)
        aliases = {name: alias for alias, name in roles.items()}
    description = to_stored(with_names(given, matched), aliases)
    array = create(path, code, drives=places, **options)
    if hardware is not None:
        set_hardware(home_of(array), description)
    return _describe(array, dict(sorted(roles.items(), key=lambda item: names.index(item[1]))))


def _reordered(
    home: Home,
    head: Commit,
    places: Mapping[str, Place],
    hardware: Hardware,
    matched: Mapping[str, str],
    described: bool,
) -> dict[str, str]:
    """Return, for the name that each drive has by its order, the name that it should have."""
    as_given = {name: name for name in places}
    drives = {name: home.drive(place) for name, place in places.items()}
    shared = find_shared(home, drives)
    if head.placement is not None or not (described or shared):
        return as_given
    code = load_code(head.codes[0])
    hardware = with_real_reads(with_shared(hardware, shared), any(is_real(home, d) for d in drives.values()))

    def fatal(roles: Mapping[str, str]) -> int:
        order = tuple(sorted(roles, key=lambda name: code.index(roles[name])))
        weakest = LAYOUTS[head.layout].weakest_code(code)
        return len(fatal_domains([Codeword(weakest, order, frozenset())], hardware))

    if not described and (not fatal(as_given) or all(len(each.drives) == code.n for each in shared)):
        return as_given
    pinned = {alias.upper() for alias in matched}
    stand_ins = {name: name if name in pinned else f"given as {name}" for name in places}
    chosen = safest_roles(code, head.layout, with_names(hardware, stand_ins), list(stand_ins.values()))
    roles = {name: chosen[stand_in] for name, stand_in in stand_ins.items()}
    return roles if described or fatal(roles) < fatal(as_given) else as_given


def _describe(array: Array, roles: dict[str, str]) -> NewArray:
    health = array.health()
    code = max((exposure.code for exposure in exposures_of(health)), key=lambda code: code.n)
    weakest, hardware = LAYOUTS[health.layout].weakest_code(code), as_seen(hardware_of(health))
    planned = [
        Codeword(weakest, each.drives, frozenset()) for each in exposures_of(health) if each.code == code
    ]
    fatal = fatal_domains(planned, hardware)
    tolerates = count_fatal(code).count(0) - 1
    return NewArray(
        health.code,
        health.layout,
        health.placement,
        health.drives,
        tolerates,
        code.n / code.k,
        health.free_bytes,
        domain_statuses(hardware, fatal),
        fatal,
        roles,
        disk_use(array, health, code.n / code.k, tolerates),
    )
