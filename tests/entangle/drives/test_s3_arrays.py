"""Whole arrays on real servers."""

import os
import random
import signal
import subprocess
import sys

import pytest

import entangle
from entangle.drives import drive_at
from entangle.drives.s3 import endpoint as s3_endpoint
from entangle.drives.s3 import lease as s3_lease
from tests.entangle.drives import writer
from tests.entangle.drives.servers import BUCKET
from tests.manual import example_for, run_commands

DATA = random.Random(4).randbytes(700_001)


def options(drives):
    return [word for drive in drives for word in ("--drive", drive)]


def stored(array):
    return {file.name: array.read(file.name) for file in array.ls()}


def states(cli, vault):
    return [drive["state"] for drive in cli("status", vault, "--json").json["drives"]]


def assert_sound(cli, vault):
    done = cli("scrub", vault, "--json")
    assert (done.code, sum(done.json["bad_blocks"].values())) == (0, 0), done.err
    assert set(states(cli, vault)) == {"ok"}


@pytest.fixture
def vault(tmp_path):
    return tmp_path / "vault"


@pytest.fixture
def start_writer():
    started = []

    def start(path, pause, *names):
        command = [sys.executable, "-P", writer.__file__, path, pause, *names]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_a_round_trip_over_folders_and_two_servers_stores_no_key(cli, tmp_path, vault, server, second_server):
    drives = [tmp_path / "a", server.address(), second_server.address(bucket="new-bucket")]
    drives += [server.address(), tmp_path / "b", second_server.address()]
    files = {"big": DATA, "empty": b"", "tiny": b"x"}
    (tmp_path / "in").mkdir()
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    assert cli("init", vault, "--code", "closed:3", *options(drives)).code == 0
    assert cli("put", vault, tmp_path / "in").code == 0
    assert cli("assemble", tmp_path / "elsewhere", *options(reversed(drives))).code == 0
    assert cli("get", tmp_path / "elsewhere", "--to", tmp_path / "out").code == 0
    assert {path.name: path.read_bytes() for path in (tmp_path / "out/in").iterdir()} == files
    assert cli("cat", vault, "in/big", "--offset", 300_000, "--length", 9).stdout == DATA[300_000:300_009]
    assert_sound(cli, vault)

    kept = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    for drive in map(drive_at, drives):
        kept += [drive.load(name, 0, size) for name, size in drive.list().items()]
    everything = b"".join(kept) + cli("status", vault, "--json").stdout
    assert server.profile.encode() in everything
    for key in (server.key_id, server.secret, second_server.key_id, second_server.secret):
        assert key.encode() not in everything


def test_init_refuses_a_prefix_that_is_taken_or_holds_another_drive(cli, vault, server):
    server.client.put_object(Bucket=BUCKET, Key="taken/photos/cat.jpg", Body=b"1")
    for prefixes, cause in [(("taken", "free"), "holds photos/"), (("outer", "outer/inner"), "is inside")]:
        done = cli("init", vault, *options(map(server.address, prefixes)))
        assert (done.code, cause in done.err) == (1, True), done.err


def test_reading_writes_nothing(cli, vault, server, relay):
    entangle.create(vault, drives=[server.address(via=relay) for _ in range(3)]).put("a", DATA)
    relay.requests.clear()
    for command in (["ls"], ["cat", "a"], ["status"], ["scrub"]):
        assert cli(command[0], vault, *command[1:]).code == 0
    assert {verb for verb, _ in relay.requests} <= {"GET", "HEAD"}


@pytest.mark.soak
def test_a_server_killed_in_mid_read_is_a_missing_drive_that_can_catch_up(
    cli, vault, server, second_server, doomed_server, caplog
):
    data = random.Random(5).randbytes(60 << 20)  # More than a reader fetches ahead.
    drives = [doomed_server.address(), server.address(), second_server.address()]
    array = entangle.create(vault, "rs:2+1", drives=drives)
    array.put("a", data)
    chunks = array.chunks("a")
    first = bytes(next(chunks))
    doomed_server.kill()
    assert first + b"".join(map(bytes, chunks)) == data
    assert "D1" in caplog.text, "the read never met the dead server"
    assert states(cli, vault) == ["missing", "ok", "ok"]
    with pytest.raises(entangle.StoreError, match="out of reach"):
        array.put("b", b"refused")
    array.put("b", DATA, allow_degraded=True)

    assert doomed_server.start()
    s3_endpoint._endpoints.clear()
    assert states(cli, vault) == ["stale", "ok", "ok"]
    assert array.rebuild().rebuilt == ("D1",)
    assert_sound(cli, vault)


