"""Crashes at every call, and readers, while chunks die, are trimmed and are stored again."""

import random
from contextlib import suppress

import pytest

import entangle
from entangle.ingest import file_writer
from tests.entangle.encryption.conftest import cheap_key_derivation  # noqa: F401
from tests.entangle.fault_injection.faulty_array import FaultyArray, files_of
from tests.entangle.fault_injection.test_interleaving import interleave
from tests.entangle.fault_injection.test_snapshot_calls import interruptions, source

NOISE, TEXT = random.Random(0).randbytes(40_000), b"".join(b"line %d\n" % n for n in range(3000))
OLD = {"t/kept": NOISE[:3000], "t/gone": NOISE[3000:6000], "t/edited": NOISE[6000:], "t/text": TEXT}
NEW = {"t/kept": OLD["t/kept"], "t/edited": NOISE[6000:20_000] + NOISE[30_000:], "t/text": TEXT[:9000]}
SHAPES = "plain", "encrypted"


def two_nights(tmp_path, monkeypatch, shape):
    passphrase = "secret" if shape == "encrypted" else None
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", passphrase or "")
    rig = FaultyArray(3, code="rs:2+1", block_size=2048, passphrase=passphrase)
    rig.array.sync(source(tmp_path, OLD), tag="old")
    rig.array.sync(source(tmp_path, NEW), tag="new")
    return rig


def forget_and_compact(array):
    array.forget(keep_last=1)
    array.compact()


@pytest.mark.parametrize(("stride", "shape"), [(37, "plain"), (1, "plain"), (1, "encrypted")])
@pytest.mark.parametrize("step", ["compact", "sync"])
@pytest.mark.quick("compact-37")
def test_after_a_crash_every_snapshot_is_exact_and_dead_chunks_are_not_shared(
    tmp_path, monkeypatch, step, stride, shape
):
    monkeypatch.setattr(file_writer, "COMMIT_NAMES", 2)
    rig = two_nights(tmp_path, monkeypatch, shape)
    tree = source(tmp_path, OLD)
    if step == "sync":
        forget_and_compact(rig.array)
    steps = {
        "compact": lambda: forget_and_compact(rig.array),
        "sync": lambda: rig.array.sync(tree, tag="old"),
    }
    for _ in interruptions(rig, steps[step], "crash", stride):
        kept = {each.tag: files_of(rig.array.at(each)) for each in rig.array.snapshots() if each.complete}
        assert kept["new"] == NEW and kept.get("old", OLD) == OLD
        rig.array.sync(tree)
        forget_and_compact(rig.array)
        assert rig.files() == OLD
        rig.assert_spotless()


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.quick("plain-0$")
def test_a_reader_beside_a_compact_gets_right_ranges_or_is_told_that_the_file_is_gone(
    tmp_path, monkeypatch, shape, seed
):
    rig, chance = two_nights(tmp_path, monkeypatch, shape), random.Random(seed)
    old = {name: rig.array.at("old").open(name) for name in OLD}
    new = {name: rig.array.open(name) for name in NEW}

    def read_a_range(files, expected):
        name = chance.choice(sorted(files))
        files[name].seek(start := chance.randrange(len(expected[name])))
        assert files[name].read(2000) == expected[name][start : start + 2000]

    def read():
        read_a_range(new, NEW)
        with suppress(entangle.StoreError):
            read_a_range(old, OLD)
        assert rig.array.read("t/edited") == NEW["t/edited"]
        assert rig.array.health().state == "healthy"

    assert interleave(rig.drives, read, lambda: forget_and_compact(rig.array), seed)
    for _ in range(8):
        read()
