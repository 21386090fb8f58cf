"""Commands that change an array's drives, code or passphrase."""

from functools import partial

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, outcomes, output, passphrases
from entangle.cli.passphrases import open_unlocked
from entangle.lab.array_status.sentences import free_space
from entangle.text import count


@click.command()
@options.array
@options.drives
@options.quantity("--drive-size", "SIZE", "Raise the cap on each drive, after bigger disks are fitted.")
@options.as_json
def grow_command(array: str, drives: tuple[str, ...], drive_size: int | None) -> None:
    """Add a pair to a partition array or a drive to a pool, or raise the drive size. No data moves.

    Give a pair's data drive first.

    Example: entangle grow vault --drive /mnt/i/vault --drive /mnt/j/vault
    """
    result = entangle.open(array).grow(drives, drive_size=drive_size)
    done = f"Added {', '.join(result.added)}." if result.added else "The drive size is raised."
    summary = f"{done} The array is {result.code}; {free_space(result.free_bytes)}."
    output.finish(result, summary)


@click.command()
@options.array
@click.argument("drives", nargs=-1, required=True, metavar="DRIVE...", help="The drives that are to go.")
@options.rate
@options.as_json
def retire_command(array: str, drives: tuple[str, ...], rate: float | None) -> None:
    """Take drives out of a pool, dead or alive, by remaking their blocks on all the others.

    It checks the space first, and a second run resumes. A drive that still works is emptied at the end.

    Example: entangle retire pool V3 --rate 200MB/s
    """
    with output.byte_progress("Retiring") as bar:
        result = entangle.open(array).retire(drives, bytes_per_second=rate, progress=bar)
    summary = "No drive was retired." if result.lost_files or result.lost_names else "Retired already."
    if result.retired:
        read, written = (show_size(sum(each.values())) for each in (result.read_bytes, result.written_bytes))
        targets = count(len(result.written_bytes), "drive")
        summary = f"Retired {', '.join(result.retired)}: read {read}, wrote {written} to {targets}."
    outcomes.finish_unless_lost(result, [summary, *outcomes.released(result.released)])


@click.command()
@options.array
@click.option("--code", required=True, metavar="SPEC", help="The new code.")
@options.drives
@click.option(
    "--release", multiple=True, metavar="DRIVE", help="A drive that is to go, if the code is narrower."
)
@options.as_json
def convert_command(array: str, code: str, drives: tuple[str, ...], release: tuple[str, ...]) -> None:
    """Move a striped array to another code, in place. Files stay readable, and a second run resumes.

    Example: entangle convert vault --code rs:6+3
    """
    opened = open_unlocked(array)
    with output.byte_progress("Converting") as bar:
        result = opened.convert(code, drives, release=release, progress=bar)
    state = f"The array is {result.code}."
    if result.lost_files:
        state = "The array is not fully converted: remove its lost files, and run this again."
    summary = f"Moved {show_size(result.moved_bytes)}. {state}"
    outcomes.finish_unless_lost(result, [summary, *outcomes.released(result.released)])


@click.command()
@options.array
@options.as_json
def close_command(array: str) -> None:
    """Close a partition array's chain. It then survives any two failures. Only P1 is rewritten.

    Example: entangle close vault
    """
    with output.byte_progress("Closing") as bar:
        result = entangle.open(array).close_chain(progress=bar)
    summary = f"The array is {result.code}. Wrote {show_size(result.written_bytes)} to P1."
    output.finish(result, summary)


@click.command()
@options.array
@options.as_json
def reopen_command(array: str) -> None:
    """Open a closed partition array, so that it takes files again. Only P1 is rewritten.

    Example: entangle reopen vault
    """
    with output.byte_progress("Reopening") as bar:
        result = entangle.open(array).reopen_chain(progress=bar)
    summary = f"The array is {result.code}. Wrote {show_size(result.written_bytes)} to P1."
    output.finish(result, summary)


@click.command()
@options.array
@options.as_json
def passphrase_command(array: str) -> None:
    """Change an encrypted array's passphrase. Every drive must be there, and no data is rewritten.

    The old one comes from ENTANGLE_PASSPHRASE, the file named by ENTANGLE_PASSPHRASE_FILE, or a prompt. The
    new one comes from ENTANGLE_NEW_PASSPHRASE, the file named by ENTANGLE_NEW_PASSPHRASE_FILE, or a prompt.

    Example: entangle passphrase vault
    """
    new = partial(passphrases.choose, array, "ENTANGLE_NEW_PASSPHRASE")
    result = passphrases.open_unlocked(array).change_passphrase(new)
    summary = f"Changed the passphrase on {count(len(result.drives), 'drive')}."
    output.finish(result, summary)
