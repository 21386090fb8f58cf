"""Draw which code is the safest, for each limit on space and on the reads of a repair.

Run `python -m bench.families_figure docs/families.png`.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import codes
from analysis import durability
from analysis.report.figures import COLOURS, figure
from analysis.risk.code_levels import mean_reads
from analysis.search.systems.designs import designs

MAX_WIDTH, DATA_DRIVES = 16, 100
DRIVE = {"capacity_bytes": "20TB", "bandwidth_bytes_per_second": "200MB/s", "afr": "2%"}
PANELS = {
    "Clustered, 1 Gb/s for each group's repairs": {
        "placement": "clustered",
        "network_bytes_per_second": "1Gb/s",
    },
    "Declustered, 40 Gb/s, failures noticed after 1 h": {
        "network_bytes_per_second": "40Gb/s",
        "detect_hours": 1,
    },
}
OVERHEADS = (1.34, 1.5, 2, 2.2, 3)
ROWS = {"1": 1, "2.2, by\nXOR alone": 2.2, "2.2": 2.2, "3": 3, "4": 4, "6": 6, "12": 12}
"""The limits on reads, by their labels."""
FAMILIES = {
    "Reed-Solomon": ("rs",),
    "chains": ("open", "open-mirrored", "closed", "closed-paired", "closed-triple"),
    "alpha entanglements": ("ae",),
    "Tamo-Barg": ("tamo-barg",),
    "LRC": ("lrc",),
    "replication": ("replica", "mirror"),
}


class Rated(NamedTuple):
    nines: float
    code: codes.Code
    reads: float


def rate(code: codes.Code, given: dict) -> Rated:
    """Rate the fewest whole stripes' worth of drives that hold the data."""
    drives = code.n * math.ceil(DATA_DRIVES / code.k)
    return Rated(durability(code, drives=drives, **DRIVE, **given).nines, code, mean_reads(code, 1))


def draw(axes, rated: list[Rated], colours: dict[str, str]) -> set[str]:
    """Fill each cell with its winner, and return the winners' families."""
    from matplotlib.patches import Rectangle

    winners = set()
    for x, overhead in enumerate(OVERHEADS):
        for y, (label, reads) in enumerate(ROWS.items()):
            allowed = [
                each for each in rated if each.code.n <= overhead * each.code.k and each.reads <= reads
            ]
            if "XOR" in label:
                allowed = [each for each in allowed if each.code.matrix.max() == 1]
            if best := max(allowed, key=lambda each: (round(each.nines, 2), -each.code.n), default=None):
                winners.add(family := next(name for name, kin in FAMILIES.items() if best.code.family in kin))
                axes.add_patch(Rectangle((x - 0.48, y - 0.47), 0.96, 0.94, color=colours[family], alpha=0.4))
                text = f"{best.code}\n{best.nines:.1f} nines"
                axes.text(x, y, text, ha="center", va="center", fontsize=8)
    axes.set(xlim=(-0.5, len(OVERHEADS) - 0.5), ylim=(-0.5, len(ROWS) - 0.5))
    axes.set_xticks(range(len(OVERHEADS)), [f"{each:g}" for each in OVERHEADS])
    axes.set_yticks(range(len(ROWS)), list(ROWS))
    axes.set(xlabel="Most bytes stored for a byte of data", ylabel="Most reads to repair a block, on average")
    axes.grid(False)
    return winners


def main(path: Path) -> None:
    from matplotlib.patches import Patch

    specs = dict.fromkeys(design.code for design in designs(DATA_DRIVES, MAX_WIDTH))
    candidates = [code for code in map(codes.parse, specs) if code.n <= OVERHEADS[-1] * code.k]
    colours, winners = dict(zip(FAMILIES, (*COLOURS[:5], COLOURS[-1]), strict=True)), set()
    with figure(path, columns=len(PANELS), size=(13, 5.5)) as panels:
        for axes, (title, given) in zip(panels, PANELS.items(), strict=True):
            winners |= draw(axes, [rate(code, given) for code in candidates], colours)
            axes.set_title(title)
        keys = [Patch(color=colours[name], alpha=0.4, label=name) for name in FAMILIES if name in winners]
        panels[0].figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
