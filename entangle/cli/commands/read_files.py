"""Commands that read the stored files."""

import stat
import sys
import time
from collections.abc import Iterator
from typing import Any

import click
from msgspec.structs import asdict

from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.cli.output import ExitCode
from entangle.cli.passphrases import open_unlocked
from entangle.commands import quote_path
from entangle.names.listing import FileInfo, NamesLost
from entangle.text import count, plain, some


@click.command()
@options.array
@click.option("--to", required=True, metavar="DIR", help="The folder to restore into.")
@click.argument("names", nargs=-1, metavar="[NAME...]", help="Files or folders; by default everything.")
@click.option("--force", is_flag=True, help="Replace files that exist. Without it, only equal ones pass.")
@click.option("--verify", is_flag=True, help="Compare bytes, modes and owners with DIR. Write nothing.")
@options.at
@options.as_json
def get_command(
    array: str, to: str, names: tuple[str, ...], force: bool, verify: bool, at: str | None
) -> None:
    """Restore files, also from a degraded array.

    Example: entangle get vault photos/2024 --to restored
    """
    opened = open_unlocked(array).at(at)
    with output.byte_progress("Comparing" if verify else "Restoring") as bar:
        result = opened.get(names, to=to, force=force, verify=verify, progress=bar)
    outcomes.warn_skipped(result.skipped)
    restored, equal = count(result.restored, "file"), count(result.verified, "file")
    size, folder = show_size(result.data_bytes), "this folder" if to == "." else plain(to)
    if verify:
        summary = f"Found {equal} ({size}) equal in {folder}."
    elif result.verified:
        summary = f"Restored {restored} to {folder}, and found {equal} already there ({size} in all)."
    else:
        summary = f"Restored {restored} ({size}) to {folder}."
    trouble = "found differences in" if verify else "could not restore"
    error = f"{trouble} {some([item.name for item in result.skipped])}" if result.skipped else None
    outcomes.finish_unless_lost(result, [summary], error)


@click.command()
@options.array
@click.argument("name", metavar="NAME", help="A stored file.")
@options.quantity("--offset", "SIZE", "Start at this byte.")
@options.quantity("--length", "SIZE", "Write at most this many bytes.")
@options.at
def cat_command(array: str, name: str, offset: int | None, length: int | None, at: str | None) -> None:
    """Write a stored file, or a range of it, to standard output.

    Example: entangle cat vault notes.txt --length 1KiB
    """
    for chunk in open_unlocked(array).at(at).chunks(name, offset or 0, length):
        sys.stdout.buffer.write(chunk)


def _line(file: FileInfo) -> str:
    return f"{file.size if file.kind == 'file' else file.kind:>13}  {plain(file.name)}"


def _version_line(version: Any) -> str:
    """Give the newest snapshot that holds it, to use with `--at`, and the number of the others."""
    held = ["current"] * version.current + list(version.snapshots[-1:])
    more = f" and {len(version.snapshots) - 1:,} earlier" if len(version.snapshots) > 1 else ""
    return f"{_long_line(version)}  ({', '.join(held)}{more})"


def _long_line(file: FileInfo) -> str:
    mode = stat.filemode(file.mode | (stat.S_IFREG if file.kind == "file" else stat.S_IFLNK))
    modified = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(file.mtime_ns // 10**9))
    return f"{mode} {file.size:>13}  {modified}  {plain(file.name)}"


@click.command()
@options.array
@click.argument("prefix", default="", metavar="[PREFIX]", help="Only names that start so.")
@click.option("--long", is_flag=True, help="Also show each one's mode and modification time.")
@click.option("--glob", metavar="PATTERN", help="Only names that match this gitignore pattern.")
@click.option("--versions", is_flag=True, help="List every version, with the snapshots that hold it.")
@options.at
@options.as_json
def ls_command(array: str, prefix: str, long: bool, glob: str | None, versions: bool, at: str | None) -> None:
    """List the stored files and links, with their sizes in bytes.

    Example: entangle ls vault photos/ --long --glob '*.jpg'
    """
    if versions and at:
        raise click.UsageError("--versions looks in every snapshot, so it cannot go with --at.")
    opened = open_unlocked(array)
    found: Iterator[FileInfo] = (
        opened.versions(prefix, glob=glob) if versions else opened.at(at).ls(prefix, glob=glob)
    )
    files = (file for file in found if file.kind != "folder")
    if output.wants_json():
        rows: list[dict[str, object]] = []
        try:
            rows.extend(asdict(file) for file in files)
        except NamesLost as error:
            output.finish({"files": rows, "lost_names": error.ranges}, "", str(error), ExitCode.LOST)
        output.print_json({"files": rows})
        return
    for file in files:
        output.say(_version_line(file) if versions else _long_line(file) if long else _line(file))


@click.command()
@options.array
@click.argument("folder", metavar="DIR", help="An empty folder.")
@options.as_json
def mount_command(array: str, folder: str) -> None:
    """Show the files, read-only, in DIR/current, and each snapshot in DIR/snapshots/ID.

    It stays in the foreground, until Ctrl-C or until DIR is unmounted.

    Example: entangle mount vault mnt
    """

    def announce() -> None:
        shown = plain(folder)
        stop = f"To stop, press Ctrl-C or run: umount {quote_path(folder)}"
        click.echo(f"{plain(array)} is mounted at {shown}. {stop}", err=True)

    result = open_unlocked(array).mount(folder, on_ready=announce)
    output.finish(result, f"Unmounted {plain(folder)}.")
