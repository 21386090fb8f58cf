"""How the store's commands end when a part of their work could not be done."""

from collections.abc import Iterable, Sequence
from typing import Any

import entangle
from entangle.cli import output
from entangle.cli.output import ExitCode
from entangle.format.catalog.lost_names import NameRange
from entangle.text import UNNAMED, count, plain


def list_lost(
    lost_files: Sequence[str], lost_names: Sequence[NameRange] = (), unavailable: Iterable[str] = ()
) -> None:
    """Print the name of each file that is lost or only `unavailable`, and each lost range of names."""
    for names in lost_names:
        output.say(f"lost from the catalog: {names}")
    if UNNAMED in lost_files:
        output.say("To see their names, give the passphrase in ENTANGLE_PASSPHRASE.")
        return
    may_return = set(unavailable)
    for name in lost_files:
        output.say(f"{'unavailable' if name in may_return else 'lost'}: {plain(name)}")


def warn_skipped(skipped: Sequence["entangle.Skipped"]) -> None:
    """Print what was left out, and why."""
    for item in skipped:
        output.warn(f"{plain(item.name)}: {item.reason}")


def released(paths: Iterable[str]) -> list[str]:
    """Return a line for each drive that has left the array."""
    return [f"No longer needed, and emptied: {plain(path)}" for path in paths]


def finish_unless_lost(
    result: Any, lines: list[str], error: str | None = None, code: int = ExitCode.FAILED
) -> None:
    """Like `output.finish`, for a result with `lost_files`: any of those are listed, and make it exit 3."""
    lost_names, unavailable = getattr(result, "lost_names", ()), getattr(result, "unavailable_files", ())

    def render() -> None:
        output.say("\n".join(lines))
        list_lost(result.lost_files, lost_names, unavailable)

    if lost_names:
        error = "a part of the catalog has no good copy on the drives at hand"
    elif result.lost_files:
        error = f"{count(len(result.lost_files), 'file')} cannot be read from the drives at hand"
    output.finish(result, render, error, ExitCode.LOST if lost_names or result.lost_files else code)
