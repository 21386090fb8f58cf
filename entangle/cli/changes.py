"""How `sync` and `diff` show what has changed."""

from entangle.cli import output
from entangle.names.diff import DiffResult
from entangle.text import plain


def counts(result: DiffResult) -> str:
    """Return the number of changes of each kind."""
    return (
        f"{result.added:,} added, {result.changed:,} changed, "
        f"{result.removed:,} removed, {result.renamed:,} renamed"
    )


def list_changes(result: DiffResult) -> None:
    """Print a line for each file or link."""
    for change in result.changes:
        was = "" if change.old_name is None else f"{plain(change.old_name)} -> "
        output.say(f"{change.change:<7}  {was}{plain(change.name)}")
