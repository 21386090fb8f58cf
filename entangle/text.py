"""Put names, counts and times into messages, with control characters made harmless."""

import time
from collections.abc import Sequence

UNNAMED = "/encrypted"
"""Stands for each file in a result that was made without the key. No stored name starts with a slash."""


def plain(text: str) -> str:
    """Return `text` with control characters and bytes that are not UTF-8 written as escapes."""
    return text if text.isprintable() else "".join(map(_character, text))


def _character(character: str) -> str:
    if character.isprintable():
        return character
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


def some(names: Sequence[str], most: int = 5) -> str:
    """Return the first few names for a message, and a count of the rest."""
    shown = ", ".join(map(plain, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def count(number: int, noun: str) -> str:
    """Return `1 file` or `2 files`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def utc_time(seconds: float) -> str:
    """Return a time in seconds since 1970 as `2024-03-01 12:00 UTC`."""
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(seconds))
