"""A file's content, encrypted in frames that can each be read alone.

Frame i holds `FRAME_BYTES` of content, or the rest, and is message i of the file's own cipher. So it is bound
to its file and its place. The file's entry, which is authenticated too, says where the last one ends.
"""

from collections.abc import Callable, Iterable, Iterator

from entangle.format.encryption.keys import Cipher, altered
from entangle.format.records import FRAME_BYTES, TAG_BYTES

_STORED_FRAME_BYTES = FRAME_BYTES + TAG_BYTES
UNKNOWN_BYTES = 1 << 63
"""More than any stream holds."""
_BATCH_BYTES = 16 * FRAME_BYTES
"""Small enough to stay in the processor's cache between the cipher and the system call."""


def stored_size(content_bytes: int) -> int:
    """Return the size of the frames that hold this much content."""
    return content_bytes + TAG_BYTES * -(-content_bytes // FRAME_BYTES)


def content_size(stored_bytes: int) -> int:
    """Return the most content whose frames fit in this size."""
    frames, rest_bytes = divmod(stored_bytes, _STORED_FRAME_BYTES)
    return frames * FRAME_BYTES + max(0, rest_bytes - TAG_BYTES)


class Encryptor:
    """Gives the frames of up to `most_bytes` that it takes from `read_into`."""

    def __init__(self, cipher: Cipher, read_into: Callable[[memoryview], int], most_bytes: int) -> None:
        self._cipher, self._source, self._left_bytes = cipher, read_into, most_bytes
        self._batch = memoryview(bytearray(min(most_bytes, _BATCH_BYTES)))
        self._plain = self._overflow = memoryview(b"")
        self._number = 0

    def _read_batch(self) -> None:
        """Fill the batch. Only the last frame may be short, however little each read gives."""
        room, filled_bytes = self._batch[: self._left_bytes], 0
        while filled_bytes < len(room) and (got_bytes := self._source(room[filled_bytes:])):
            filled_bytes += got_bytes
        self._left_bytes = self._left_bytes - filled_bytes if filled_bytes == len(room) else 0
        self._plain = room[:filled_bytes]

    def read_into(self, room: memoryview) -> int:
        """Write the next bytes of the frames, and return how many. At their end, that is 0."""
        if not self._plain and not self._overflow:
            self._read_batch()
        used_bytes = 0
        while self._plain and not self._overflow:
            frame, self._plain = self._plain[:FRAME_BYTES], self._plain[FRAME_BYTES:]
            end = used_bytes + len(frame) + TAG_BYTES
            if end <= len(room):
                target, used_bytes = room[used_bytes:end], end
            else:
                target = self._overflow = memoryview(bytearray(end - used_bytes))
            self._cipher.encrypt_into(self._number, frame, target)
            self._number += 1
        part = self._overflow[: len(room) - used_bytes]
        room[used_bytes : used_bytes + len(part)] = part
        self._overflow = self._overflow[len(part) :]
        return used_bytes + len(part)


class Decryptor:
    """Reads one file. It keeps its last frames, so small reads in sequence fetch and decrypt each once."""

    def __init__(self, cipher: Cipher, stored_bytes: int, new_buffer: Callable[[int], memoryview]) -> None:
        self._cipher, self._stored_bytes, self._new_buffer = cipher, stored_bytes, new_buffer
        self._kept = 0, memoryview(b"")

    def range(
        self, read: Callable[[int, int], Iterable[memoryview]], offset: int, end: int
    ) -> Iterator[memoryview]:
        """Yield content from `offset` to `end`, in authenticated pieces.

        `read` yields a range of the frames as they are stored.
        """
        end, (position, kept) = min(end, content_size(self._stored_bytes)), self._kept
        if position <= offset < min(end, position + len(kept)):
            yield kept[offset - position : end - position]
            offset = position + len(kept)
        if offset >= end:
            return
        first = offset // FRAME_BYTES
        start = first * _STORED_FRAME_BYTES
        stop = min(self._stored_bytes, -(-end // FRAME_BYTES) * _STORED_FRAME_BYTES)
        position, used_bytes = first * FRAME_BYTES, 0
        for number, frame in enumerate(_frames(read(start, stop), stop - start), first):
            if not used_bytes:
                left_bytes = stop - number * _STORED_FRAME_BYTES
                is_long = left_bytes >= _BATCH_BYTES
                batch = self._new_buffer(_BATCH_BYTES) if is_long else memoryview(bytearray(left_bytes))
            size_bytes = len(frame) - TAG_BYTES
            self._cipher.decrypt_into(number, frame, batch[used_bytes : used_bytes + size_bytes])
            used_bytes += size_bytes
            if is_last := position + used_bytes >= end:
                self._kept = position, batch[:used_bytes]
            if is_last or used_bytes == _BATCH_BYTES:
                yield batch[max(0, offset - position) : min(used_bytes, end - position)]
                position, used_bytes = position + used_bytes, 0


def _frames(chunks: Iterable[memoryview], left_bytes: int) -> Iterator[memoryview]:
    """Cut chunks into frames, copying only those that span two."""
    gathered = bytearray()
    for chunk in chunks:
        while chunk:
            frame_bytes = min(left_bytes, _STORED_FRAME_BYTES)
            part, chunk = chunk[: frame_bytes - len(gathered)], chunk[frame_bytes - len(gathered) :]
            if len(part) < frame_bytes:
                gathered += part
                if len(gathered) < frame_bytes:
                    break
                part, gathered = memoryview(gathered), bytearray()
            left_bytes -= frame_bytes
            yield part
    if left_bytes:
        raise altered("its content")
