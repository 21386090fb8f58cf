"""One piece of work on folders that are slowed to 20 MB/s with 8 ms seeks, in a process of its own.

`python -m bench.slow_drives FOLDER CODE DRIVES WORK` prints its seconds and its peak memory in MiB.
FOLDER has the files to store in `data`. A WORK that starts with `degraded` finds the first drive missing.
"""

import filecmp
import logging
import resource
import shutil
import sys
from pathlib import Path
from time import perf_counter

import codes
import entangle
from entangle.drives.folder.drive import FolderDrive
from entangle.testing import SlowDrive

BYTES_PER_SECOND, SEEK_SECONDS = 20e6, 0.008


def slow(folder: Path) -> SlowDrive:
    return SlowDrive(FolderDrive(str(folder)), BYTES_PER_SECOND, SEEK_SECONDS)


def timed(work):
    started = perf_counter()
    result = work()
    return perf_counter() - started, result


def measure(root: Path, spec: str, count: int, work: str) -> float:
    """Do and check the work, and return its seconds. `init` starts the array that the rest use."""
    folders = [root / "drives" / str(number) for number in range(count)]
    drives, away = list(map(slow, folders)), root / "away"
    degraded, work = work.startswith("degraded"), work.split()[-1]
    if work == "init":
        shutil.rmtree(away, ignore_errors=True)
        shutil.rmtree(root / "drives", ignore_errors=True)
        entangle.create(None, spec, drives=drives, pool=count if count > codes.parse(spec).n else None)
        return 0
    array = entangle.assemble(None, drives)
    names = [drive.name for drive in array.health().drives]
    if degraded:
        folders[0].rename(away)
    if work == "put":
        seconds, result = timed(lambda: array.put_files([root / "data"], allow_degraded=degraded))
        assert not result.skipped
    elif work == "get":
        seconds, _ = timed(lambda: array.get(to=root / "out"))
        assert all(
            filecmp.cmp(f, root / "out/data" / f.name, shallow=False) for f in (root / "data").iterdir()
        )
        shutil.rmtree(root / "out")
    elif work == "scrub":
        seconds, result = timed(array.scrub)
        assert result.read_bytes
        assert not result.bad_blocks
    else:
        lost = 2 if degraded else 0
        shutil.rmtree(folders[lost])
        if names[0].startswith("V"):
            seconds, result = timed(lambda: array.retire([names[lost]]))
        else:
            folders[lost].mkdir()
            seconds, result = timed(lambda: array.rebuild([names[lost]]))
        assert not result.lost_files
    if degraded:
        away.rename(folders[0])
    return seconds


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    taken = measure(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), sys.argv[4])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(taken, peak / (1 << 20 if sys.platform == "darwin" else 1024))
