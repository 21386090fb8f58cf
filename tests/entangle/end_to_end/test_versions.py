"""Finding an old version without knowing its snapshot, and taking a file out of all of them."""

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

import pytest
import zstandard
from blake3 import blake3

import entangle
from tests.entangle.end_to_end.vault import PARTITION, POOL, contents, noise, shapes, write
from tests.entangle.fault_injection.faulty_array import files_of

SECRETS = noise(3000, 1), noise(3000, 2)


def test_each_distinct_version_is_listed_with_the_snapshots_that_hold_it(make):
    vault, ids = make("mirror:1"), []
    write("s", {"a.b": b"neighbour", "gone.txt": b"old"})
    for data, time in (b"1", 10), (b"1", 10), (b"22", 20), (b"1", 10):
        os.utime(write("s", {"a": data}) / "a", (time, time))
        ids.append(vault.json("sync", "s")["snapshot"])
        Path("s/gone.txt").unlink(missing_ok=True)
    entangle.open("vault").put("s/a", b"333")

    def listed(*arguments):
        files = vault.json("ls", "--versions", *arguments)["files"]
        return [(each["name"], each["size"], each["snapshots"], each["current"]) for each in files]

    assert listed("s/a") == [
        ("s/a", 1, [ids[0], ids[1], ids[3]], False),
        ("s/a", 2, [ids[2]], False),
        ("s/a", 3, [], True),
        ("s/a.b", 9, ids, True),
    ]
    assert listed("--glob", "*.txt") == [("s/gone.txt", 3, ids[:1], False)]
    assert vault.run("ls", "--versions").out.splitlines()[0].endswith(f"s/a  ({ids[3]} and 2 earlier)")
    vault.run("ls", "--versions", "--at", "latest", code=2)


@shapes("mirror:1", PARTITION, POOL)
@pytest.mark.quick(r"mirror")
def test_what_is_removed_everywhere_leaves_the_snapshots_and_after_compact_the_drives(make, shape):
    vault = make(shape)
    for night, secret in enumerate(SECRETS):
        vault.run("sync", write("s", {"keys/id": secret, "keys.pub": b"kept %d" % night}))
    vault.run("sync", write("only then", {"x": b"x"}))
    vault.run("rm", "only then")
    before = contents("vault")
    assert "--versions" in vault.run("rm", "s/keys", "s/key", "--everywhere", code=1).err
    assert contents("vault") == before
    removed = vault.json("rm", "s/keys", "s/keys/id", "only then", "--everywhere")
    assert (removed["removed"], removed["data_bytes"], removed["snapshot_bytes"]) == (2, 6001, 0)
    array = entangle.open("vault")
    for night, each in zip((0, 1, 1), array.snapshots(), strict=True):
        assert files_of(array.at(each)) == {"s/keys.pub": b"kept %d" % night}
        assert (each.files, each.data_bytes, each.complete, len(each.sources)) == (1, 6, True, 1)
    assert vault.status()["data_bytes"] == 6
    if shape != PARTITION:
        pieces = [secret[start : start + 16] for secret in SECRETS for start in range(0, 2900, 100)]
        assert sum(piece in b"".join(before.values()) for piece in pieces) > 40
        vault.run("compact")
        assert not any(piece in b"".join(contents("vault").values()) for piece in pieces)
    assert vault.json("sync", "s")["data_bytes"] == 3000 or shape == PARTITION
    assert array.read("s/keys/id") == SECRETS[1]


@pytest.mark.parametrize("passphrase", [None, "secret"])
def test_the_names_that_keep_the_same_content_are_named(caplog, passphrase):
    array = entangle.create("vault", "mirror:1", passphrase=passphrase)
    array.sync(write("s", {"old name": SECRETS[0], "a": b"", "b": b""}))
    os.rename("s/old name", "s/new name")
    array.sync("s")
    array.rm(["s/new name", "s/a"], everywhere=True)
    assert caplog.messages == ["the same content stays stored as s/old name"]
    array.compact()
    assert array.at(array.snapshots()[0]).read("s/old name") == SECRETS[0]


def test_a_partition_array_says_that_it_erases_nothing(caplog):
    array = entangle.create("vault", "open:2", layout="partition", drive_size=1 << 20)
    array.put("private", b"a secret")
    array.rm(["private"], everywhere=True)
    assert any(b"a secret" in data for data in contents("vault/D1").values())
    assert "the bytes stay on the drives" in caplog.text


def test_a_compressed_pack_keeps_nothing_of_a_file_that_is_removed_everywhere():
    array = entangle.create("vault", "mirror:1")
    array.sync(write("s", {"a": b"kept " * 300, "b-private": b"a secret " * 300, "c": b"also kept " * 300}))

    def readable():
        """Return all that zstd and zlib can find on a drive."""
        found = b""
        for data in contents("vault/D1").values():
            for magic, start in (
                (b"\x28\xb5\x2f\xfd", zstandard.ZstdDecompressor().decompressobj),
                (b"\x78", zlib.decompressobj),
            ):
                for match in re.finditer(re.escape(magic), data):
                    with suppress(zlib.error, zstandard.ZstdError):
                        found += start().decompress(data[match.start() :])
        return found

    traces = b"a secret a secret", b"b-private", blake3(b"a secret " * 300).digest(8)
    assert [trace in readable() for trace in traces] == [True] * 3
    array.rm("s/b-private", everywhere=True)
    array.compact()
    assert [trace in readable() for trace in (*traces, b"also kept")] == [False, False, False, True]
