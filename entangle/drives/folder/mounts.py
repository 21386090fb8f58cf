"""Mount points. Below one with nothing mounted, a path leads to the wrong disk."""

import os
import re
from collections.abc import Iterable
from pathlib import PurePath

FSTAB = "/etc/fstab"


def mount_point(path: str) -> str:
    """Return where the filesystem that holds a path is mounted."""
    path = os.path.realpath(path)
    while not os.path.ismount(path):
        path = os.path.dirname(path)
    return path


def _configured() -> list[str]:
    try:
        with open(FSTAB, errors="surrogateescape") as file:
            rows = [line.split() for line in file if not line.lstrip().startswith("#")]
    except OSError:
        return []
    # A bind mount within one filesystem cannot be told from a plain folder, and is the same disk anyway.
    points = [row[1] for row in rows if len(row) > 3 and row[1].startswith("/") and "bind" not in row[3]]
    return [re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), point) for point in points]


def bare_mount_point(path: str, seen: Iterable[str] = ()) -> str | None:
    """Return the mount point at or above a path that has nothing mounted, of those `seen` or in fstab."""
    points = {os.path.normpath(point) for point in (*seen, *_configured())}
    real = PurePath(os.path.realpath(path))
    for folder in map(str, (real, *real.parents)):
        if os.path.ismount(folder):
            return None
        if folder in points:
            return folder
    return None
