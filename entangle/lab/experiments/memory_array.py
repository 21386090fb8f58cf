"""An array in memory, whose drives can be broken for one trial and then restored."""

import io
import random
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import cast

from codes import Code
from entangle.array import assemble, create, home_of
from entangle.errors import DataLost, StoreError
from entangle.format.hardware import Description, Domain
from entangle.format.records import MIN_BLOCK_BYTES
from entangle.lab.experiments.expected_warnings import mute_warnings
from entangle.lab.experiments.result import Fault
from entangle.reshape.set_hardware import set_hardware
from entangle.state.commit_history import read_state
from entangle.testing.memory import MemoryDrive

BadBlock = tuple[int, int, str]
"""A segment, as an index into `MemoryArray.segment_stripes`, a stripe of it, and a drive."""

_SEGMENT = ".seg"
_MOST_BLOCK_BYTES = 64 << 10


class _TrialDrive(MemoryDrive):
    """Can be `offline` or `corrupt`, and counts the bytes read from segments.

    Metadata is not counted, as its size varies from run to run. A `FaultyDrive` would be far slower.
    """

    offline = corrupt = False
    held: dict[str, bytes]
    """Its objects, whether or not the store can reach them."""
    segment_bytes_read = 0
    block_bytes_read = 0
    """The same without the checksum tables, which start at `table_offsets`."""
    table_offsets: Mapping[str, int] = {}

    @property
    def objects(self) -> dict[str, bytes]:
        """What every call of the store goes through."""
        if self.offline:
            raise ConnectionError("the drive is offline")
        return self.held

    @objects.setter
    def objects(self, objects: dict[str, bytes]) -> None:
        self.held = objects

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        size_bytes = super().read(name, offset, buffers)
        if name.endswith(_SEGMENT):
            self.segment_bytes_read += size_bytes
            self.block_bytes_read += max(0, min(size_bytes, self.table_offsets.get(name, 0) - offset))
            for buffer in buffers if self.corrupt else ():
                buffer[:1] = bytes(byte ^ 0xFF for byte in buffer[:1])
        return size_bytes


def _differing_bytes(got: bytes, expected: bytes) -> int:
    if got == expected:
        return 0
    return sum(a != b for a, b in zip(got, expected, strict=False)) + abs(len(got) - len(expected))


