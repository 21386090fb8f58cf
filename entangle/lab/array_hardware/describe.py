"""`hardware`: store the description of an array's hardware, or read it back."""

import os
from collections.abc import Mapping
from typing import Any

from analysis.hardware import Hardware
from analysis.hardware.description import aliases_of, as_hardware, with_names
from analysis.hardware.file import to_document
from entangle.array import Array, home_of
from entangle.health.health import exposures_of, hardware_of
from entangle.lab.array_hardware.aliases import match_aliases, refuse_unmatched
from entangle.lab.array_hardware.roles import name_simulated
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_risk.domains import DomainStatus, domain_statuses
from entangle.lab.array_risk.hardware_model import from_stored, to_stored
from entangle.reshape.set_hardware import set_hardware
from entangle.results import Result


class ArrayHardware(Result, frozen=True):
    """`description` has the keys and values of the stored file, with the drives by their names in the array.

    `domains` also has the disks and servers that drives are seen to share. `roles` has the drive's name for
    each other alias of the file.
    """

    description: dict[str, Any]
    domains: tuple[DomainStatus, ...]
    fatal_domains: tuple[str, ...]
    roles: dict[str, str]


def hardware(array: Array, hardware: Hardware | str | os.PathLike[str] | None = None) -> ArrayHardware:
    """Return what an array knows of its hardware. Given a `Hardware` or its file, store that first.

    It replaces the whole description. No data moves and no drive changes its role, but a declustered pool
    places new data by it.
    """
    health, roles = array.health(), {}
    if hardware is not None:
        given, known = as_hardware(hardware), hardware_of(health)
        paths = {drive.name: drive.path for drive in health.drives}
        names = match_aliases(given, paths, known.description.aliases)
        aliases = known.description.aliases
        if not known.real and len(names) < len(aliases_of(given)):
            code = max((each.code for each in exposures_of(health)), key=lambda code: code.n)
            matched, names = names, name_simulated(code, health.layout, list(paths), given, names)
            aliases = aliases | {name: alias for alias, name in names.items() if alias not in matched}
        refuse_unmatched(given, names, paths, home_of(array).shown)
        set_hardware(home_of(array), to_stored(with_names(given, names), aliases if names else {}))
        health, roles = array.health(), other_aliases(names)
    model = ArrayModel.of(health)
    return ArrayHardware(
        to_document(from_stored(hardware_of(health).description)),
        domain_statuses(model.hardware, model.fatal_domains),
        model.fatal_domains,
        roles or {alias: name for name, alias in hardware_of(health).description.aliases.items()},
    )


def other_aliases(names: Mapping[str, str]) -> dict[str, str]:
    """Return the aliases that are not just a drive's name."""
    return {alias: name for alias, name in names.items() if alias.upper() != name}
