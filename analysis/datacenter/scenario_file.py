"""Read a scenario's TOML file into the arguments of `Scenario`."""

import difflib
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from analysis import quantities
from analysis.errors import AnalysisError
from analysis.toml_files import read_toml

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_RUN_OPTIONS = ("iterations", "relative_error", "seed", "jobs", "scheduler", "rare")


def _text(value: Any) -> str:
    return str(value).strip()


def _number(value: Any) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise AnalysisError(f"{value!r} is not a number") from None


def _whole(value: Any) -> int:
    number = _number(value)
    if not number.is_integer():
        raise AnalysisError(f"{value!r} is not a whole number")
    return int(number)


def _switch(value: Any) -> bool:
    if _text(value).lower() not in _SWITCHES:
        raise AnalysisError(f"{value!r} is neither true nor false")
    return _SWITCHES[_text(value).lower()]


def _hours_or_never(value: Any) -> float:
    return math.inf if _text(value).lower() in ("never", "inf") else quantities.hours(value)


# A key is its field's name without the unit, since the value carries one.
_KEYS: dict[str, tuple[Callable[[Any], Any], str]] = {
    **dict.fromkeys(("code", "repair", "compat", "trace"), (_text, "")),
    **dict.fromkeys(("racks", "nodes_per_rack", "disks_per_node"), (_whole, "")),
    **dict.fromkeys(("racks_per_stripe", "stripes", "system"), (_whole, "")),
    **dict.fromkeys(("transient", "outages"), (_switch, "")),
    **dict.fromkeys(("fill", "outage_kill", "disk_afr"), (quantities.fraction, "")),
    **dict.fromkeys(("disk_size", "chunk_size"), (quantities.size_bytes, "_bytes")),
    **dict.fromkeys(("disk_life", "node_mttf"), (_hours_or_never, "_hours")),
    **dict.fromkeys(("node_transient_interval", "rack_transient_interval"), (_hours_or_never, "_hours")),
    **dict.fromkeys(("node_transient_duration", "rack_transient_duration"), (quantities.hours, "_hours")),
    **dict.fromkeys(("rack_transient_delay", "mission"), (quantities.hours, "_hours")),
    **dict.fromkeys(("outage_interval", "outage_duration"), (quantities.hours, "_hours")),
    "disk_shape": (_number, ""),
    "network": (quantities.bytes_per_second, "_bytes_per_second"),
}
_OTHER_WORDS = {"bandwidth": "network", "years": "mission", "afr": "disk_afr", "mttf": "disk_life"}


def _unknown(written: str, key: str) -> AnalysisError:
    if key in _RUN_OPTIONS:
        return AnalysisError(f"{written!r} is not part of a scenario; give it as --{key.replace('_', '-')}")
    for close in difflib.get_close_matches(key, [*_KEYS, *_OTHER_WORDS], n=1):
        return AnalysisError(f"unknown key {written!r}; did you mean {_OTHER_WORDS.get(close, close)!r}?")
    return AnalysisError(f"unknown key {written!r}; the keys are {', '.join(sorted(_KEYS))}")


def read_settings(path: Path) -> dict[str, Any]:
    """Return the arguments of `Scenario` that the file sets."""
    settings: dict[str, Any] = {}
    document = read_toml(path, example='network = "1Gb/s"')
    for written, value in document.items():
        key = re.sub(r"[-\s]+", "_", written.strip().lower())
        key = "disk_afr" if key == "afr" else key
        if isinstance(value, dict):
            raise AnalysisError(f"a scenario has no sections: remove [{written}], and keep its keys")
        if key not in _KEYS:
            raise _unknown(written, key)
        read, unit = _KEYS[key]
        if key + unit in settings:
            raise AnalysisError(f"{key} is set twice")
        try:
            settings[key + unit] = read(value)
        except AnalysisError as error:
            raise AnalysisError(f"{key}: {error}") from None
    for one, other in (("disk_afr", "disk_life"), ("fill", "stripes")):
        if one in settings and other + _KEYS[other][1] in settings:
            raise AnalysisError(f"give {one} or {other}, not both")
    if "disk_afr" in settings:
        settings["afr"] = settings.pop("disk_afr")
    if settings.get("afr") == 0:
        raise AnalysisError('disk_afr must be above 0; for disks that do not fail, write disk_life = "never"')
    if "trace" in settings:
        settings["trace"] = path.parent / settings["trace"]
    return settings
