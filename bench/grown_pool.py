"""A pool of slow drives that has been filled and then grown, measured in a process of its own.

`python -m bench.grown_pool FOLDER SHAPE` prints, as JSON, the share of what the drives allow that `put`,
`get` and `retire` get, and the peak memory in MiB.
"""

import filecmp
import json
import logging
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import entangle
from bench.slow_drives import BYTES_PER_SECOND, slow, timed
from entangle.layouts import pools

CODE, K, N = "rs:4+2", 4, 6
SHAPES = {
    "grown from 12 drives to 18": (12, 18, False),
    "grown from 12 drives to 18, with the longest segments": (12, 18, True),
}
"""The drives before and after, and whether segments are as long as when each drive holds 4 GiB."""
HELD_BYTES = 256 << 20
"""What each drive holds beforehand."""


def _folders(root: Path, count: int) -> list[Path]:
    return [root / "drives" / str(number) for number in range(count)]


def fill(root: Path, before: int, after: int) -> None:
    """Make the pool at full speed, fill it with copies of the files in `data`, and grow it."""
    shutil.rmtree(root / "drives", ignore_errors=True)
    folders = _folders(root, after)
    array = entangle.create(None, CODE, drives=folders[:before], pool=before, drive_size=8 << 30)
    while array.health().stored_bytes < HELD_BYTES * before:
        array.put_files([root / "data"], name=f"old{array.health().data_bytes}")
    if after > before:
        array.grow(folders[before:])


def _claim_memory(size_bytes: int) -> None:
    """Touch free memory, which a virtual machine may have given back, but not in the process measured."""
    subprocess.run([sys.executable, "-c", f"b'x' * {size_bytes}"], check=True)


def measure(root: Path, after: int, longest: bool) -> dict[str, float]:
    folders = _folders(root, after)
    data_bytes = sum(file.stat().st_size for file in (root / "data").iterdir())
    if longest:
        pools._SEGMENTS_PER_DRIVE = 4
    array, speeds = entangle.assemble(None, list(map(slow, folders))), {}

    _claim_memory(2 * data_bytes)
    seconds, stored = timed(lambda: array.put_files([root / "data"]))
    assert not stored.skipped
    speeds["put"] = data_bytes * N / K / after / seconds
    _claim_memory(2 * data_bytes)
    seconds, _ = timed(lambda: array.get(["data"], to=root / "out"))
    assert all(filecmp.cmp(f, root / "out/data" / f.name, shallow=False) for f in (root / "data").iterdir())
    shutil.rmtree(root / "out")
    speeds["get"] = data_bytes / after / seconds

    if longest:  # A drive has too few of those to be shared out evenly, unless it holds gigabytes.
        return _percent(speeds)
    lost_bytes = sum(file.stat().st_size for file in folders[0].glob("*.seg"))
    shutil.rmtree(folders[0])
    seconds, retired = timed(lambda: array.retire(["V1"]))
    assert retired.retired and not retired.lost_files
    speeds["retire"] = (K + 1) * lost_bytes / (after - 1) / seconds
    return _percent(speeds)


def _percent(speeds: dict[str, float]) -> dict[str, float]:
    return {work: 100 * speed / BYTES_PER_SECOND for work, speed in speeds.items()}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    figures = measure(Path(sys.argv[1]), *SHAPES[sys.argv[2]][1:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(figures | {"peak": peak / (1 << 20 if sys.platform == "darwin" else 1024)}))
