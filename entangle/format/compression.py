"""The compression of packs. `zstandard` is imported on first use, as most commands need none."""

from entangle.errors import DataLost

_LEVEL = 3
_LEAST_SAVING = 1 / 64


def compress(data: bytes | bytearray) -> bytes | None:
    """Return one zstd frame that states its size, or None if that saves too little to be worth reading."""
    import zstandard

    frame = zstandard.ZstdCompressor(_LEVEL).compress(data)
    return frame if len(frame) < len(data) * (1 - _LEAST_SAVING) else None


def decompress(frame: bytes | bytearray, size_bytes: int) -> bytes:
    """Return the content of a frame, which is refused unless it has just this size."""
    import zstandard

    try:
        # The library takes the room that a frame asks for, whatever limit it is given.
        if zstandard.frame_content_size(frame) == size_bytes:
            return zstandard.ZstdDecompressor().decompress(frame)
    except zstandard.ZstdError as error:
        raise DataLost(f"a pack of its chunks is not valid: {error}") from None
    raise DataLost("a pack of its chunks does not have its stated size")
