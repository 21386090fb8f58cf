"""Find which of an array's drives each label of a hardware file means."""

import os
from collections.abc import Mapping
from contextlib import suppress

from analysis.errors import AnalysisError
from analysis.hardware import Hardware
from analysis.hardware.description import labels_of
from analysis.hardware.labels import unknown_drive
from entangle.drives.s3.address import parse_address
from entangle.errors import BadArgument


def match_hardware_labels(
    hardware: Hardware, paths: Mapping[str, str], known: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Return the drive's name for each label that means one. `paths` and `known` labels are by name.

    A label is a drive's name, a label known already, its path or URL, a folder above it (such as its mount
    point), or one part of its path. The last two must fit one drive only.
    """
    places = {name: _spellings(path) for name, path in paths.items() if path}
    by_label = {label.lower(): name for name, label in (known or {}).items()}
    names = {}
    for label in labels_of(hardware):
        if label.upper() in paths or label.lower() in by_label:
            names[label] = label.upper() if label.upper() in paths else by_label[label.lower()]
        elif found := _drives_at(label, places):
            if len(found) > 1:
                raise AnalysisError(
                    f"{label!r} fits {len(found)} drives. Give a whole path, such as {paths[found[0]]}"
                )
            names[label] = found[0]
    return names


def _spellings(place: str) -> set[str]:
    """Return the forms in which two spellings of a path or URL compare equal. Each ends in a slash."""
    if "://" not in place:
        path = os.path.abspath(os.path.expanduser(place))
        return {each.rstrip("/") + "/" for each in (path, os.path.realpath(path))}
    with suppress(BadArgument):
        place = str(parse_address(place))
    return {place.rstrip("/") + "/", place.partition("?")[0].rstrip("/") + "/"}


def _drives_at(label: str, places: Mapping[str, set[str]]) -> list[str]:
    given = _spellings(label)
    if "?" in label:  # The options of a URL tell two servers apart.
        given = {each for each in given if "?" in each}
    tests = (
        given.__contains__,
        lambda path: path.startswith(tuple(given)),
        lambda path: not os.path.isabs(label) and f"/{label.strip('/')}/" in path,
    )
    matches = ([name for name, paths in places.items() if any(map(test, paths))] for test in tests)
    return next(filter(None, matches), [])


def refuse_unmatched(
    hardware: Hardware, names: Mapping[str, str], paths: Mapping[str, str], owner: str
) -> None:
    """Raise for the first label that is not in `names`, and suggest the drive that it may mean."""
    for label in labels_of(hardware):
        if label not in names:
            raise unknown_drive(label, [*filter(None, paths.values() if "/" in label else paths)], owner)
