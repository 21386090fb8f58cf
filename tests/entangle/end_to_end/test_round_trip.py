"""What goes in comes out: for any content, range, kernel and tolerated loss."""

import itertools
import random
import shutil
import sysconfig
from pathlib import Path

import pytest

import codes
import entangle
from codes import kernel
from tests.codes import oracle
from tests.entangle.end_to_end.vault import (
    BLOCK,
    TOLERATED,
    contents,
    fingerprint,
    finish,
    noise,
    sample,
    shapes,
    start,
    write,
)


@pytest.mark.parametrize(
    ("spec", "lost"),
    [
        ("open:5", "D1 P1 D4"),
        ("closed:5", "D5 P5 D2"),
        ("rs:10+4", "D1 D2 D7 P3"),
        ("lrc:12+2+2", "D1 D2 D7 D8"),
    ],
)
@pytest.mark.quick("open|lrc")
def test_the_standard_library_comes_back_with_drives_deleted(cli, spec, lost):
    library = Path(sysconfig.get_path("stdlib"))
    for package in ("asyncio", "email", "encodings", "json", "xml"):
        shutil.copytree(library / package, f"lib/{package}", ignore=shutil.ignore_patterns("__pycache__"))
    assert len(contents("lib")) > 150
    assert cli("init", "vault", "--code", spec, "--block-size", "16KiB").code == 0
    assert cli("put", "vault", "lib").code == 0
    for drive in lost.split():
        shutil.rmtree(f"vault/{drive}")
    got = cli("get", "vault", "--to", "out", "--json")
    assert (got.code, got.json["restored"], got.json["lost_files"]) == (0, len(contents("lib")), [])
    assert fingerprint("out/lib") == fingerprint("lib")
    assert cli("rebuild", "vault").code == cli("scrub", "vault").code == 0


@shapes(
    "replica:3", "open-mirrored:3", "closed-paired:4", "closed-triple:4", "xor:D1+D2,D2+D3,D1+D3", "open:1"
)
@pytest.mark.quick("^xor")
def test_the_other_families_read_and_rebuild_each_drive(make, shape):
    vault = make(shape, sample())
    for drive in vault.drives():
        vault.lose(drive)
        vault.assert_reads()
        assert list(vault.json("rebuild")["written_bytes"]) == [drive]
    vault.assert_sound()


def reads_whole(vault, lost):
    vault.hide(*lost)
    try:
        assert entangle.open(vault.path).read("file") == vault.files["file"]
        return True
    except entangle.DataLost:
        return False
    finally:
        vault.unhide(*lost)


def rank_allows(code, lost):
    return oracle.determines(code, [drive for drive in code.drives if drive not in lost], lost)


@shapes("open:3", "closed:3", "mirror:2", "rs:3+2", "lrc:4+2+1", "closed-triple:3")
@pytest.mark.quick("^(open|closed|mirror|rs):")
def test_every_loss_set_decodes_exactly_when_the_rank_allows(make, shape):
    vault, code = make(shape, {"file": noise(25 * BLOCK + 3)}), codes.parse(shape)
    sets = [lost for size in range(code.n) for lost in itertools.combinations(code.drives, size)]
    assert len(sets) == 2**code.n - 1
    assert [lost for lost in sets if reads_whole(vault, lost) != rank_allows(code, lost)] == []


def test_a_wide_code_survives_any_ten_losses_and_no_eleven(make):
    vault, chance = make("rs:10+10", {"file": noise(35 * BLOCK)}), random.Random(1)
    drives = list(vault.drives())
    assert [reads_whole(vault, chance.sample(drives, 10)) for _ in range(25)] == [True] * 25
    assert [reads_whole(vault, chance.sample(drives, 11)) for _ in range(5)] == [False] * 5


@shapes()
@pytest.mark.quick("closed:4")
def test_repetitive_content_is_like_any_other(make, shape):
    vault = make(shape)
    vault.put({"repeated": noise(BLOCK) * 300})
    vault.put({"zeros": bytes(100 * BLOCK), "ones": b"\xff" * (8 * BLOCK)})
    vault.lose(*TOLERATED[shape])
    vault.assert_reads()
    vault.run("rebuild")
    vault.assert_sound()


