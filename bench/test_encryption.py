"""Encrypted arrays beside plain ones and beside restic: whole processes, on 1 GiB and 10 GiB of random data.

Each process derives its key from the passphrase at the product's full cost, as restic does.
"""

import shutil

import pytest

from bench.measure import Side
from bench.processes import GIB, clear, entangle, random_file, run, warm


@pytest.fixture(autouse=True)
def passphrase(monkeypatch):
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", "a passphrase for benchmarks")
    monkeypatch.setenv("RESTIC_PASSWORD", "a passphrase for benchmarks")


class Source:
    """Four files, as in the other benchmarks of the store."""

    def __init__(self, folder, gib):
        self.folder, self.gib, self.rounds = folder, gib, 7 if gib == 1 else 1
        for number in range(4):
            random_file(folder / f"part{number}", gib * GIB // 4, seed=number)

    def warm(self, folder):
        """Only the smaller size fits in the page cache."""
        if self.gib == 1:
            warm(folder)


@pytest.fixture(scope="module", params=[1, 10], ids=["one", "ten"])
def source(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("source") / "data"
    if shutil.disk_usage(folder.parent).free < 5.2 * request.param * GIB:
        pytest.skip("the disk has too little room")
    yield Source(folder, request.param)
    clear(folder)


def storing(command, vault, source, *options):
    def setup():
        clear(*vault.parent.iterdir())
        entangle("init", vault, "--code", "rs:4+2", *options)
        source.warm(source.folder)

    return Side(
        lambda: entangle(command, vault, source.folder),
        setup,
        lambda _: entangle("get", vault, "--to", source.folder.parent, "--verify"),
    )


def test_first_sync_beside_restic(compare, work, source):
    restic = "restic", "--quiet", "--no-cache", "--repo", work / "restic"

    def setup():
        clear(*work.iterdir())
        run(*restic, "init")
        source.warm(source.folder)

    theirs = Side(
        lambda: run(*restic, "backup", "--compression", "off", source.folder),
        setup,
        lambda _: run(*restic, "check"),
    )
    compare(
        f"first `sync` of {source.gib} GiB, encrypted, `rs:4+2`",
        "`restic backup`",
        storing("sync", work / "vault", source, "--encrypt"),
        theirs if shutil.which("restic") else None,
        time_at_most=1,
        rounds=min(source.rounds, 5),
    )


def test_put_beside_plain(compare, work, source):
    ours, theirs = storing("put", work / "vault", source, "--encrypt"), storing("put", work / "vault", source)
    what = f"`put` {source.gib} GiB, encrypted, `rs:4+2`"
    compare(what, "plain", ours, theirs, speed_at_least=0.7, rounds=source.rounds)
