"""Real processes: kills, Ctrl-C, two at once, closed pipes and missing rights."""

import itertools
import signal
import subprocess
from pathlib import Path

import pytest

import entangle
from tests.entangle.end_to_end.vault import (
    PARTITION,
    POOL,
    UNPRIVILEGED,
    contents,
    finish,
    noise,
    paths,
    python,
    sample,
    shapes,
    signal_at_sync,
    start,
    write,
)

EAGER = "import entangle.ingest.file_writer\nentangle.ingest.file_writer.COMMIT_SECONDS = 0\n"
KILLED_HALFWAY = """
import os, signal, sys, entangle
def halfway(done_bytes, total_bytes):
    if 2 * done_bytes > total_bytes:
        os.kill(os.getpid(), signal.SIGKILL)
getattr(entangle.open("vault"), sys.argv[1])(*sys.argv[2:], progress=halfway)
"""
EACH_LINE = """
import sys
from entangle.cli import main
print("codes", *[main(line.split()) for line in sys.argv[1:]])
"""


def kill_halfway(method, *arguments):
    assert finish(python(KILLED_HALFWAY, method, *arguments))[0] == -signal.SIGKILL


def leftovers(vault):
    return [path for path in paths(vault.path) if path.suffix == ".part"]


@shapes("closed:3", PARTITION)
@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -signal.SIGKILL), ("SIGINT", 130)])
@pytest.mark.quick("SIGKILL--9-closed:3")
def test_update_resumes_a_put_that_was_stopped(make, shape, name, code):
    old = {f"s/{number:02}": b"old" for number in range(12)}
    vault, new = make(shape, old), {name: noise(900, name) for name in old}
    write(".", new)
    assert finish(start("put", "vault", "s", first=EAGER + signal_at_sync(90, name)))[0] == code
    found = vault.restore()[1]
    assert all(found[name] in (old[name], new[name]) for name in old)
    done = sum(found[name] == new[name] for name in old)
    assert 0 < done < 12
    assert vault.status()["state"] == "healthy"
    assert vault.json("put", "s", "--update")["stored"] == 12 - done
    vault.files = new
    assert leftovers(vault) == []
    vault.assert_sound(without=["D1"])


def test_a_killed_compact_loses_nothing_and_a_rerun_finishes(make):
    vault = make("closed:3 --drive-size 64KiB", {f"{number:02}": noise(3000, number) for number in range(20)})
    vault.rm(*list(vault.files)[::2])
    kill_halfway("compact")
    vault.assert_reads(without=["D1", "P1"])
    assert 0 < vault.json("compact")["moved_bytes"] < 30_000
    assert vault.status()["stored_bytes"] < 2.6 * 30_000
    vault.assert_sound()


def test_a_killed_convert_loses_nothing_and_a_rerun_finishes(make):
    vault = make("rs:2+1 --drive-size 64KiB", sample())
    kill_halfway("convert", "closed:3")
    vault.assert_reads(without=["D1"])
    assert 0 < vault.json("convert", "--code", "closed:3")["moved_bytes"] < 30_000
    vault.assert_sound(without=["D1", "P1"])


@pytest.mark.parametrize(("then", "tolerates"), [("close", 2), ("reopen", 1)])
@pytest.mark.quick("close-2")
def test_a_killed_close_can_be_finished_or_undone(make, then, tolerates):
    vault = make("open:3 --layout partition --drive-size 4KiB", {"file": noise(3 * 4096)})
    kill_halfway("close_chain")
    assert (vault.status()["tolerates"], vault.status()["next"]) == (1, "entangle close vault")
    vault.assert_reads(without=["D1"])
    vault.run(then)
    assert vault.status()["tolerates"] == tolerates
    vault.assert_sound(without=["D3", "P3"][:tolerates])


@shapes("closed:3 --drive-size 64KiB", PARTITION, POOL)
@pytest.mark.quick("^closed")
def test_a_killed_rebuild_shows_as_rebuilding_and_resumes(make, shape):
    vault = make(shape, {"file": noise(60_000 if shape != POOL else 20_000)})
    drive = next(iter(vault.drives()))
    vault.lose(drive)
    whole = vault.json("rebuild")["written_bytes"][drive]
    vault.lose(drive)
    kill_halfway("rebuild")
    assert vault.unwell() == {drive: "rebuilding"}
    vault.put({"new": b"1"}, code=1)
    vault.assert_reads()
    assert vault.json("rebuild")["written_bytes"][drive] < whole
    assert leftovers(vault) == []
    vault.assert_sound()


