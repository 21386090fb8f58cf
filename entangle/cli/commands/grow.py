"""`entangle grow`."""

import entangle
from analysis.quantities import show_size
from entangle.cli import output
from entangle.cli.options import ArrayPath, Drives, Json


def command(array: ArrayPath, drives: Drives = None, as_json: Json = False) -> None:
    """Add a pair (data, then parity) to a partition array, or a drive to a pool. No data moves.

    Example: entangle grow vault --drive /mnt/i/vault --drive /mnt/j/vault
    """
    result = entangle.open(array).grow(drives or ())
    free = show_size(result.free_bytes)
    summary = f"Added {', '.join(result.added)}. The array is {result.code}, with {free} free."
    output.finish(result, as_json, lambda: output.say(summary))
