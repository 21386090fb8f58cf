"""Plot the result of `patterns --array`."""

from collections.abc import Sequence
from math import comb
from pathlib import Path

from analysis.report.figures import figure


def plot_fatal_shares(path: Path, title: str, drives: int, fatal: Sequence[int], exact_up_to: int) -> None:
    """Draw the share of the sets of each size that are fatal."""
    shares = [100 * sets / comb(drives, size) for size, sets in enumerate(fatal)]
    labels = [f"{'≤ ' if size > exact_up_to else ''}{share:.3g}%" for size, share in enumerate(shares)]
    with figure(path) as (panel,):
        bars = panel.bar(range(len(shares)), shares)
        panel.bar_label(bars, labels if len(labels) <= 12 else [""] * len(labels), padding=2)
        panel.locator_params(axis="x", integer=True)
        panel.set(xlabel="Further drives lost", ylabel="Sets that are fatal (%)", ylim=(0, None))
        panel.set_title(title)