@shapes("closed:3", PARTITION)
@pytest.mark.quick("closed")
def test_writers_take_turns(make, shape):
    vault = make(shape)
    files = {f"{writer}/{number}": noise(700, (writer, number)) for writer in "abc" for number in range(6)}
    write(".", files)
    writers = [start("put", "vault", writer, first=EAGER) for writer in "abc"]
    assert [finish(writer)[0] for writer in writers] == [0, 0, 0]
    vault.files = files
    vault.assert_sound()


def test_a_waiting_writer_says_so_and_goes_on_when_the_first_is_killed(make):
    vault = make(files=sample())
    first = start("put", "vault", "-", "--as", "endless", stdin=subprocess.PIPE)
    try:
        first.stdin.write(bytes(2 << 20))  # More than a pipe holds, so the writer has begun.
        second = start("rm", "vault", "one")
        assert b"waiting" in second.stderr.readline()
        assert vault.status()["state"] == "healthy"
        vault.assert_reads()
    finally:
        first.kill()
        finish(first)
    assert finish(second)[0] == 0
    del vault.files["one"]
    assert leftovers(vault) == []
    vault.assert_sound()


def test_readers_get_right_bytes_while_another_process_compacts(make):
    vault = make("closed:3 --drive-size 64KiB", {f"{number:02}": noise(3000, number) for number in range(40)})
    vault.rm(*list(vault.files)[::2])
    array = entangle.open("vault")
    early = array.open("39")
    writer = start("compact", "vault")
    for name in itertools.cycle(vault.files):
        assert array.read(name) == vault.files[name]
        assert array.health().state == "healthy"
        if writer.poll() is not None:
            break
    assert finish(writer)[0] == 0
    assert early.read() == vault.files["39"]


@pytest.mark.parametrize("line", ["cat vault large", "ls vault"])
def test_a_closed_pipe_ends_a_command_quietly(make, line):
    make(files={"large": bytes(1 << 20)} | {f"s/{number:0250}": b"" for number in range(600)}, block="64KiB")
    process = start(*line.split())
    assert process.stdout.read(10)
    process.stdout.close()
    code, _, err = finish(process)
    assert (code in (0, 1, 128 + signal.SIGPIPE), err) == (True, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_cat_to_a_full_disk_fails(make):
    make(files=sample())
    with open("/dev/full", "wb") as full:
        code, _, err = finish(start("cat", "vault", "one", stdout=full))
    assert (code, "space" in err, "Exception" in err) == (1, True, False)


def test_a_killed_get_leaves_no_partial_file_under_a_real_name(make):
    vault = make("closed:3 --drive-size 64KiB", {"a": noise(9000), "b": noise(60_000)})
    source = KILLED_HALFWAY.replace("*sys.argv[2:]", "to='out'")
    assert finish(python(source, "get"))[0] == -signal.SIGKILL
    assert contents("out").keys() & vault.files.keys() == {"a"}


def set_writable(folder, writable):
    for path in [folder, *paths(folder)]:
        path.chmod((0o555 if path.is_dir() else 0o444) | 0o200 * writable)


def unprivileged(*lines):
    """Return the exit codes and the messages of commands run by a user whom modes bind."""
    _, out, err = finish(python(UNPRIVILEGED + EACH_LINE, *lines))
    return list(map(int, out.rpartition(b"codes")[2].split())), err


@shapes("closed:3", PARTITION)
@pytest.mark.quick("closed:3")
def test_looking_works_on_read_only_media(make, shape):
    vault = make(shape, sample())
    vault.lose("D1")
    set_writable(vault.path, False)
    lines = ["ls vault", "cat vault one", "get vault --to out", "status vault", "scrub vault", "rm vault one"]
    codes, err = unprivileged(*lines)
    set_writable(vault.path, True)
    assert (codes, "denied" in err) == ([0, 0, 0, 4, 4, 1], True)
    assert contents("out") == sample()


@pytest.mark.parametrize(("number", "drive"), [(0, "D1"), (2, "P1")])
def test_a_drive_that_turned_read_only_can_be_replaced(make, number, drive):
    """That is what a filesystem does when its disk starts to fail."""
    vault = make("rs:2+1", sample(), real=3)
    set_writable(vault.disks[number], False)
    codes, err = unprivileged("rm vault one", f"rebuild vault {drive}=new")
    set_writable(vault.disks[number], True)
    assert (codes, f"warning: {drive}" in err) == ([0, 0], True), err
    del vault.files["one"]
    vault.assert_sound()
