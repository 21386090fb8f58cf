"""The shell commands that messages suggest. Their verbs and flags are spelled here and nowhere else."""

import os
import shlex
from collections.abc import Iterable

NEW_PATH = "NEW_PATH"
"""Stands in a suggested command where the user must put the path of a new drive."""


def quote(word: str) -> str:
    """Quote a word in printable characters alone, since terminals and `text.plain` alter the others."""
    if word.isprintable():
        return shlex.quote(word)
    if word.endswith("\n"):  # The shell would drop it. Only a path or a stored name can end so.
        word += "/"
    escaped = "".join(
        each
        if each.isprintable() and each not in "'\\%-!"
        else "".join(f"\\{byte:03o}" for byte in os.fsencode(each))
        for each in word
    )
    return f"\"$(printf '{escaped}')\""


def quote_path(path: str) -> str:
    """Quote a path, so that neither the shell nor a program takes it for anything else."""
    return quote(f"./{path}" if path.startswith("-") else path)


def _each(flag: str, *values: str | None) -> tuple[str, ...]:
    """Return the flag before each value that is given."""
    return tuple(word for value in values if value for word in (flag, value))


class Commands:
    """Command lines for one array, to paste into any POSIX shell. The user fills in words in capitals."""

    def __init__(self, array: str) -> None:
        self.array = array
        """The array's path, as the user gave it."""

    def _line(self, verb: str, names: tuple[str, ...] = (), options: tuple[str, ...] = ()) -> str:
        looks_like_option = any(name.startswith("-") for name in names)
        words = [*options, "--", *names] if looks_like_option else [*names, *options]
        return " ".join(["entangle", verb, quote_path(self.array), *map(quote, words)])

    def status(self) -> str:
        """Show the state and the next step."""
        return self._line("status")

    def scrub(self) -> str:
        """Read and check everything."""
        return self._line("scrub")

    def repair(self) -> str:
        """Check everything, and write what is bad again."""
        return self._line("scrub", options=("--repair",))

    def hardware(self) -> str:
        """Store a description of the hardware."""
        return self._line("hardware", ("FILE",))

    def compact(self) -> str:
        """Free the space of removed files."""
        return self._line("compact")

    def forget(self) -> str:
        """Forget some snapshots."""
        return self._line("forget", ("SNAPSHOT...",))

    def grow(self, paths: int = 0) -> str:
        """Add drives: at so many paths, or with none simulated."""
        return self._line("grow", options=_each("--drive", *[NEW_PATH] * paths))

    def convert(self, spec: str = "SPEC") -> str:
        """Move to another code."""
        return self._line("convert", options=("--code", spec))

    def close(self) -> str:
        """Close a partition array's chain."""
        return self._line("close")

    def reopen(self) -> str:
        """Open a partition array's chain again."""
        return self._line("reopen")

    def rebuild(self, *drives: str) -> str:
        """Rebuild these drives where they are, and any that need no asking."""
        return self._line("rebuild", drives)

    def replace(self, *drives: str) -> str:
        """Rebuild these drives in new places."""
        return self.rebuild(*(f"{drive}={NEW_PATH}" for drive in drives))

    def retire(self, *drives: str) -> str:
        """Take these drives out of a pool."""
        return self._line("retire", drives)

    def assemble(self, optional: bool = False) -> str:
        """Find the array's drives at paths that the user gives, unless those are `optional`."""
        return f"{self.assemble_from()} [--drive PATH]..." if optional else self.assemble_from("PATH...")

    def assemble_from(self, *paths: str) -> str:
        """Find the array's drives at these paths; with none, in the array's own folder."""
        return self._line("assemble", options=_each("--drive", *paths))

    def init(self, code: str | None = None, hardware: str | None = None) -> str:
        """Make the array, with the default code unless one is given."""
        return self._line("init", options=_each("--code", code) + _each("--hardware", hardware))

    def put(self) -> str:
        """Store a folder."""
        return self._line("put", ("FOLDER",))

    def snapshots(self) -> str:
        """List the snapshots."""
        return self._line("snapshots")

    def ls(self, at: str | None = None) -> str:
        """List the names, or those of a snapshot."""
        return self._line("ls", options=_each("--at", at))

    def blocks(self) -> str:
        """List the blocks of a file."""
        return self._line("blocks", ("NAME",))

    def get(self, *names: str, at: str | None = None) -> str:
        """Restore these names, or all."""
        return self._line("get", names, ("--to", "DIR", *_each("--at", at)))

    def remove_lost(self, gone: Iterable[str] = ()) -> str:
        """Give up the files and names that cannot be recovered, taking these drives to be `gone` for good."""
        return self._line("rm", options=("--lost", *_each("--gone", *gone)))
