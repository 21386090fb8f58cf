"""`entangle ls`."""

import stat
import time

import click
from msgspec.structs import asdict

from entangle.cli import options, output
from entangle.cli.output import ExitCode
from entangle.cli.passphrases import open_unlocked
from entangle.names.listing import FileInfo, NamesLost
from entangle.text import plain


def _line(file: FileInfo) -> str:
    return f"{file.size if file.kind == 'file' else file.kind:>13}  {plain(file.name)}"


def _long_line(file: FileInfo) -> str:
    mode = stat.filemode(file.mode | (stat.S_IFREG if file.kind == "file" else stat.S_IFLNK))
    modified = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(file.mtime_ns // 10**9))
    return f"{mode} {file.size:>13}  {modified}  {plain(file.name)}"


@click.command()
@options.array
@click.argument("prefix", default="", metavar="[PREFIX]", help="Only names that start so.")
@click.option("--long", is_flag=True, help="Also show each one's mode and modification time.")
@click.option("--glob", metavar="PATTERN", help="Only names that match this gitignore pattern.")
@options.at
@options.as_json
def command(array: str, prefix: str, long: bool, glob: str | None, at: str | None, as_json: bool) -> None:
    """List the stored files and links, with their sizes in bytes.

    Example: entangle ls vault photos/ --long --glob '*.jpg'
    """
    files = (file for file in open_unlocked(array).at(at).ls(prefix, glob=glob) if file.kind != "folder")
    if as_json:
        rows: list[dict[str, object]] = []
        try:
            rows.extend(asdict(file) for file in files)
        except NamesLost as error:
            output.finish(
                {"files": rows, "lost_names": error.ranges}, True, lambda: None, str(error), ExitCode.LOST
            )
        output.print_json({"files": rows})
        return
    for file in files:
        output.say(_long_line(file) if long else _line(file))
