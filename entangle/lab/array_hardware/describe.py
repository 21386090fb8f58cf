"""`hardware`: store the description of an array's hardware, or read it back."""

import os
from collections.abc import Mapping
from typing import Any

from analysis.hardware import Hardware
from analysis.hardware.description import as_hardware, labels_of, relabelled
from analysis.hardware.file import to_document
from entangle.array import Array, home_of
from entangle.health.health import exposures_of, hardware_of
from entangle.lab.array_hardware.hardware_labels import match_hardware_labels, refuse_unmatched
from entangle.lab.array_hardware.roles import name_simulated
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_risk.domains import DomainStatus, domain_statuses
from entangle.lab.array_risk.hardware_model import from_stored, to_stored
from entangle.reshape.set_hardware import set_hardware
from entangle.results import Result


class ArrayHardware(Result, frozen=True):
    """`description` has the keys and values of the stored file, with the drives by their names in the array.

    `domains` also has the disks and servers that drives are seen to share. `roles` has the drive's name for
    each other label of the file.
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
        names = match_hardware_labels(given, paths, known.description.labels)
        labels = known.description.labels
        if not known.real and len(names) < len(labels_of(given)):
            code = max((each.code for each in exposures_of(health)), key=lambda code: code.n)
            matched, names = names, name_simulated(code, health.layout, list(paths), given, names)
            labels = labels | {name: label for label, name in names.items() if label not in matched}
        refuse_unmatched(given, names, paths, home_of(array).shown)
        set_hardware(home_of(array), to_stored(relabelled(given, names), labels if names else {}))
        health, roles = array.health(), other_labels(names)
    model = ArrayModel.of(health)
    return ArrayHardware(
        to_document(from_stored(hardware_of(health).description)),
        domain_statuses(model.hardware, model.fatal_domains),
        model.fatal_domains,
        roles or {label: name for name, label in hardware_of(health).description.labels.items()},
    )


def other_labels(names: Mapping[str, str]) -> dict[str, str]:
    """Return the labels that are not just a drive's name."""
    return {label: name for label, name in names.items() if label.upper() != name}
