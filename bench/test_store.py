"""The store's commands beside cp, tar, SnapRAID and par2: whole processes, on 1 GiB of random data.

The data is four files, as SnapRAID needs one for each data drive. Reads start from the page cache,
except for `scrub`: ours always reads from the disk, so SnapRAID must too.
"""

import os
import shutil
import sys

import pytest

from bench.measure import Side
from bench.processes import GIB, claim_memory, clear, cool, entangle, random_file, run, same, warm

ROUNDS = 7


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "data"
    for number in range(4):
        random_file(folder / f"part{number}", GIB // 4, seed=number)
    yield folder
    clear(folder)


def putting(work, source, code):
    def setup():
        clear(work / "vault")
        entangle("init", work / "vault", "--code", code)
        warm(source)

    return Side(
        lambda: entangle("put", work / "vault", source),
        setup,
        lambda _: entangle("get", work / "vault", "--to", source.parent, "--verify"),
    )


def stored(work, source, code):
    side = putting(work, source, code)
    side.setup()
    side.run()
    return work / "vault"


class Snapraid:
    """Four data folders and two parity files."""

    def __init__(self, work, source):
        self.root, self.source = work / "snapraid", source
        self.disks = [self.root / f"d{number}" for number in range(4)]

    def reset(self):
        clear(self.root)
        for disk in self.disks:
            disk.mkdir(parents=True)
        lines = [f"parity {self.root}/parity1", f"2-parity {self.root}/parity2"]
        lines += [f"content {self.root}/content{number}" for number in range(3)]
        lines += [f"data {disk.name} {disk}" for disk in self.disks]
        (self.root / "conf").write_text("\n".join(lines) + "\n")
        warm(self.source)

    def command(self, *arguments):
        # It refuses drives on one filesystem unless told that this is a test.
        run("snapraid", "--test-skip-device", "--test-skip-self", "-q", "-c", self.root / "conf", *arguments)

    def put(self, *cp_options):
        for number, disk in enumerate(self.disks):
            run("cp", *cp_options, self.source / f"part{number}", disk)
        self.command("sync")
        os.sync()

    def filled(self, *cp_options):
        self.reset()
        self.put(*cp_options)
        return self


def if_installed(program, make_side):
    return make_side() if shutil.which(program) else None


def test_put_beside_two_copies(compare, work, source):
    def copy_twice():
        run("cp", "-r", source, work / "one")
        run("cp", "-r", source, work / "two")
        os.sync()

    theirs = Side(copy_twice, lambda: clear(work / "one", work / "two"), lambda _: same(source, work / "two"))
    ours = putting(work, source, "closed:4")
    compare("`put` 1 GiB, `closed:4`", "`cp` twice, `sync`", ours, theirs, time_at_most=1.2, rounds=ROUNDS)


def test_put_beside_snapraid(compare, work, source):
    peer = Snapraid(work, source)
    theirs = if_installed("snapraid", lambda: Side(peer.put, peer.reset, lambda _: peer.command("check")))
    ours = putting(work, source, "rs:4+2")
    compare(
        "`put` 1 GiB, `rs:4+2`", "`cp`, `snapraid sync`, `sync`", ours, theirs, time_at_most=1, rounds=ROUNDS
    )


def test_put_beside_par2(compare, work, source):
    copy = work / "copy"

    def protect():
        run("cp", "-r", source, copy)
        # Few blocks are par2's quickest setting: its work grows with their square.
        run("par2", "create", "-q", "-b40", "-r50", copy / "set.par2", *sorted(copy.iterdir()))
        os.sync()

    theirs = Side(protect, lambda: clear(copy), lambda _: run("par2", "verify", "-q", copy / "set.par2"))
    ours = putting(work, source, "rs:4+2")
    compare(
        "`put` 1 GiB, `rs:4+2`",
        "`cp`, `par2` at 50%, `sync`",
        ours,
        if_installed("par2", lambda: theirs),
        rounds=3,
    )


def before_reading(work, stored):
    warm(stored)
    clear(work / "out")
    claim_memory(2 * GIB)


def getting(work, source, vault):
    return Side(
        lambda: entangle("get", vault, "--to", work / "out"),
        lambda: before_reading(work, vault),
        lambda _: same(source, work / "out" / source.name),
    )


@pytest.mark.parametrize("code", ["closed:4", "rs:4+2"])
def test_degraded_get_beside_healthy(compare, work, source, code):
    vault = stored(work, source, code)
    shutil.copytree(vault, work / "degraded", copy_function=os.link)
    clear(work / "degraded/D1", work / "degraded/D2")
    ours, healthy = getting(work, source, work / "degraded"), getting(work, source, vault)
    compare(
        f"`get` 1 GiB, `{code}`, D1 and D2 lost", "healthy", ours, healthy, time_at_most=1.3, rounds=ROUNDS
    )


def test_rebuild_beside_snapraid(compare, work, source):
    vault = stored(work, source, "rs:4+2")
    ours = Side(
        lambda: entangle("rebuild", vault),
        lambda: (clear(vault / "D1"), warm(vault)),
        lambda _: entangle("scrub", vault),
    )

    def fixing():
        peer = Snapraid(work, source).filled()
        lost = peer.disks[0] / "part0"
        return Side(
            lambda: (peer.command("fix", "-d", "d0"), os.sync()),
            lambda: (clear(lost), warm(peer.root)),
            lambda _: same(source / "part0", lost),
        )

    theirs = if_installed("snapraid", fixing)
    compare(
        "`rebuild` one drive, `rs:4+2`", "`snapraid fix`, `sync`", ours, theirs, time_at_most=1, rounds=ROUNDS
    )


@pytest.mark.parametrize(("gib", "target", "rounds"), [(1, 1, ROUNDS), (10, 0.8, 3)], ids=["1GiB", "10GiB"])
def test_scrub_beside_snapraid(compare, work, gib, target, rounds):
    source = work / "data"
    for number in range(4):
        random_file(source / f"part{number}", gib * GIB // 4, seed=number)
    vault = stored(work, source, "rs:4+2")
    ours = Side(lambda: entangle("scrub", vault), lambda: cool(vault))

    def scrubbing():
        peer = Snapraid(work, source).filled("--link")

        def setup():
            cool(peer.root)
            claim_memory(min(2 * gib, 4) * GIB)  # It reads through the page cache.

        return Side(lambda: peer.command("scrub", "-p", "full"), setup)

    theirs = if_installed("snapraid", scrubbing)
    work_done = f"`scrub` {gib} GiB, `rs:4+2`"
    compare(work_done, "`snapraid scrub`", ours, theirs, time_at_most=target, rounds=rounds)


@pytest.mark.parametrize("command", ["ls", "status"])
def test_start_up_beside_numpy(compare, work, command):
    entangle("init", work / "vault")
    entangle("put", work / "vault", random_file(work / "small", 100_000))
    compare(
        f"`{command}`, small array",
        "`import numpy`",
        lambda: entangle(command, work / "vault"),
        lambda: run(sys.executable, "-c", "import numpy"),
        time_at_most=2.5,
        rounds=21,
    )
