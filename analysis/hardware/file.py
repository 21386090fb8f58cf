"""The hardware file: from TOML as people type it to the arguments of `Hardware`, and back."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from analysis import quantities
from analysis.errors import AnalysisError


def _afr(value: Any) -> float:
    afr = quantities.fraction(value)
    if afr >= 1 and "%" not in str(value):
        raise AnalysisError(f'{value} would be {100 * afr:g}% a year; write "{afr:g}%" or "{100 * afr:g}%"')
    return afr


def _afr_from_mttf(value: Any) -> float:
    if not (hours := _hours_or_never(value)):
        raise AnalysisError("it must be above 0")
    return quantities.HOURS_PER_YEAR / hours


def _hours_or_never(value: Any) -> float:
    return math.inf if str(value).strip().lower() in ("never", "inf") else quantities.hours(value)


def _capacity(value: Any) -> int:
    if (size := quantities.size_bytes(value)) < 1000:
        raise AnalysisError(f'{value!r} would be {size} bytes; give a unit, as in "20TB"')
    return size


def _speed(value: Any) -> float:
    if (rate := quantities.bytes_per_second(value)) < 10_000:
        raise AnalysisError(f'{value!r} would be {rate:g} bytes a second; give a unit, as in "200MB/s"')
    return rate


def _bit_error(value: Any) -> float:
    if (rate := quantities.fraction(value)) > 1e6:
        raise AnalysisError(f"it is errors for each bit: write one in {rate:g} as {1 / rate:g}")
    return rate


def _aliases(value: Any) -> tuple[str, ...]:
    items = re.split(r"[,;]", value) if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str | int) for item in items):
        raise AnalysisError(f'{value!r} is not a list of names, such as ["D1", "D2"]')
    aliases = tuple(alias for item in items if (alias := str(item).strip()))
    for alias, times in Counter(aliases).items():
        if times > 1:
            raise AnalysisError(f"{alias!r} is listed twice")
    return aliases


_Keys = Mapping[str, tuple[str, Callable[[Any], Any]]]
"""For each key of a table, the argument that it sets and the function that reads its value."""

_RATES: _Keys = {
    "afr": ("afr", _afr),
    "mttf": ("afr", _afr_from_mttf),
    "mttr": ("mttr_hours", quantities.hours),
}
_DOMAIN: _Keys = {"drives": ("drives", _aliases), **_RATES}
_DRIVE: _Keys = {
    **_RATES,
    "capacity": ("capacity_bytes", _capacity),
    "bit_error": ("bit_error", _bit_error),
    "rot": ("rot", quantities.fraction),
    "scrub": ("scrub_hours", _hours_or_never),
    "bandwidth": ("bandwidth_bytes_per_second", _speed),
    "network": ("network_bytes_per_second", _speed),
    "detect": ("detect_hours", quantities.hours),
}
_SECTIONS = {"drives": _DRIVE, "domains": _DOMAIN}
_OTHER_WORDS = {
    **dict.fromkeys(("ber", "ure", "uber", "error_rate", "sector_errors"), "bit_error"),
    **dict.fromkeys(("repair", "rebuild", "repair_time"), "mttr"),
    **dict.fromkeys(("sites", "hosts", "racks", "groups"), "domains"),
    **dict.fromkeys(("disks", "members"), "drives"),
    **dict.fromkeys(("speed", "throughput"), "bandwidth"),
    "size": "capacity",
    "mtbf": "mttf",
    "failure_rate": "afr",
    "bit_rot": "rot",
}


def load(path: Path) -> dict[str, Any]:
    """Return the file's TOML document."""
    from analysis.toml_files import read_toml

    return read_toml(path, example='afr = "2%"')


def to_arguments(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Hardware` that a document sets."""
    sections = {name: (name, _section_reader(name)) for name in _SECTIONS}
    return _read_table(document, {**_DRIVE, **sections})


def _section_reader(section: str) -> Callable[[Any], dict[str, Any]]:
    def read(tables: Any) -> dict[str, Any]:
        if not isinstance(tables, Mapping) or not all(isinstance(each, Mapping) for each in tables.values()):
            raise AnalysisError(f"each needs a table of its own, under a heading such as [{section}.NAME]")
        records = {}
        for name, table in tables.items():
            try:
                records[name.strip()] = _read_table(table, _SECTIONS[section])
                if section == "domains" and "drives" not in records[name.strip()]:
                    raise AnalysisError('it names no drives; add a line such as drives = ["D1", "D2"]')
            except AnalysisError as error:
                raise AnalysisError(f"{name!r}: {error}") from None
        return records

    return read


def _read_table(table: Mapping[str, Any], keys: _Keys) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for written, value in table.items():
        key = re.sub(r"[-\s]+", "_", written.strip().lower())
        if key not in keys:
            raise AnalysisError(f"unknown key {written!r}; {_advice(key, value, keys)}")
        argument, read = keys[key]
        try:
            found = read(value)
        except AnalysisError as error:
            raise AnalysisError(f"{key}: {error}") from None
        if argument not in arguments:
            arguments[argument] = found
        elif isinstance(found, dict) and not found.keys() & arguments[argument].keys():
            arguments[argument] |= found  # One section, in two letter cases.
        else:
            raise AnalysisError("give afr or mttf, once" if argument == "afr" else f"{key} is set twice")
    return arguments


def _advice(key: str, value: Any, keys: Collection[str]) -> str:
    import difflib

    if key in _DRIVE:
        return "it belongs to a drive, or above the first heading, where it holds for every drive"
    if isinstance(value, Mapping) and "domains" not in keys:
        return 'a name with a dot needs quotes, as in [drives."nas.local"]'
    words = {word: meant for word, meant in _OTHER_WORDS.items() if meant in keys}
    for close in difflib.get_close_matches(key, [*keys, *words], n=1):
        return f"did you mean {words.get(close, close)!r}?"
    return f"the keys are {', '.join(keys)}"


def to_document(record: Any) -> dict[str, Any]:
    """Return the document that describes a `Hardware`, or one of its drives or domains."""
    document: dict[str, Any] = {}
    if isinstance(getattr(record, "drives", None), tuple):
        document["drives"] = list(record.drives)
    for key, (argument, _) in _DRIVE.items():
        if key != "mttf" and (value := getattr(record, argument, None)) is not None:
            document[key] = _written(key, value)
    for section in _SECTIONS:
        if isinstance(records := getattr(record, section, None), Mapping) and records:
            document[section] = {name: to_document(each) for name, each in records.items()}
    return document


def _written(key: str, value: float) -> str | float:
    if key == "afr":
        return f"{100 * value:.15g}%"
    if key == "capacity":
        return f"{value // 10**12}TB" if value % 10**12 == 0 else value
    if key in ("bandwidth", "network"):
        return f"{value / 1e6:.15g}MB/s"
    if key in ("mttr", "scrub", "detect"):
        return "never" if value == math.inf else f"{value:.15g}h"
    return value
