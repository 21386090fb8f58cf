"""Commands that check and repair an array."""

import click

import entangle
from analysis import quantities
from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.cli.output import ExitCode
from entangle.cli.passphrases import open_unlocked
from entangle.commands import Commands
from entangle.errors import BadArgument
from entangle.remedy import Step, advise
from entangle.text import UNNAMED, count, plain, some


@click.command()
@options.array
@click.option("--repair", is_flag=True, help="Write what is bad again.")
@options.quantity("--share", "P", "Check only this share, such as 10%: what was checked longest ago.")
@click.option("--for", "hours", type=quantities.hours, metavar="TIME", help="Stop checking after this long.")
@options.rate
@options.as_json
def scrub_command(
    array: str, repair: bool, share: float | None, hours: float | None, rate: float | None
) -> None:
    """Read and check every block, parity and copy of the metadata.

    With --share or --for, each run goes on where the last one stopped, even if that was interrupted.
    It exits 4 if damage or a dead drive remains, and 3 if files are lost.

    Example: entangle scrub vault --repair --share 10%
    """
    with output.byte_progress("Scrubbing") as bar:
        result = entangle.open(array).scrub(
            repair=repair, share=share, for_hours=hours, bytes_per_second=rate, progress=bar
        )
    bad = sum(result.bad_blocks.values())
    repaired = f", {result.repaired_blocks:,} repaired" if repair and bad else ""
    whole = sorted(set(result.affected_files).difference(result.lost_files, [UNNAMED]))
    lines = [f"Checked {show_size(result.read_bytes)}: {count(bad, 'bad block')}{repaired}."]
    lines += [f"{drive}: {count(blocks, 'bad block')}" for drive, blocks in result.bad_blocks.items()]
    lines += [f"affected, but whole: {plain(name)}" for name in whole]
    if UNNAMED in result.affected_files:
        lines.append(f"affected: {count(len(result.affected_files), 'file')}")
    commands, troubles = Commands(array), []
    see_status = advise(Step.SEE_STATUS, commands)
    if result.unwell_drives:
        troubles.append(f"the array lacks {some(result.unwell_drives)}. {see_status}")
    if bad and not repair:
        heal = commands.repair()
        troubles.append(
            f"{count(bad, 'bad block')} on {some(list(result.bad_blocks))}. To repair, run: {heal}"
        )
    elif left := bad - result.repaired_blocks:
        troubles.append(f"{count(left, 'bad block')} could not be repaired. {see_status}")
    outcomes.finish_unless_lost(result, lines, "\n".join(troubles) or None, ExitCode.DAMAGED)


@click.command()
@options.array
@click.argument(
    "drives", nargs=-1, metavar="[DRIVE[=PATH]]...", help="Real drives to rebuild, in place or at a new path."
)
@options.rate
@options.as_json
def rebuild_command(array: str, drives: tuple[str, ...], rate: float | None) -> None:
    """Rebuild lost drives, and catch up stale ones. Simulated drives need not be named.

    Example: entangle rebuild vault D2=/mnt/new/vault
    """
    parts = [drive.partition("=") for drive in drives]
    places = {name.upper(): path if equals else None for name, equals, path in parts}
    if len(places) < len(parts):
        raise BadArgument("a drive is named twice")
    with output.byte_progress("Rebuilding") as bar:
        result = entangle.open(array).rebuild(places, bytes_per_second=rate, progress=bar)
    read, written = (show_size(sum(sizes.values())) for sizes in (result.read_bytes, result.written_bytes))
    done = f"Rebuilt {', '.join(result.rebuilt)}: read {read}, wrote {written}."
    error = f"{some(result.unwell_drives)} could not be rebuilt" if result.unwell_drives else None
    outcomes.finish_unless_lost(result, [done if result.rebuilt else "No drive was rebuilt."], error)


@click.command()
@options.array
@options.quantity(
    "--max-unused", "P", "Leave removed bytes up to this share, such as 5%, and so move less.", default=0
)
@options.as_json
def compact_command(array: str, max_unused: float) -> None:
    """Free the space of removed and replaced files. It works on a full array too.

    Example: entangle compact vault
    """
    opened = open_unlocked(array)
    with output.byte_progress("Compacting") as bar:
        result = opened.compact(max_unused=max_unused, progress=bar)
    freed, moved = show_size(result.freed_bytes), show_size(result.moved_bytes)
    summary = f"Freed {freed} on the drives, moving {moved} of data."
    outcomes.finish_unless_lost(result, [summary])


@click.command()
@options.array
@options.drives
@options.as_json
def assemble_command(array: str, drives: tuple[str, ...]) -> None:
    """Make the array's folder again from its drives. Give them in any order; none is changed.

    Example: entangle assemble vault --drive /mnt/a/vault --drive /mnt/b/vault
    """
    health = entangle.assemble(array, drives).health()

    def render() -> None:
        found = sum(drive.state not in ("missing", "foreign") for drive in health.drives)
        output.say(
            f"Assembled {plain(array)} ({health.code}) from {found} of its {len(health.drives)} drives."
        )
        if health.next:
            output.say(
                "\n".join(filter(None, [f"It is {health.state}.", health.advice, f"Next: {health.next}"]))
            )

    keys = "state", "code", "layout", "drives", "next"
    output.finish({key: getattr(health, key) for key in keys}, render)
