"""Count the blocks that appends to a chain read and write, on folder drives in a temporary folder."""

import random
import tempfile
from collections.abc import Sequence
from pathlib import Path

from analysis.studies.study import AppendCost
from entangle.array import assemble, create, home_of
from entangle.drives.folder.drive import FolderDrive
from entangle.lab.experiments.expected_warnings import mute_warnings

_PAIRS, _ROWS, _BLOCK_BYTES = 3, 4, 4096


class _CountingDrive(FolderDrive):
    """Counts the bytes that it reads from segments."""

    bytes_read = 0

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        size_bytes = super().read(name, offset, buffers)
        self.bytes_read += size_bytes * name.endswith(".seg")
        return size_bytes


def _segment_files(root: Path) -> set[tuple[Path, int, int]]:
    """Return each segment's file with its time and its size, which tell if it is written again."""
    return {(path, path.stat().st_mtime_ns, path.stat().st_size) for path in root.glob("*/*.seg")}


def measure_appends() -> list[AppendCost]:
    """Fill an open chain in the partition layout block by block, and return what each append cost.

    The array is opened anew each time, so that no parity is cached.
    """
    rng, costs = random.Random(0), []
    with mute_warnings(), tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        places = [root / f"drive{number}" for number in range(2 * _PAIRS)]
        with create(
            None,
            f"open:{_PAIRS}",
            drives=places,
            layout="partition",
            drive_size=_ROWS * _BLOCK_BYTES,
            block_size=_BLOCK_BYTES,
        ) as array:
            home_of(array).keyring.is_scratch = True
        for number in range(_PAIRS * _ROWS):
            drives, before = [_CountingDrive(str(place)) for place in places], _segment_files(root)
            with assemble(None, drives) as array:
                home_of(array).keyring.is_scratch = True
                array.put(f"block{number}", rng.randbytes(_BLOCK_BYTES))
            written = sum(size_bytes for _, _, size_bytes in _segment_files(root) - before)
            read = sum(drive.bytes_read for drive in drives)
            costs.append(AppendCost(number // _ROWS + 1, read / _BLOCK_BYTES, written / _BLOCK_BYTES))
    return costs
