"""Plot nines against repair reads."""

import math
from pathlib import Path

from analysis.report.figures import COLOURS, figure
from analysis.search.xor_codes.result import Designs, RatedCode

_TICKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32)
_LEFT, _LETTERS_ACROSS = 0.85, 105


def plot_designs(path: Path, result: Designs) -> None:
    """Draw the XOR codes found as steps, and each named code as a labelled point."""
    everything = sorted((*result.designs, *result.over_limit), key=lambda each: each.repair_reads)
    found = [each for each in everything if each.found]
    named = [each for each in everything if not each.found]
    widest, highest = everything[-1].repair_reads, max(each.nines for each in everything)
    limit = min(result.max_reads or widest, widest)
    right = 1.2 * widest**1.17
    with figure(path, size=(8, 4.8)) as (axes,):
        reads, nines = [each.repair_reads for each in found], [each.nines for each in found]
        axes.step(
            [*reads, limit], [*nines, *nines[-1:]], where="post", color=COLOURS[1], linewidth=1, alpha=0.6
        )
        label = "the safest XOR code" if result.proven else "the safest XOR code found"
        axes.plot(reads, nines, "s", color=COLOURS[1], markersize=9, fillstyle="none", label=label)
        points = [each.repair_reads for each in named], [each.nines for each in named]
        axes.plot(*points, "o", color=COLOURS[0], markersize=5, label="named families")
        labels = _label_heights(named, math.log(right / _LEFT), 0.045 * highest)
        for each, height in labels:
            place = each.repair_reads * widest**0.02, height
            axes.text(*place, each.code, fontsize="small", color=COLOURS[0], va="bottom")
        if limit < widest:
            axes.axvspan(limit + 0.5, 9 * widest, color="black", alpha=0.06, label="over the limit on reads")
        axes.set(
            title=f"{result.data} data and {result.parity} parity drives",
            xlabel="Blocks read to repair one, for the costliest drive",
            ylabel="Nines over 5 years",
            xscale="log",
            xlim=(_LEFT, right),
            ylim=(0, 1.12 * max(highest, *(height for _, height in labels), 1)),
        )
        ticks = [tick for tick in _TICKS if tick <= widest]
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.minorticks_off()
        axes.legend(loc="lower right")


def _label_heights(named: list[RatedCode], log_width: float, line: float) -> list[tuple[RatedCode, float]]:
    """Move each label up from its point until it is a `line` above the lower ones that it would run into."""
    placed: list[tuple[RatedCode, float]] = []

    def share_a_column(one: RatedCode, other: RatedCode) -> bool:
        left, right = sorted((one, other), key=lambda each: each.repair_reads)
        return math.log(right.repair_reads / left.repair_reads) < log_width * len(left.code) / _LETTERS_ACROSS

    for each in sorted(named, key=lambda each: (round(each.nines, 2), -each.repair_reads)):
        below = [height + line for other, height in placed if share_a_column(each, other)]
        placed.append((each, max([each.nines, *below])))
    return placed
