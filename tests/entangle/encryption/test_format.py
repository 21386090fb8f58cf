"""What an encrypted array puts on its drives: as documented, unreadable, and never under a nonce twice."""

import os
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from blake3 import blake3
from cryptography.hazmat.primitives.ciphers import aead
from hypothesis import given
from hypothesis import strategies as st

import entangle
from entangle.format.encryption import frames
from entangle.format.encryption.keys import MasterKey
from entangle.io.buffers import BufferPool
from tests.entangle.encryption import page_reader
from tests.entangle.encryption.rigs import FILES, PARTITION, PASSPHRASE, POOL, STRIPED, filled, reopened
from tests.entangle.end_to_end.vault import contents, finish, python, write
from tests.entangle.fault_injection.faulty_array import CHANGING_CALLS, content

FRAME = 65536


@pytest.mark.parametrize("shape", [STRIPED, POOL, PARTITION], ids=str)
def test_a_reader_written_from_the_manual_gets_the_same_files(short_segments, shape):
    rig = filled(*shape)
    rig.array.put("gone", b"x")
    rig.array.rm("gone")
    expected = {name.encode(): (0, data) for name, data in FILES.items()}
    assert page_reader.read_array(rig.save(), PASSPHRASE.encode()) == expected
    rig.array.change_passphrase("another")
    if shape != PARTITION:
        rig.array.compact()
    assert page_reader.read_array(rig.save(), b"another") == expected


def test_that_reader_gets_many_frames_and_many_pages():
    files = {"big": content(1, 2 * FRAME + 7)} | {f"{number:0200}": b"%d" % number for number in range(400)}
    rig = filled(2, {"code": "mirror:1", "block_size": 4096}, {})
    rig.array.put_files(write("tree", files).iterdir())
    expected = {name.encode(): (0, data) for name, data in files.items()}
    assert page_reader.read_array(rig.save(), PASSPHRASE.encode()) == expected


sizes = st.builds(lambda whole, more: max(0, whole * FRAME + more), st.integers(0, 18), st.integers(-17, 17))


@given(sizes, sizes, sizes, st.sampled_from([4099, FRAME, FRAME + 16, 1 << 20]), st.integers(0, 1))
def test_any_range_comes_back_however_the_bytes_are_cut(size, offset, length, step, spare):
    data, cipher = content(size, size), MasterKey().content_cipher(b"salt")
    pieces = memoryview(data)

    def read_into(room):
        nonlocal pieces
        piece = pieces[: min(len(room), step)]
        room[: len(piece)], pieces = piece, pieces[len(piece) :]
        return len(piece)

    encryptor, room, stored = frames.Encryptor(cipher, read_into, size + spare), bytearray(step), b""
    while got := encryptor.read_into(memoryview(room)):
        stored += room[:got]
    assert len(stored) == size + 16 * len(range(0, size, FRAME))

    def read(start, stop):
        return (memoryview(stored)[at : min(stop, at + step)] for at in range(start, stop, step))

    decryptor, end = frames.Decryptor(cipher, len(stored), BufferPool(0).buffer), offset + length
    for first, last in (offset, end), (end, end + 5), (end + 5, end + step), (offset, offset + 1), (0, size):
        assert b"".join(map(bytes, decryptor.range(read, first, last))) == data[first:last]


def test_small_reads_in_sequence_fetch_each_block_once():
    data = content(0, 5 * FRAME)
    rig = filled(2, {"code": "mirror:1", "block_size": 4096}, {"file": data})

    def reads(step):
        with rig.array.open("file") as file:
            before = rig.drives[0].calls["read"]
            assert b"".join(iter(lambda: file.read(step), b"")) == data
            return rig.drives[0].calls["read"] - before

    assert 0 < reads(1000) <= reads(FRAME)


def everything_readable(folder):
    """Return all the bytes below a folder, with every zlib stream in them inflated."""
    found = []
    for name, data in contents(folder).items():
        found += [name.encode(), data]
        for at in (at for at, byte in enumerate(data) if byte == 0x78):
            with suppress(zlib.error):
                found.append(zlib.decompressobj().decompress(data[at:]))
    return b"\n".join(found)


@pytest.mark.parametrize("passphrase", [PASSPHRASE, None], ids=["encrypted", "plain, as a control"])
@pytest.mark.parametrize("options", [{}, {"layout": "partition", "drive_size": 1 << 20}], ids=str)
def test_nothing_of_a_file_can_be_read_on_the_drives_or_in_the_folder(passphrase, options):
    text, mtime_ns = b"the words of a diary", 1_234_567_890_123_456_789
    tree = write("hidden-folder", {"hidden-name": text})
    (tree / "link").symlink_to("hidden-target")
    os.utime(tree / "hidden-name", ns=(mtime_ns, mtime_ns))
    array = entangle.create("vault", "open:2", block_size=256, passphrase=passphrase, **options)
    array.put("first", content(0, 1000))
    array.sync([tree], tag="hidden-tag")
    (tree / "hidden-name").rename(tree / "hidden-second")
    array.sync([tree])
    array.inject("corrupt", ["D1"], seed=0)
    array.scrub()
    secrets = [b"hidden-" + word for word in b"folder name second target tag".split()]
    secrets += [
        text[:9],
        mtime_ns.to_bytes(8),
        blake3(text).digest(20),
    ]
    readable = everything_readable(Path("vault"))
    assert [secret for secret in secrets if secret in readable] == ([] if passphrase else secrets)
    assert PASSPHRASE.encode() not in readable


def test_the_clear_records_do_not_show_the_sizes_of_small_files():
    def footprints(sizes):
        rig = filled(2, {"code": "mirror:1", "block_size": 4096}, {})
        rig.array.put_files(sorted(write(str(sizes), {str(size): bytes(size) for size in sizes}).iterdir()))
        clear = page_reader.clear_catalog(*page_reader.newest(rig.save())[:2])
        records = (page_reader.decode(value) for key, value in clear.items() if key[:1] == b"x")
        return [(files, [extent[1:] for extent in extents]) for files, extents in records]

    assert footprints((100, 200, 300)) == footprints((1, 2, 597)) == [(3, [[0, 648]])]


def test_no_key_and_nonce_repeat_after_crashes_or_in_a_clone(monkeypatch):
    used, real = Counter(), aead.AESGCM

    class Recording:
        def __init__(self, key):
            self.key, self.inner = key, real(key)

        def __getattr__(self, call):
            def recorded(nonce, *arguments):
                used[self.key, nonce] += call.startswith("encrypt")
                return getattr(self.inner, call)(nonce, *arguments)

            return recorded

    monkeypatch.setattr(aead, "AESGCM", Recording)
    rig = filled(2, {"code": "mirror:1", "block_size": 4096})
    saved = rig.save()
    for at in range(0, 30, 2):
        rig.restore(saved)  # Each round is a clone that goes its own way.
        array = reopened(rig).array
        rig.run(
            lambda array=array, at=at: array.put("a", content(at, FRAME + 1)), "crash", at, CHANGING_CALLS
        )
        rig.power_cut()
        reopened(rig).array.put("a", content(-at, FRAME + 1))
        rig.array.change_passphrase(PASSPHRASE)
    assert len(used) > 100 and max(used.values()) == 1


def test_a_plain_array_does_not_load_the_cipher():
    source = (
        "import entangle, sys; a = entangle.create('v'); a.put('x', b'x'); a.read('x'); print(*sys.modules)"
    )
    code, modules, _ = finish(python(source))
    assert code == 0 and b"entangle.array" in modules and b"cryptography" not in modules
