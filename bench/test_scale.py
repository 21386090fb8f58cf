"""How the store grows with bytes, files and commits: each at one size and at ten times that."""

import itertools
import os
import shutil
import subprocess
import time

import pytest

import entangle as store
from bench.measure import Side
from bench.processes import (
    ENTANGLE,
    GIB,
    clear,
    entangle,
    files_in,
    peak_mib,
    random_file,
    run,
    same,
    small_files,
)


@pytest.mark.parametrize("size_bytes", [4 * GIB // 10, 4 * GIB], ids=["0.4 GiB", "4 GiB"])
def test_time_and_memory_by_file_size(limit, work, size_bytes):
    big, vault, out = random_file(work / "big", size_bytes), work / "vault", work / "out"
    entangle("init", vault)

    def measure(what, *arguments):
        clear(out)
        started = time.perf_counter()
        peak = peak_mib(*arguments)
        limit(f"{what}, {size_bytes / GIB:.1f} GiB", time.perf_counter() - started)
        limit("… its peak memory", peak, unit="MiB", at_most=256)

    measure("`put`", "put", vault, big)
    measure("`scrub`", "scrub", vault)
    measure("`get`", "get", vault, "--to", out)
    assert same(big, out / "big")
    clear(vault / "D1", vault / "D2")
    measure("`get` without D1 and D2", "get", vault, "--to", out)
    assert same(big, out / "big")
    measure("`rebuild` of both", "rebuild", vault)
    entangle("scrub", vault)


@pytest.mark.parametrize("count", [10_000, 100_000])
def test_many_small_files_beside_tar(compare, limit, work, count):
    files, vault = small_files(work / "files", count, 4096), work / "vault"
    ours = Side(
        lambda: entangle("put", vault, files),
        lambda: (clear(vault), entangle("init", vault)),
        lambda _: entangle("get", vault, "--to", work, "--verify"),
    )
    theirs = Side(
        lambda: (run("tar", "cf", work / "all.tar", "-C", work, "files"), os.sync()),
        lambda: clear(work / "all.tar"),
        lambda _: (work / "all.tar").stat().st_size > count * 4096,
    )
    target = 1.5 if count == 100_000 else None
    compare(f"`put` {count:,} files of 4 KiB", "`tar`, `sync`", ours, theirs, time_at_most=target, rounds=5)
    used_bytes = sum(file.stat().st_blocks * 512 for file in files_in(vault))
    limit("… its space over theirs", used_bytes / (count * 4096), unit="×", at_most=2.3)


def test_restoring_small_files_beside_tar_and_restic(compare, work, monkeypatch):
    files, vault, count = small_files(work / "files", 100_000, 4096), work / "vault", itertools.count()
    entangle("init", vault)
    entangle("put", vault, files)
    run("tar", "cf", work / "all.tar", "-C", work, "files")

    def side(restore):
        """Each round has a new folder, as ext4 is slow to use inodes again that were just freed."""
        outs = []
        return Side(
            lambda: restore(outs[-1]),
            lambda: (outs.append(work / f"out{next(count)}"), outs[-1].mkdir(), os.sync()),
            lambda _: same(files / "0099", next(outs[-1].rglob("0099"))),
        )

    ours = side(lambda out: entangle("get", vault, "--to", out))
    untar = side(lambda out: run("tar", "xf", work / "all.tar", "-C", out))
    compare("`get` 100,000 files of 4 KiB", "`tar -x`", ours, untar, time_at_most=1.5, rounds=3)
    if shutil.which("restic"):
        monkeypatch.setenv("RESTIC_PASSWORD", "a passphrase for benchmarks")
        restic = "restic", "--quiet", "--no-cache", "--repo", work / "restic"
        run(*restic, "init")
        run(*restic, "backup", files)
        theirs = side(lambda out: run(*restic, "restore", "latest", "--target", out))
        compare("… the same", "`restic restore`", ours, theirs, time_at_most=1, rounds=1)


@pytest.mark.parametrize("count", [100_000, 1_000_000])
def test_one_file_among_many(limit, work, count):
    files, vault = small_files(work / "files", 100_000, 16), work / "vault"
    entangle("init", vault)
    for copy in range(count // 100_000):
        entangle("put", vault, files, "--as", f"copy{copy}")
    one = "0050/0050123.dat"
    cat = Side(
        lambda: subprocess.check_output([ENTANGLE, "cat", vault, f"copy0/{one}"]),
        check=lambda got: got == (files / one).read_bytes(),
    )
    limit(f"`cat` one of {count:,} files", cat, at_most=1, rounds=7)
    limit("… its peak memory", peak_mib("cat", vault, f"copy0/{one}"), unit="MiB", at_most=256)
    limit(
        f"`put` one more beside {count:,}", lambda: entangle("put", vault, files / one), at_most=1, rounds=7
    )
    limit("… its peak memory", peak_mib("put", vault, files / one), unit="MiB", at_most=256)


def test_opening_after_many_commits(compare, work):
    def aged(commits):
        array = store.create(work / str(commits))
        for number in range(commits):
            array.put(f"file{number}", b"%d" % number)
        return Side(lambda: store.open(work / str(commits)).read("file50"), check=lambda got: got == b"50")

    young = aged(100)
    for commits in (1000, 10_000):
        compare(
            f"open and read after {commits:,} commits",
            "after 100",
            aged(commits),
            young,
            time_at_most=2,
            rounds=51,
        )
