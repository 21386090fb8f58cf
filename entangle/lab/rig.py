"""Real bytes in a real array, on drives whose faults are masks that come off after each trial."""

import random
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Literal

from codes import Code
from entangle.array import create
from entangle.errors import DataLost, StoreError
from entangle.files.stored_file import StoredFile
from entangle.format.records import MIN_BLOCK_BYTES
from entangle.lab.quiet import quietly
from entangle.testing.faulty import FaultyDrive
from entangle.testing.memory import MemoryDrive

Fault = Literal["fail", "corrupt"]

_NAME = "data"
_LEAST_STRIPES = 4
_MOST_BLOCK_BYTES = 64 << 10


def _garble_segments(call: str, name: str) -> Literal["garbled"] | None:
    return "garbled" if call == "read" and name.endswith(".seg") else None


def _differing_bytes(got: bytes, expected: bytes) -> int:
    if got == expected:
        return 0
    return sum(a != b for a, b in zip(got, expected, strict=False)) + abs(len(got) - len(expected))


class Rig:
    """An array in memory that holds `data`, filled up with random bytes to whole stripes.

    In a short stripe some blocks are padding, and a fatal set that destroyed only those would look survived.
    """

    def __init__(self, code: Code, data: bytes, chance: random.Random) -> None:
        stripes = max(_LEAST_STRIPES, -(-len(data) // (code.k * _MOST_BLOCK_BYTES)))
        self._block_bytes = max(MIN_BLOCK_BYTES, -(-len(data) // (code.k * stripes)))
        self.data = data + chance.randbytes(stripes * code.k * self._block_bytes - len(data))
        self._memories = {name: MemoryDrive() for name in code.drives}
        self._drives = {name: FaultyDrive(memory) for name, memory in self._memories.items()}
        self._array = create(None, code, drives=list(self._drives.values()), block_size=self._block_bytes)
        self._array.put(_NAME, self.data)

    @contextmanager
    def _masked(self, fault: Fault, names: Collection[str]) -> Iterator[None]:
        drives = [self._drives[name] for name in names]
        for drive in drives:
            drive.offline, drive.fault = (True, None) if fault == "fail" else (False, _garble_segments)
        try:
            with quietly():
                yield
        finally:
            for drive in drives:
                drive.offline, drive.fault = False, None

    def read(self, fault: Fault, names: Collection[str]) -> tuple[int, int]:
        """Read all the data with these drives at fault. Return how many bytes are lost, and how many wrong."""
        with self._masked(fault, names):
            try:
                return 0, _differing_bytes(self._array.read(_NAME), self.data)
            except DataLost:
                pass
            except StoreError:
                if len(names) < len(self._drives):
                    raise
            return (len(self.data), 0) if len(names) == len(self._drives) else self._salvage()

    def _salvage(self) -> tuple[int, int]:
        lost_bytes = wrong_bytes = 0
        file = StoredFile(self._array._home, _NAME)
        for offset in range(0, len(self.data), self._block_bytes):
            try:
                got = b"".join(file.chunks(offset, self._block_bytes))
                wrong_bytes += _differing_bytes(got, self.data[offset : offset + self._block_bytes])
            except DataLost:
                lost_bytes += self._block_bytes
        return lost_bytes, wrong_bytes

    def rebuild(self, names: Collection[str]) -> tuple[int, int]:
        """Empty and rebuild these drives. Return how many bytes were read, and how many came out wrong.

        Objects are immutable, so to put every drive back takes no copy of their bytes.
        """
        before = {name: memory.objects.copy() for name, memory in self._memories.items()}
        try:
            for name in names:
                self._memories[name].objects.clear()
            with quietly():
                result = self._array.rebuild(names)
            wrong_bytes = sum(
                _differing_bytes(self._memories[name].objects.get(key, b""), original)
                for name in names
                for key, original in before[name].items()
                if key.endswith(".seg")
            )
        finally:
            for name, memory in self._memories.items():
                memory.objects.clear()
                memory.objects.update(before[name])
        return sum(result.read_bytes.values()), wrong_bytes
