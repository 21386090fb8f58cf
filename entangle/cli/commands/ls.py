"""`entangle ls`."""

from typing import Annotated

import typer

import entangle
from entangle.cli import output
from entangle.cli.options import ArrayPath, Json
from entangle.text import plain


def command(
    array: ArrayPath,
    prefix: Annotated[str, typer.Argument(metavar="[PREFIX]", help="Only names that start so.")] = "",
    as_json: Json = False,
) -> None:
    """List the stored files and links, with their sizes in bytes.

    Example: entangle ls vault photos/
    """
    files = (file for file in entangle.open(array).ls(prefix) if file.kind != "folder")
    if as_json:
        output.print_json({"files": [{"name": file.name, "size": file.size} for file in files]})
        return
    for file in files:
        output.say(f"{file.size if file.kind == 'file' else file.kind:>13}  {plain(file.name)}")