def test_lost_folders_are_rebuilt_onto_s3(cli, tmp_path, vault, server):
    array = entangle.create(vault, "rs:2+1", drives=[tmp_path / name for name in ("D1", "D2", "P1")])
    array.put("a", DATA)
    for name in ("D1", "D2", "P1"):
        array.inject("fail", [name], force=True)
        done = cli("rebuild", vault, f"{name}={server.address()}")
        assert done.code == 0, done.err
    assert not list(tmp_path.glob("[DP][12]/*"))
    assert stored(array) == {"a": DATA}
    assert_sound(cli, vault)


@pytest.mark.soak
def test_scrub_repairs_and_compact_frees(cli, vault, server):
    drives = [server.address() for _ in range(3)]
    array = entangle.create(vault, "rs:2+1", drives=drives, block_size=16384)
    array.put("gone", DATA)
    array.put("kept", DATA[:100_000])
    array.inject("corrupt", ["D2"], blocks=3, seed=1, force=True)
    found = cli("scrub", vault, "--json")
    assert (found.code, found.json["bad_blocks"]["D2"]) == (4, 3)
    assert cli("scrub", vault, "--repair", "--json").json["repaired_blocks"] == 3
    array.rm(["gone"])
    array.compact()
    assert 150_000 <= sum(sum(drive_at(drive).list().values()) for drive in drives) < 200_000
    assert stored(array) == {"kept": DATA[:100_000]}
    assert_sound(cli, vault)


@pytest.mark.soak
def test_two_machines_writing_at_once_lose_nothing(cli, tmp_path, vault, server, second_server, start_writer):
    drives = [server.address(), second_server.address(), server.address()]
    array = entangle.create(vault, drives=drives)
    entangle.assemble(tmp_path / "other", drives[::-1])
    names = {path: [f"{path.name}-{n}" for n in range(6)] for path in (vault, tmp_path / "other")}
    processes = {path: start_writer(path, "", *names[path]) for path in names}
    for path, process in processes.items():
        out, err = process.communicate(timeout=120)
        assert out.split() == names[path], err
    assert stored(array) == {name: writer.content(name) for own in names.values() for name in own}
    assert_sound(cli, vault)


@pytest.mark.parametrize(
    ("pause", "survives"), [(".seg:2", False), (".run:1", False), ("label:1", False), ("label:2", True)]
)
@pytest.mark.quick("label:2")
def test_a_writer_paused_past_its_lease_harms_nothing_when_it_wakes(
    cli, vault, server, start_writer, monkeypatch, pause, survives
):
    array = entangle.create(vault, drives=[server.address() for _ in range(3)])
    array.put("before", DATA)
    sleeper = start_writer(vault, pause, "late")
    assert os.WIFSTOPPED(os.waitpid(sleeper.pid, os.WUNTRACED)[1])
    monkeypatch.setattr(s3_lease, "LEASE_SECONDS", 0.5)
    array.put("successor", DATA[::-1])
    sleeper.send_signal(signal.SIGCONT)
    out, err = sleeper.communicate(timeout=120)
    assert (out, sleeper.returncode) == ("", 1)
    assert err.startswith("refused: ") and "another writer" in err

    # Once one label names a commit, it stands, though its writer never learns so.
    expected = {"before": DATA, "successor": DATA[::-1]} | (
        {"late": writer.content("late")} if survives else {}
    )
    assert stored(array) == expected
    assert_sound(cli, vault)


def test_the_example_in_the_manual(request, server, second_server, cli, tmp_path, monkeypatch):
    example = example_for(request)
    for name, each in {"nas": server, "far": second_server}.items():
        shown = f"endpoint=https://{name}.example&profile={name}"
        assert shown in example
        example = example.replace(shown, f"endpoint={each.url}&profile={each.profile}")
    assert example.count("s3://") == example.count("endpoint=http://127.0.0.1:")
    monkeypatch.chdir(tmp_path)
    run_commands(example, monkeypatch)
    assert states(cli, "spread") == ["ok"] * 3