@shapes()
@pytest.mark.parametrize("degraded", [False, True], ids=["healthy", "degraded"])
@pytest.mark.quick("healthy-closed:4|degraded-pool")
def test_a_range_is_the_slice_of_the_source(make, shape, degraded):
    """A drive of 64 KiB has segments of a few blocks, so these ends include those of segments."""
    data = noise(70_000)
    vault = make(f"{shape} --drive-size 128KiB" if "--" not in shape else shape, {"a": b"12345", "b": data})
    vault.lose(*TOLERATED[shape] * degraded)
    array = entangle.open(vault.path)
    ends = [blocks * BLOCK - 5 for blocks in (1, 3, 4, 16, 32, 48, 64, 96, 128, 192, 256)] + [len(data)]
    edges = [0, *(end + step for end in ends for step in (-1, 0, 1))]
    ranges = [(edge, 2) for edge in edges] + [(a, b - a) for a, b in zip(edges, edges[4:], strict=False)]
    assert len(ranges) == 70
    for offset, length in ranges:
        assert array.read("b", offset, length) == data[offset : offset + length]
    assert vault.run("cat", "b", "--offset", "1KiB", "--length", 3).stdout == data[1024:1027]
    assert vault.run("cat", "b", "--offset", 69_999).stdout == data[-1:]
    assert (
        vault.run("cat", "b", "--length", 0).stdout == vault.run("cat", "b", "--offset", "1TB").stdout == b""
    )


def test_a_read_that_had_to_repair_warns_and_exits_0(make):
    vault = make(files=sample())
    assert vault.run("cat", "deep/large").err == ""
    vault.lose("D1")
    assert "D1" in vault.run("cat", "deep/large").err
    assert "D1" in vault.run("get", "--to", "out").err


def test_every_kernel_writes_the_same_blocks(make, monkeypatch):
    """A rebuilt drive has the same objects as the original, whichever kernel rebuilds it."""
    vault, lost = make("lrc:4+2+2", sample()), ("D1", "L2", "G2")

    def blocks():
        return {name: data for name, data in contents(vault.path).items() if name.endswith(".seg")}

    original = blocks()
    assert {"portable", "numpy", "galois"} <= set(kernel.available())
    try:
        for name in kernel.available():
            monkeypatch.setenv("ENTANGLE_KERNEL", name)
            kernel._selected.cache_clear()
            assert name in vault.cli("--version").out
            vault.lose(*lost)
            vault.run("rebuild")
            assert blocks() == original
            other = make("lrc:4+2+2", sample(), name=name)
            for drive in ("D1", "L1", "G1", "G2"):
                (theirs,), (ours,) = ((array.path / drive).glob("*.seg") for array in (other, vault))
                assert theirs.read_bytes()[: 40 * BLOCK] == ours.read_bytes()[: 40 * BLOCK]
    finally:
        kernel._selected.cache_clear()


@pytest.mark.parametrize("spec", ["closed:4", "lrc:4+2+2"])
@pytest.mark.quick("lrc")
def test_everyday_commands_load_no_heavy_library(make, spec):
    vault = make(spec, sample())
    write(".", {"new": b"new"})
    report = "import atexit\natexit.register(lambda: print('\\nloaded', *sys.modules))"

    def heavy(*arguments, code=0):
        exit_code, out, _ = finish(start(*arguments, first=report))
        assert exit_code == code
        loaded = set(out.decode().rpartition("loaded")[2].split())
        assert "entangle" in loaded
        return loaded & {"galois", "numba", "scipy", "matplotlib", "numpy"}

    assert heavy("put", "vault", "new") == heavy("ls", "vault") == set()
    assert heavy("status", "vault") <= {"numpy"}  # It works out the risk with it.
    vault.lose("D1", "D2")
    assert heavy("get", "vault", "--to", "out") == set()
    assert heavy("status", "vault", code=4) <= {"numpy"}
