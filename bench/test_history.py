"""Ten nights of a working machine, beside restic and borg: whole processes, all encrypted, all with zstd.

Our space is counted before parity, with one copy of the catalog. Our times include the parity of `rs:4+2`.
"""

import os
import shutil
import subprocess
from time import perf_counter

import pytest

from bench.processes import ENTANGLE, MIB, clear, files_in, run, warm
from bench.working_machine import WorkingMachine

NIGHTS, ROUNDS = 10, 3


def size_of(paths):
    return sum(path.stat().st_size for path in paths)


class Tool:
    """Keeps the folder `data` in `store`, and restores it to the present folder."""

    def __init__(self, folder):
        self.folder, self.store, self.night = folder, folder / "store", 0

    def size_bytes(self):
        return size_of(files_in(self.store))


class Entangle(Tool):
    def init(self):
        run(ENTANGLE, "init", self.store, "--code", "rs:4+2", "--encrypt")

    def back_up(self):
        run(ENTANGLE, "sync", self.store, "data")

    def restore(self):
        run(ENTANGLE, "get", self.store, "--to", ".")

    def size_bytes(self):
        return size_of(self.store.glob("*/*.seg")) * 4 / 6 + size_of(self.store.glob("D1/*.run"))


class Restic(Tool):
    def _run(self, *arguments):
        run("restic", "--quiet", "--repo", self.store, "--cache-dir", self.folder / "cache", *arguments)

    def init(self):
        self._run("init", "--repository-version", "2")

    def back_up(self):
        self._run("backup", "data")

    def restore(self):
        self._run("restore", "latest", "--target", ".")


class Borg(Tool):
    def _run(self, *arguments):
        run("env", f"BORG_BASE_DIR={self.folder}", "borg", *arguments)

    def init(self):
        self._run("init", "--encryption", "repokey", self.store)

    def back_up(self):
        self.night += 1
        self._run("create", "--compression", "zstd", f"{self.store}::{self.night}", "data")

    def restore(self):
        self._run("extract", f"{self.store}::{self.night}")

    def size_bytes(self):
        self._run("compact", self.store)
        return super().size_bytes()


def seconds(work):
    os.sync()
    start = perf_counter()
    work()
    return perf_counter() - start


def first_backup(tool):
    clear(tool.folder)
    tool.folder.mkdir()
    tool.init()
    return seconds(tool.back_up)


def checked_restore(tool, work, monkeypatch):
    clear(work / "out")
    (work / "out").mkdir()
    monkeypatch.chdir(work / "out")
    warm(tool.store)
    taken = seconds(tool.restore)
    subprocess.run(["diff", "-rq", "data", work / "data"], check=True)
    return taken


@pytest.mark.skipif(not (shutil.which("restic") and shutil.which("borg")), reason="needs restic and borg")
def test_ten_nights_beside_restic_and_borg(limit, work, monkeypatch):
    for variable in "ENTANGLE_PASSPHRASE", "RESTIC_PASSWORD", "BORG_PASSPHRASE":
        monkeypatch.setenv(variable, "a passphrase for benchmarks")
    monkeypatch.chdir(work)
    machine, tools = (
        WorkingMachine(work / "data"),
        [kind(work / kind.__name__) for kind in (Entangle, Restic, Borg)],
    )
    source_mib = size_of(files_in(machine.folder)) / MIB

    def show_space(what, sizes, at_most):
        ours, restic, borg = (size / MIB for size in sizes)
        what = f"{what}, over the better peer's ({ours:.1f} MiB; restic {restic:.1f}, borg {borg:.1f})"
        limit(what, ours / min(restic, borg), unit="×", at_most=at_most)

    def show_time(what, rounds):
        for place, peer in (1, "restic"), (2, "borg"):
            ratios = iter([each[0] / each[place] for each in rounds])
            limit(f"time of {what}, over {peer}'s", ratios.__next__, unit="×", at_most=1, rounds=len(rounds))

    show_time(
        f"a first `sync` of {source_mib:.0f} MiB", [list(map(first_backup, tools)) for _ in range(ROUNDS)]
    )
    first, nights = [tool.size_bytes() for tool in tools], []
    for _ in range(NIGHTS):
        machine.work_for_a_day()
        nights.append([seconds(tool.back_up) for tool in tools])
    show_time("a nightly `sync`", nights)
    restores = [[checked_restore(tool, work, monkeypatch) for tool in tools] for _ in range(ROUNDS)]
    show_time("a restore after ten nights", restores)
    show_space("space of the first `sync`", first, 1.1)
    added = [tool.size_bytes() - size for tool, size in zip(tools, first, strict=True)]
    show_space("space that ten nights add", added, 0.5)
