"""Everything that commands print. Results go to standard output; messages and bars to standard error."""

import csv
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import click
import msgspec

from entangle.text import UNNAMED, plain


class ExitCode(IntEnum):
    """What the shell is told."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    LOST = 3
    DAMAGED = 4
    INTERRUPTED = 130


def _write(stream: Any, text: str) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    lines = "\n".join(map(plain, text.split("\n")))
    stream.write(lines.encode(encoding, "backslashreplace").decode(encoding) + "\n")


def say(text: str = "") -> None:
    """Print part of a result. Pass a user's text through `plain` first, in case it holds a newline."""
    _write(sys.stdout, text)


def warn(text: str) -> None:
    """Print a warning."""
    _write(sys.stderr, f"warning: {text}")


def complain(text: str) -> None:
    """Print an error."""
    _write(sys.stderr, f"error: {text}")


@contextmanager
def warnings_shown() -> Iterator[None]:
    """Print what the store logs as warnings."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warn(record.getMessage())

    logger, handler = logging.getLogger("entangle"), Handler(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _builtin(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and value - value != 0 else value


def print_json(result: Any, **extra: Any) -> None:
    """Print a dataclass, struct or dict as one JSON object, with null for a number that is not finite."""
    import json  # Unlike msgspec, it can write the names that are not UTF-8.

    fields = _finite(msgspec.to_builtins(result, enc_hook=_builtin))
    for key in ("lost_files", "unavailable_files", "affected_files"):
        if UNNAMED in fields.get(key, ()):
            fields[key] = len(fields[key])
    sys.stdout.write(json.dumps(fields | extra) + "\n")


def wants_json() -> bool:
    """Return whether the command that is running was given `--json`."""
    return bool(click.get_current_context().meta["json"])


def finish(
    result: Any, text: str | Callable[[], None], error: str | None = None, code: int = ExitCode.FAILED
) -> None:
    """Print `result` as JSON, or else `text`, which may be a function that prints.

    Given an `error`, report it too and exit with `code`.
    """
    if wants_json():
        print_json(result, **({} if error is None else {"error": error}))
    elif callable(text):
        text()
    else:
        say(text)
    if error is not None:
        try:
            sys.stdout.flush()
        finally:
            complain(error)
        raise click.exceptions.Exit(code)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Print aligned columns, never cut short. The first `left` are text; the others align right."""
    lines = [list(headers), *([plain(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        pads = (str.ljust if column < left else str.rjust for column in range(len(line)))
        say("  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)).rstrip())


@contextmanager
def _naming(path: os.PathLike[str]) -> Iterator[None]:
    """Say which file a full disk has cut short. Python names a file only when it cannot be opened."""
    try:
        yield
    except OSError as error:
        error.filename = path
        raise


def write_csv(
    path: os.PathLike[str] | None, headers: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table, if a path is given."""
    if path is None:
        return
    with _naming(path), open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(headers)
        for row in rows:
            writer.writerow(_inert(cell) if isinstance(cell, str) else cell for cell in row)


def _inert(cell: str) -> str:
    """Escape control characters, and put an apostrophe before text that a spreadsheet would run."""
    text = plain(cell)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text


@contextmanager
def progress(description: str, in_bytes: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback (done, total) that draws a bar on a terminal, and nothing elsewhere."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress as bars
    from rich.console import Console

    amount = bars.DownloadColumn(binary_units=True) if in_bytes else bars.MofNCompleteColumn()
    columns = bars.TextColumn(description, markup=False), bars.BarColumn(), amount, bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)


@contextmanager
def byte_progress(description: str) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a bar for the store, or None off a terminal, so that it works out no total for nobody."""
    with progress(description, in_bytes=True) as bar:
        yield bar if sys.stderr.isatty() else None
