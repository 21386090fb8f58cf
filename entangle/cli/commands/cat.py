"""`entangle cat`."""

import sys
from typing import Annotated

import typer

import entangle
from entangle.cli.options import ArrayPath, quantity


def command(
    array: ArrayPath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A stored file.")],
    offset: Annotated[int | None, quantity("--offset", "SIZE", "Start at this byte.")] = None,
    length: Annotated[int | None, quantity("--length", "SIZE", "Write at most this many bytes.")] = None,
) -> None:
    """Write a stored file, or a range of it, to standard output.

    Example: entangle cat vault notes.txt --length 1KiB
    """
    for chunk in entangle.open(array).chunks(name, offset or 0, length):
        while chunk:  # An unbuffered stream may take only a part.
            chunk = chunk[sys.stdout.buffer.write(chunk) :]
    sys.stdout.buffer.flush()
