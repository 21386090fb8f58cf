"""Find the command, run it, and turn its errors into messages and exit codes."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import entangle
from analysis.errors import AnalysisError, Refused
from codes import CodeError, Unrecoverable, kernel
from entangle.cli import output
from entangle.cli.output import ExitCode
from entangle.errors import BadArgument, DataLost, StoreError

COMMANDS = (
    "init put get cat ls rm "
    "status scrub rebuild compact assemble inject "
    "convert grow close reopen "
    "patterns reliability crosscheck experiment durability plan simulate afr reproduce demo"
).split()

_EXIT_CODES: tuple[tuple[type[Exception], ExitCode], ...] = (  # The first match counts.
    (DataLost, ExitCode.LOST),
    (Unrecoverable, ExitCode.LOST),
    (Refused, ExitCode.FAILED),
    (BadArgument, ExitCode.USAGE),
    (CodeError, ExitCode.USAGE),
    (AnalysisError, ExitCode.USAGE),
    (StoreError, ExitCode.FAILED),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        output.say(f"entangle {entangle.__version__} (kernel: {kernel.describe()})")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Name the version and kernel."),
    ] = False,
) -> None:
    """An erasure-coded file store that can prove how safe its data is.

    Example: entangle init vault && entangle put vault photos && entangle status vault
    """


def _build(arguments: Sequence[str]) -> typer.Typer:
    """Load only the command named, since start-up is most of what `ls` costs."""
    names = [arguments[0]] if arguments and arguments[0] in COMMANDS else list(COMMANDS)
    app = typer.Typer(
        name="entangle",
        add_completion=len(names) > 1,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in names:
        app.command(name)(importlib.import_module(f"entangle.cli.commands.{name}").command)
    return app


def _failure(error: BaseException, command: str) -> tuple[str, int]:
    if isinstance(error, typer.TyperException):
        return f"{error.format_message()}\nFor help, run: {command} --help", error.exit_code
    for kind, code in _EXIT_CODES:
        if isinstance(error, kind):
            return str(error), code
    if isinstance(error, OSError):
        where = "" if error.filename is None else f"{os.fsdecode(error.filename)}: "
        return f"{where}{error.strerror or error}", ExitCode.FAILED
    return "out of memory", ExitCode.FAILED


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    options = arguments[: arguments.index("--")] if "--" in arguments else arguments
    command = f"entangle {arguments[0]}" if arguments and arguments[0] in COMMANDS else "entangle"
    try:
        with output.warnings_shown():
            code = _build(arguments)(arguments or ["--help"], prog_name="entangle", standalone_mode=False)
        if code != ExitCode.INTERRUPTED:
            return int(code or 0)
        message = "interrupted"
    except KeyboardInterrupt:
        message, code = "interrupted", ExitCode.INTERRUPTED
    except (typer.TyperException, StoreError, CodeError, AnalysisError, OSError, MemoryError) as error:
        message, code = _failure(error, command)
    output.complain(message)
    if "--json" in options and command != "entangle cat":
        output.print_json({"error": message})
    return int(code)
