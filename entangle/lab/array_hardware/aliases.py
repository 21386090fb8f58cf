"""Find which of an array's drives each alias of a hardware file means."""

import os
from collections.abc import Mapping
from contextlib import suppress

from analysis.errors import AnalysisError
from analysis.hardware import Hardware
from analysis.hardware.aliases import unknown_drive
from analysis.hardware.description import aliases_of
from entangle.drives.s3.address import parse_address
from entangle.errors import BadArgument


def match_aliases(
    hardware: Hardware, paths: Mapping[str, str], known: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Return the drive's name for each alias that means one. `paths` and `known` aliases are by name.

    An alias is a drive's name, an alias known already, its path or URL, a folder above it (such as its mount
    point), or one part of its path. The last two must fit one drive only.
    """
    places = {name: _spellings(path) for name, path in paths.items() if path}
    by_alias = {alias.lower(): name for name, alias in (known or {}).items()}
    names = {}
    for alias in aliases_of(hardware):
        if alias.upper() in paths or alias.lower() in by_alias:
            names[alias] = alias.upper() if alias.upper() in paths else by_alias[alias.lower()]
        elif found := _drives_at(alias, places):
            if len(found) > 1:
                raise AnalysisError(
                    f"{alias!r} fits {len(found)} drives. Give a whole path, such as {paths[found[0]]}"
                )
            names[alias] = found[0]
    return names


def _spellings(place: str) -> set[str]:
    """Return the forms in which two spellings of a path or URL compare equal. Each ends in a slash."""
    if "://" not in place:
        path = os.path.abspath(os.path.expanduser(place))
        return {each.rstrip("/") + "/" for each in (path, os.path.realpath(path))}
    with suppress(BadArgument):
        place = str(parse_address(place))
    return {place.rstrip("/") + "/", place.partition("?")[0].rstrip("/") + "/"}


def _drives_at(alias: str, places: Mapping[str, set[str]]) -> list[str]:
    given = _spellings(alias)
    if "?" in alias:  # The options of a URL tell two servers apart.
        given = {each for each in given if "?" in each}
    tests = (
        given.__contains__,
        lambda path: path.startswith(tuple(given)),
        lambda path: not os.path.isabs(alias) and f"/{alias.strip('/')}/" in path,
    )
    matches = ([name for name, paths in places.items() if any(map(test, paths))] for test in tests)
    return next(filter(None, matches), [])


def refuse_unmatched(
    hardware: Hardware, names: Mapping[str, str], paths: Mapping[str, str], owner: str
) -> None:
    """Raise for the first alias that is not in `names`, and suggest the drive that it may mean."""
    for alias in aliases_of(hardware):
        if alias not in names:
            raise unknown_drive(alias, [*filter(None, paths.values() if "/" in alias else paths)], owner)
