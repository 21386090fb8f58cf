"""Write the frozen arrays with the features of release 3: python -m tests.entangle.frozen.freeze_chunks

Those are chunks, sources, attributes and the record of damage. It replaces no archive, as that stands for
users' arrays. None of the contents here may change.
"""

import os
import tarfile
import tempfile
from hashlib import shake_128
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import entangle
from tests.entangle.frozen import freeze_snapshots
from tests.entangle.frozen.freeze_snapshots import add_array

ARCHIVE = Path(__file__).with_name("format-2-chunks.tar.xz")
PASSPHRASE = "d\u00e9j\u00e0 vu"
SHAPES = {
    "striped": {"code": "rs:2+1"},
    "encrypted": {"code": "mirror:1", "passphrase": PASSPHRASE},
    "pool": {"code": "mirror:1", "pool": 3},
    "partition": {"code": "open:3", "layout": "partition", "drive_size": 65536},
}
UPGRADED = "upgraded"
"""The array `striped` of `freeze_snapshots`, with this history added."""
HOST, PATH = "a-host", "/home/someone/work"
XATTR = "user.colour", b"red"
_SMALL_CHUNKS = {
    "LEAST_CHUNK_BYTES": 64,
    "USUAL_CHUNK_BYTES": 256,
    "MOST_CHUNK_BYTES": 1024,
    "PACK_BYTES": 2048,
}


def _noise(seed, size):
    return shake_128(seed).digest(size)


def _edited(data, mark):
    """Insert a mark every 1,000 bytes, so that the file has too many spans to list in its entry."""
    return mark.join(data[at : at + 1000] for at in range(0, len(data), 1000))


_TEXT, _NOISE = _noise(b"text", 15_000).hex().encode(), _noise(b"noise", 6000)
_SPARSE = bytes(1 << 20) + b"between holes" + bytes(1 << 20)
_FIRST = {"work/text": _TEXT, "work/noise": _NOISE, "work/empty": b"", "work/sparse": _SPARSE}
_FORGOTTEN = _FIRST | {"work/noise": _NOISE + _noise(b"trimmed", 1500), "work/other": _noise(b"kept", 700)}
_SECOND = _FORGOTTEN | {
    "work/text": _edited(_TEXT, b"edit"),
    "work/noise": _NOISE,
    "work/copy": _NOISE + b"!",
}
HISTORY = {"whole": _FIRST, "edited": _SECOND, None: _SECOND | {"put": b"as it is"}}
"""The files of each snapshot by its tag, and of the present. `work/noise` has the attribute `XATTR`."""


def _write(top, files):
    for name, data in files.items():
        if not (top / name).exists() or (top / name).read_bytes() != data:
            with (top / name).open("wb") as file:
                file.truncate(len(data))
                stripped = data.strip(b"\0") if data is _SPARSE else data
                os.pwrite(file.fileno(), stripped, data.find(stripped))


def _rot_everywhere(array, name):
    """Spoil a stripe of a file beyond repair, so that the next sync redirects its chunks."""
    array.inject(
        "corrupt", addresses=[each.address for each in array.blocks(name) if each.stripe == 1], seed=0
    )
    assert name in array.scrub().lost_files


def fill(array, top, is_partition):
    (top / "work").mkdir(parents=True)
    with (
        mock.patch.multiple("entangle.ingest.chunker", **_SMALL_CHUNKS),
        mock.patch("os.uname", lambda: SimpleNamespace(nodename=HOST)),
        mock.patch("entangle.ingest.origins.real_path", lambda _: PATH.encode()),
    ):
        _write(top, _FIRST)
        os.setxattr(top / "work/noise", *XATTR)
        array.sync(top / "work", tag="whole")
        if not is_partition:
            _rot_everywhere(array, "work/text")
        for tag, files in ("forgotten", _FORGOTTEN), ("edited", _SECOND):
            _write(top, files)
            array.sync(top / "work", tag=tag)
    array.put("put", b"as it is")
    array.forget("forgotten")
    if not is_partition:
        array.compact()
    assert array.scrub(repair=True).lost_files == ()


def make(folder, name):
    """Make one of the arrays in a folder."""
    if name == UPGRADED:
        with tarfile.open(freeze_snapshots.ARCHIVE) as tar:
            tar.extractall(folder, [member for member in tar if member.name.startswith("striped/")])
        array = entangle.open((folder / "striped").rename(folder / name))
    else:
        array = entangle.create(folder / name, block_size=256, **SHAPES[name])
    fill(array, folder / "source", name == "partition")
    return array


def main():
    with tarfile.open(ARCHIVE, "x:xz") as tar:
        for name in (*SHAPES, UPGRADED):
            with tempfile.TemporaryDirectory() as scratch:
                make(Path(scratch), name)
                add_array(tar, Path(scratch, name))


if __name__ == "__main__":
    main()
