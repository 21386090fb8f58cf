"""Time `retire` on pools of slow drives, and draw that beside the durability model's rebuild time.

Run `python -m bench.retire_figure docs/retire.png`. It takes about two minutes, and 3 GiB of memory.
"""

import math
import random
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import entangle
from analysis.report.figures import COLOURS, figure
from entangle.testing import MemoryDrive, SlowDrive

DATA_BLOCKS, WIDTH = 4, 6
POOL_SIZES = (12, 18, 24, 36, 48)
HELD_BYTES = 16 << 20
DRIVE_BYTES_PER_SECOND = 250e3
"""So slow that seeks and the processor count for as little as with full-size objects."""
CAP_BYTES_PER_SECOND = 4e6


def model_seconds(drives: int, cap: float | None) -> float:
    """Return the model's time: all survivors share the k reads and one write for each lost block."""
    return (DATA_BLOCKS + 1) * HELD_BYTES / min((drives - 1) * DRIVE_BYTES_PER_SECOND, cap or math.inf)


def measured_seconds(drives: int, caps: tuple[float | None, ...]) -> list[float]:
    """Fill a pool, and under each cap retire the same dead drive. Scale the times to `HELD_BYTES` lost."""
    disks = [MemoryDrive() for _ in range(drives)]
    spec, data = f"rs:{DATA_BLOCKS}+{WIDTH - DATA_BLOCKS}", random.Random(0).randbytes(HELD_BYTES)
    array = entangle.create(None, spec, drives=disks, pool=drives)
    for number in range(drives * DATA_BLOCKS // WIDTH):
        array.put(str(number), data)
    lost_bytes = sum(size for name, size in disks[0].list().items() if name.endswith(".seg"))
    survivors, seconds = [dict(disk.objects) for disk in disks[1:]], []
    for cap in caps:
        for disk, objects in zip(disks[1:], survivors, strict=True):
            disk.objects.clear()
            disk.objects.update(objects)
        slow = entangle.assemble(None, [SlowDrive(disk, DRIVE_BYTES_PER_SECOND) for disk in disks[1:]])
        started = time.perf_counter()
        retired = slow.retire(["V1"], bytes_per_second=cap).retired
        seconds.append((time.perf_counter() - started) * HELD_BYTES / lost_bytes)
        after = entangle.assemble(None, disks[1:])
        if (retired, after.scrub().bad_blocks, after.health().state) != (("V1",), {}, "healthy"):
            raise AssertionError(f"the pool of {drives} is not whole again")
    return seconds


def draw(path: Path) -> None:
    caps = None, CAP_BYTES_PER_SECOND
    with ProcessPoolExecutor(len(POOL_SIZES)) as processes:  # They spend nearly all their time asleep.
        measured = dict(
            zip(POOL_SIZES, processes.map(measured_seconds, POOL_SIZES, repeat(caps)), strict=True)
        )
    every_size = range(POOL_SIZES[0], POOL_SIZES[-1] + 1)
    with figure(path) as (axes,):
        for index, (cap, colour) in enumerate(zip(caps, COLOURS, strict=False)):
            name = f"--rate {cap / 1e6:g}MB/s" if cap else "no cap"
            times = [measured[drives][index] for drives in POOL_SIZES]
            axes.plot(POOL_SIZES, times, "x" if cap else "o", color=colour, label=f"measured, {name}")
            axes.plot(
                every_size, [model_seconds(n, cap) for n in every_size], color=colour, label=f"model, {name}"
            )
            for drives, seconds in zip(POOL_SIZES, times, strict=True):
                ratio = seconds / model_seconds(drives, cap)
                print(f"{name}, {drives} drives: {seconds:.2f} s, {ratio:.2f}× the model")
        one_drive = HELD_BYTES / DRIVE_BYTES_PER_SECOND
        axes.axhline(one_drive, color="grey", linestyle="--", label="least for filling one replacement")
        axes.set(xlabel="drives in the pool", ylabel="seconds", xticks=POOL_SIZES, ylim=(0, 1.1 * one_drive))
        axes.set_title(f"Retiring a dead drive that held {HELD_BYTES >> 20} MiB: rs:4+2, drives of 250 kB/s")
        axes.legend(loc=(0.5, 0.55), frameon=True, framealpha=1)


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
