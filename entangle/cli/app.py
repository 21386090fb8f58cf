"""Find the command, run it, and turn its errors into messages and exit codes."""

import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

import click

import entangle
from analysis.errors import AnalysisError, Refused
from codes import CodeError, Unrecoverable, kernel
from entangle.cli import output, streams
from entangle.cli.groups import GROUPS, MODULES, SUMMARIES
from entangle.cli.output import ExitCode
from entangle.errors import BadArgument, DataLost, StoreError
from entangle.state.keyring import passphrases_withheld

COMMANDS = list(SUMMARIES)

_EXIT_CODES: tuple[tuple[type[Exception], ExitCode], ...] = (  # The first match counts.
    (DataLost, ExitCode.LOST),
    (Unrecoverable, ExitCode.LOST),
    (Refused, ExitCode.FAILED),
    (BadArgument, ExitCode.USAGE),
    (CodeError, ExitCode.USAGE),
    (AnalysisError, ExitCode.USAGE),
    (StoreError, ExitCode.FAILED),
)


class _Commands(click.Group):
    """Loads only the command named, since start-up is most of what a short one costs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"entangle.cli.commands.{MODULES.get(cmd_name, cmd_name)}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        command.name, command.short_help = cmd_name, SUMMARIES[cmd_name]
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for job, summaries in GROUPS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in summaries.items()])

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            raise click.NoSuchCommand(args[0], possibilities=COMMANDS, ctx=ctx)
        return super().resolve_command(ctx, args)


def _show_version(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        output.say(f"entangle {entangle.__version__} (kernel: {kernel.describe()})")
        context.exit()


def _show_completion(context: click.Context, option: click.Parameter, shell: str | None) -> None:
    if shell is not None:
        from click.shell_completion import shell_complete

        context.exit(shell_complete(context.command, {}, "entangle", "_ENTANGLE_COMPLETE", f"{shell}_source"))


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.option(
    "--version", is_flag=True, expose_value=False, callback=_show_version, help="Name the version and kernel."
)
@click.option(
    "--completion",
    type=click.Choice(["bash", "zsh", "fish"]),
    expose_value=False,
    callback=_show_completion,
    help="Print the script that completes commands in this shell.",
)
def root() -> None:
    """An erasure-coded file store that can prove how safe its data is.

    Example: entangle init vault && entangle put vault photos
    """


def _failure(error: BaseException, command: str) -> tuple[str, int]:
    if isinstance(error, click.ClickException):
        return f"{error.format_message()}\nFor help, run: {command} --help", error.exit_code
    for kind, code in _EXIT_CODES:
        if isinstance(error, kind):
            return str(error), code
    if isinstance(error, OSError):
        where = "" if error.filename is None else f"{os.fsdecode(error.filename)}: "
        return f"{where}{error.strerror or error}", ExitCode.FAILED
    return "out of memory", ExitCode.FAILED


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    with streams.guarded() as outputs, passphrases_withheld():
        code = _dispatch(list(arguments))
    return code or int(ExitCode.FAILED if any(stream.failed for stream in outputs) else ExitCode.DONE)


def _dispatch(arguments: list[str]) -> int:
    options = arguments[: arguments.index("--")] if "--" in arguments else arguments
    command = f"entangle {arguments[0]}" if arguments and arguments[0] in COMMANDS else "entangle"
    code: int
    try:
        with output.warnings_shown():
            code = root.main(arguments or ["--help"], prog_name="entangle", standalone_mode=False) or 0
        sys.stdout.flush()
        return int(code)
    except BrokenPipeError:  # The reader has seen enough, as `head` does. Click ends as quietly.
        return int(ExitCode.FAILED)
    except (click.Abort, KeyboardInterrupt):
        message, code = "interrupted", ExitCode.INTERRUPTED
    except (click.ClickException, StoreError, CodeError, AnalysisError, OSError, MemoryError) as error:
        message, code = _failure(error, command)
    output.complain(message)
    if "--json" in options and command != "entangle cat":
        with suppress(OSError):
            output.print_json({"error": message})
    return int(code)
