"""A catalog run whose pages and keys are encrypted. Its checksums are not, so it is scrubbed without the key.

The run has a cipher of its own. The last keys of the pages are message 0, and page i is message i + 1.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from entangle.format.catalog.runs import Copy, Packing, PageRef, RunReader
from entangle.format.encryption.keys import Altered, Cipher
from entangle.format.records import MAX_PAGE_BYTES, TAG_BYTES, decode, encode

_LENGTH_BYTES = 4


def _sizes_and_checksums(refs: list[PageRef]) -> bytes:
    return b"".join(ref.size_bytes.to_bytes(_LENGTH_BYTES) + ref.checksum for ref in refs)


class EncryptedPacking(Packing):
    """A page starts with its length. The index keeps its shape, with all the keys in its last item."""

    def __init__(self, cipher: Callable[[], Cipher]) -> None:
        self._cipher = cache(cipher)

    def pack_page(self, number: int, compressed: bytes) -> bytes:
        length = (len(compressed) + TAG_BYTES).to_bytes(_LENGTH_BYTES)
        return length + self._cipher().encrypt(number + 1, compressed, length)

    def unpack_page(self, number: int, packed: bytes) -> bytes:
        return self._cipher().decrypt(number + 1, packed[_LENGTH_BYTES:], packed[:_LENGTH_BYTES])

    def pack_index(self, refs: list[PageRef]) -> list[PageRef]:
        stored = [PageRef(b"", ref.size_bytes, ref.checksum) for ref in refs]
        keys = encode([ref.last_key for ref in refs])
        stored[-1].last_key = self._cipher().encrypt(0, keys, _sizes_and_checksums(refs))
        return stored

    def unpack_index(self, refs: list[PageRef]) -> list[PageRef]:
        keys = self._cipher().decrypt(0, refs[-1].last_key if refs else b"", _sizes_and_checksums(refs))
        return [
            PageRef(key, ref.size_bytes, ref.checksum)
            for key, ref in zip(decode(keys, list[bytes]), refs, strict=True)
        ]

    def page_at(self, copy: Copy, offset: int, number: int) -> bytes | None:
        size_bytes = int.from_bytes(copy(offset, _LENGTH_BYTES))
        with suppress(Altered):
            if size_bytes <= MAX_PAGE_BYTES:
                self.unpack_page(number, packed := copy(offset, _LENGTH_BYTES + size_bytes))
                return packed
        return None


class OpaqueRunReader(RunReader):
    """Checks and copies an encrypted run without its key. It cannot look anything up."""

    def is_whole(self) -> bool:
        return all(number in self._good or self._packed_page(number) for number in self._numbers())