class MemoryArray:
    """An array in memory that holds `data`, padded with random bytes to at least `stripes` whole stripes.

    In a partly filled stripe some blocks hold no data, so a fatal set could destroy them and go unnoticed.
    The data is split into equal `files`, which share no segment. The store is told that `racks` are its
    failure domains.
    """

    def __init__(
        self,
        code: Code,
        data: bytes,
        rng: random.Random,
        stripes: int = 4,
        files: int = 1,
        racks: tuple[tuple[str, ...], ...] = (),
    ) -> None:
        stripes = max(stripes, -(-len(data) // (code.k * _MOST_BLOCK_BYTES)))
        stripes += -stripes % files
        self.code, self.racks = code, racks
        self.block_bytes = max(MIN_BLOCK_BYTES, -(-len(data) // (code.k * stripes)))
        self.data = data + rng.randbytes(stripes * code.k * self.block_bytes - len(data))
        self.drive_bytes = stripes * self.block_bytes
        file_bytes = len(self.data) // files
        self._files = {f"data{i}": self.data[i * file_bytes : (i + 1) * file_bytes] for i in range(files)}
        self._drives = {name: _TrialDrive() for name in code.drives}
        self._array = create(None, code, drives=list(self._drives.values()), block_size=self.block_bytes)
        home_of(self._array).keyring.is_scratch = True
        if racks:
            domains = tuple(Domain(f"rack {number}", rack) for number, rack in enumerate(racks))
            with mute_warnings():
                set_hardware(home_of(self._array), Description(domains=domains))
        for name, content in self._files.items():
            self._array.put(name, content)
        # Objects are immutable, so a shallow copy is enough to restore a drive from.
        self._stored = {name: drive.held.copy() for name, drive in self._drives.items()}
        listed = (block for name in self._files for block in self._array.blocks(name))
        lengths = Counter(b.address.partition(":")[0] + _SEGMENT for b in listed if b.drive == code.drives[0])
        for drive in self._drives.values():
            drive.table_offsets = {name: length * self.block_bytes for name, length in lengths.items()}
        self._objects = sorted(lengths)
        self.segment_stripes = [lengths[name] for name in self._objects]
        """The length of each segment, in the order in which a rebuild takes equally urgent ones."""

    def restore(self) -> None:
        """Undo all harm and all repairs."""
        for name, drive in self._drives.items():
            drive.held, drive.offline = self._stored[name].copy(), False
            drive.segment_bytes_read = drive.block_bytes_read = 0
        self.forget_damage()

    def forget_damage(self) -> None:
        """Drop the store's record of the damage that it has seen, so that a check cannot help a repair."""
        with mute_warnings(), suppress(StoreError):  # With no drive left, there is no record that matters.
            self._array = assemble(None, list(self._drives.values()))
            home_of(self._array).keyring.is_scratch = True

    def forget_committed_damage(self) -> None:
        """Drop also the damage that a repair has met, and has put on record on the drives."""
        self.forget_damage()
        with mute_warnings(), suppress(StoreError):
            damage = read_state(home_of(self._array)).damage
            for key in damage.record().flaws:
                damage.note_cleared(key)
            damage.save()

    def erase(self, names: Iterable[str]) -> None:
        """Replace these drives with empty ones."""
        for name in names:
            self._drives[name].held, self._drives[name].offline = {}, False

    def set_offline(self, names: Iterable[str], offline: bool) -> None:
        """Unplug these drives, or plug them in again."""
        for name in names:
            self._drives[name].offline = offline

    def spoil(self, blocks: Iterable[BadBlock]) -> None:
        """Give each of these blocks a wrong byte, unless its drive is empty."""
        for segment, stripe, drive in blocks:
            held, name, at = self._drives[drive].held, self._objects[segment], stripe * self.block_bytes
            if name in held:
                wrong = bytes([self._stored[drive][name][at] ^ 0xFF])
                held[name] = held[name][:at] + wrong + held[name][at + 1 :]

    def blocks_on(self, names: Iterable[str]) -> list[BadBlock]:
        """Return all the blocks of these drives."""
        segments = list(enumerate(self.segment_stripes))
        return [(at, stripe, name) for name in names for at, length in segments for stripe in range(length)]

    def state_of(self, name: str) -> str:
        """Return `offline`, `failed`, `corrupt` or `ok`, from what is really on a drive."""
        if self._drives[name].offline:
            return "offline"
        if not self._drives[name].held:
            return "failed"
        return "corrupt" if self.wrong_bytes_on([name]) else "ok"

    def wrong_bytes_on(self, names: Iterable[str]) -> int:
        """Return how many bytes of these drives' blocks are missing, or are not as they were stored."""
        return sum(
            _differing_bytes(self._drives[name].held.get(key, b""), self._stored[name][key])
            for name in names
            for key in self._objects
        )

    def wrong_bytes_in(self, block: BadBlock, data: bytes) -> int:
        """Return how many of these bytes differ from the block as it was stored."""
        segment, stripe, drive = block
        start = stripe * self.block_bytes
        return _differing_bytes(
            data, self._stored[drive][self._objects[segment]][start : start + self.block_bytes]
        )

    def read_block(self, block: BadBlock) -> bytes | None:
        """Read a block straight from its drive. Return None if it is bad, as its checksum would tell."""
        segment, stripe, drive = block
        data = bytearray(self.block_bytes)
        self._drives[drive].read(self._objects[segment], stripe * self.block_bytes, [memoryview(data)])
        return None if self.wrong_bytes_in(block, bytes(data)) else bytes(data)

    def bytes_read_by_drive(self) -> Counter[str]:
        """Return the bytes of blocks that each drive has given since `restore`."""
        return Counter({name: drive.block_bytes_read for name, drive in self._drives.items()})

    @property
    def segment_bytes_read(self) -> int:
        """What has been read since `restore`, without the catalog."""
        return sum(drive.segment_bytes_read for drive in self._drives.values())

    @contextmanager
    def _broken(self, fault: Fault, names: Collection[str]) -> Iterator[None]:
        drives = [self._drives[name] for name in names]
        for drive in drives:
            drive.offline, drive.corrupt = fault == "fail", fault == "corrupt"
        try:
            with mute_warnings():
                yield
        finally:
            for drive in drives:
                drive.offline = drive.corrupt = False

    def read(
        self, fault: Fault = "fail", names: Collection[str] = (), salvage: bool = True
    ) -> tuple[int, int]:
        """Read the data, with these drives at fault meanwhile. Return how many bytes are lost, and wrong.

        If a file fails, `salvage` tries each block alone. Without it, all its bytes count as lost.
        """
        lost_bytes = wrong_bytes = 0
        with self._broken(fault, names):
            for name, content in self._files.items():
                try:
                    wrong_bytes += _differing_bytes(self._array.read(name), content)
                except DataLost:
                    lost, wrong = self._salvage(name, content) if salvage else (0, 0)
                    lost_bytes += lost or len(content)
                    wrong_bytes += wrong
        return lost_bytes, wrong_bytes

    def _salvage(self, name: str, content: bytes) -> tuple[int, int]:
        lost_bytes = wrong_bytes = 0
        try:
            buffered = self._array.open(name)
        except DataLost:
            return len(content), 0
        with buffered:
            # Reading ahead would run into a lost block while a good one is asked for.
            file = cast("io.BufferedReader[io.RawIOBase]", buffered).raw
            for offset in range(0, len(content), self.block_bytes):
                file.seek(offset)
                try:
                    got = file.read(self.block_bytes) or b""
                    wrong_bytes += _differing_bytes(got, content[offset : offset + self.block_bytes])
                except DataLost:
                    lost_bytes += self.block_bytes
        return lost_bytes, wrong_bytes

    def rebuild(self, names: Collection[str], progress: Callable[[int, int], None] | None = None) -> None:
        """Run the store's rebuild. What it achieved is judged by the bytes, not by what it reports."""
        with mute_warnings(), suppress(StoreError):
            self._array.rebuild(list(names), progress=progress)

    def scrub(self) -> None:
        """Run the store's scrub, with repairs."""
        with mute_warnings(), suppress(StoreError):
            self._array.scrub(repair=True)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Put each drive that a repair leaves unfinished back as it was."""
        before = {name: drive.held.copy() for name, drive in self._drives.items()}
        yield
        for name, drive in self._drives.items():
            if self.wrong_bytes_on([name]):
                drive.held = before[name]
