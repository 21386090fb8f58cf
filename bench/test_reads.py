"""Reading from the page cache beside `cp`, and start-up beside an earlier release: whole processes.

`ENTANGLE_RELEASE` is the path of that release's `entangle` program, installed in an environment of its own.
"""

import os
from time import perf_counter

import pytest

import entangle as store
from bench.measure import Side
from bench.processes import ENTANGLE, GIB, claim_memory, clear, entangle, random_file, run, same, warm

PASSPHRASE = "a passphrase for benchmarks"


def source_of(work, gib):
    for number in range(4):
        random_file(work / "data" / f"part{number}", gib * GIB // 4, seed=number)
    return work / "data"


def stored(vault, source, *options):
    entangle("init", vault, "--code", "rs:4+2", *options)
    entangle("put", vault, source)
    return vault


def copying(command, source, inputs, gib):
    """Return the side that copies `source` to `out`, with its inputs cached and the free memory touched."""
    out = source.with_name("out")

    def setup():
        clear(out)
        out.mkdir()
        warm(*inputs)
        claim_memory(gib * GIB * 5 // 4)

    return Side(lambda: run(*command, out), setup, lambda _: same(source, out / source.name))


def getting(vault, source, gib):
    return copying((ENTANGLE, "get", vault, "--to"), source, list(vault.glob("D*")), gib)


@pytest.mark.parametrize(("gib", "target", "rounds"), [(1, 1.3, 5), (4, 1.1, 3)], ids=["one", "four"])
def test_get_beside_cp(compare, work, gib, target, rounds):
    source = source_of(work, gib)
    ours = getting(stored(work / "vault", source), source, gib)
    theirs = copying(("cp", "-r", source), source, [source], gib)
    compare(f"`get` {gib} GiB, `rs:4+2`", "`cp`", ours, theirs, time_at_most=target, rounds=rounds)


def seconds_of(side):
    if side.setup:
        side.setup()
    started = perf_counter()
    result = side.run()
    seconds = perf_counter() - started
    assert side.check is None or side.check(result)
    return seconds


def test_encrypted_get_beside_plain(limit, work, monkeypatch):
    source = source_of(work, 1)
    plain = getting(stored(work / "plain", source), source, 1)
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", PASSPHRASE)
    encrypted = getting(stored(work / "encrypted", source, "--encrypt"), source, 1)
    deriving = Side(lambda: store.open(work / "encrypted", passphrase=PASSPHRASE))
    deriving.run()  # This loads the library, which the process must pay for.

    def share():
        return seconds_of(plain) / (seconds_of(encrypted) - seconds_of(deriving))

    what = "`get` 1 GiB, encrypted, less the time to derive the key, over the speed of a plain one"
    limit(what, share, unit="×", at_least=0.8, rounds=5)


@pytest.mark.parametrize("command", ["ls", "scrub"])
def test_start_up_beside_the_last_release(compare, work, command):
    def starting(program, vault):
        run(program, "init", vault)
        run(program, command, vault)
        return lambda: run(program, command, vault)

    release = os.environ.get("ENTANGLE_RELEASE")
    ours, theirs = starting(ENTANGLE, work / "ours"), release and starting(release, work / "theirs")
    compare(
        f"`{command}`, empty array", "the last release", ours, theirs or None, time_at_most=0.5, rounds=15
    )
