"""`entangle scrub`."""

import shlex

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.cli.output import ExitCode
from entangle.text import count, plain, some

_DEAD_BLOCKS = (
    "No file is lost: they belong to removed ones. `compact` drops them from a striped array; "
    "a partition array's files must go to a new array."
)


@click.command()
@options.array
@click.option("--repair", is_flag=True, help="Write what is bad again.")
@options.as_json
def command(array: str, repair: bool, as_json: bool) -> None:
    """Read and check every block, parity and copy of the metadata. Exits 4 on damage that can be repaired.

    Example: entangle scrub vault --repair
    """
    with output.byte_progress("Scrubbing") as bar:
        result = entangle.open(array).scrub(repair=repair, progress=bar)
    bad = sum(result.bad_blocks.values())

    def render() -> None:
        repaired = f", {result.repaired_blocks:,} repaired" if repair and bad else ""
        output.say(f"Checked {show_size(result.read_bytes)}: {count(bad, 'bad block')}{repaired}.")
        for drive, blocks in result.bad_blocks.items():
            output.say(f"{drive}: {count(blocks, 'bad block')}")
        for name in sorted(set(result.affected_files).difference(result.lost_files)):
            output.say(f"affected, but whole: {plain(name)}")

    troubles = []
    if result.unwell_drives:
        status = shlex.join(["entangle", "status", array])
        troubles.append(f"the array lacks {some(result.unwell_drives)}. For the next step, run: {status}")
    if bad and not repair:
        heal = shlex.join(["entangle", "scrub", array, "--repair"])
        troubles.append(
            f"{count(bad, 'bad block')} on {some(list(result.bad_blocks))}. To repair, run: {heal}"
        )
    if repair:
        for trouble in troubles:
            output.warn(trouble)
        left = bad - result.repaired_blocks
        error = f"{count(left, 'bad block')} could not be repaired. {_DEAD_BLOCKS}" if left else None
        outcomes.finish_unless_lost(result, as_json, render, error)
    else:
        outcomes.finish_unless_lost(result, as_json, render, "\n".join(troubles) or None, ExitCode.DAMAGED)
