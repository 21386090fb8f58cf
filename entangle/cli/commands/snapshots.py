"""Commands that take, list, compare and forget snapshots."""

import click

from analysis.quantities import show_size
from entangle.cli import changes, options, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import count, plain


@click.command()
@options.array
@click.option("--tag", metavar="TEXT", help="A name for the snapshot, which --at accepts.")
@options.as_json
def snapshot_command(array: str, tag: str | None) -> None:
    """Keep the files as they are now. It copies no data.

    Example: entangle snapshot vault --tag before-upgrade
    """
    taken = open_unlocked(array).snapshot(tag=tag)
    if not taken.complete:
        output.warn("this snapshot is incomplete, as the last sync of one of its sources was")
    summary = f"Took snapshot {taken.id} of {count(taken.files, 'file')} ({show_size(taken.data_bytes)})."
    output.finish(taken, summary)


@click.command()
@options.array
@options.as_json
def snapshots_command(array: str) -> None:
    """List the snapshots, oldest first.

    Example: entangle snapshots vault
    """
    snapshots = open_unlocked(array).snapshots()

    def render() -> None:
        if not snapshots:
            output.say("There are no snapshots.")
            return
        rows = (
            (
                each.id,
                f"{each.time:%F %T}",
                each.tag or "",
                "yes" if each.complete else "NO",
                f"{each.files:,}",
                show_size(each.data_bytes),
            )
            for each in snapshots
        )
        output.table(("Id", "Time", "Tag", "Complete", "Files", "Size"), rows, left=4)
        for source in snapshots[-1].sources:
            output.say(plain(f"{source.name or '.'} is synced from {source.host}:{source.path}"))

    output.finish({"snapshots": snapshots}, render)


@click.command()
@options.array
@click.argument("older", metavar="SNAPSHOT", help="An id, a tag or a time.")
@click.argument("newer", required=False, metavar="[SNAPSHOT]", help="Another; by default the present.")
@options.as_json
def diff_command(array: str, older: str, newer: str | None) -> None:
    """List the files that were added, changed, removed or renamed since a snapshot.

    Example: entangle diff vault before-upgrade
    """
    result = open_unlocked(array).diff(older, newer)

    def render() -> None:
        changes.list_changes(result)
        output.say(f"{changes.counts(result)}.")

    output.finish(result, render)


def _rule(name: str, help: str) -> options.Decorator:
    return click.option(f"--keep-{name}", type=click.IntRange(min=0), metavar="N", help=help)


@click.command()
@options.array
@click.argument("snapshots", nargs=-1, metavar="[SNAPSHOT...]", help="Ids, tags or times.")
@_rule("last", "Keep the last N snapshots.")
@_rule("daily", "Keep the last snapshot of each of the last N days that have one.")
@_rule("weekly", "The same for weeks, which start on Monday.")
@_rule("monthly", "The same for months.")
@_rule("yearly", "The same for years.")
@click.option("--dry-run", is_flag=True, help="List what would be forgotten, and change nothing.")
@options.as_json
def forget_command(array: str, snapshots: tuple[str, ...], dry_run: bool, **rules: int | None) -> None:
    """Forget the snapshots named, and those that no rule keeps.

    In a striped array, `compact` then frees the space that only they held.

    Example: entangle forget vault --keep-daily 7 --keep-monthly 12
    """
    result = open_unlocked(array).forget(snapshots, dry_run=dry_run, **rules)

    def render() -> None:
        for forgotten in result.forgotten:
            output.say(f"{'would forget' if dry_run else 'forgot'} {forgotten}")
        number, kept = count(len(result.forgotten), "snapshot"), f"{len(result.kept):,}"
        if dry_run:
            output.say(f"Dry run: would forget {number}, and keep {kept}. Nothing was changed.")
        else:
            output.say(f"Forgot {number}, and kept {kept}.")

    output.finish(result, render)
