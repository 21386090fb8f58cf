"""`entangle mount`, read by the system's own tools."""

import errno
import json
import mmap
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

import entangle
from entangle.format.catalog import catalog, runs
from tests.entangle.end_to_end.test_catalog_damage import holding, spoil
from tests.entangle.end_to_end.test_restored_access import share_by_acl
from tests.entangle.end_to_end.vault import Vault, noise
from tests.entangle.mounts.machine import KIB, MIB, require, unavailable


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("mnt")


@contextmanager
def mounted(stop=signal.SIGINT):
    """Mount `vault` at `mnt`. What this yields holds the JSON result and the `messages` afterwards."""
    require("umount", "diff", "rsync", "tar")
    command, ended = [sys.executable, "-m", "entangle", "mount", "vault", "mnt", "--json"], {}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            messages = ""
            while (line := process.stderr.readline()) and "is mounted at mnt" not in line:
                messages += line
            if not line and "FUSE" in messages:
                unavailable(messages)
            assert line, messages
            yield ended
            shell("umount mnt") if stop == "umount" else process.send_signal(stop)
            out, err = process.communicate(timeout=60)
        finally:
            process.terminate()
    assert (process.returncode, os.listdir("mnt")) == (0, []), err
    assert "Traceback" not in err
    ended.update(json.loads(out), messages=messages + err)


def shell(line):
    done = subprocess.run(["bash", "-o", "pipefail", "-ec", line], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b""), done.stdout
    return done.stdout


def read(path):
    with open(path, "rb") as file:
        return file.read()


def error_of(call, *arguments):
    with pytest.raises(OSError) as raised:
        call(*arguments)
    return raised.value.errno


def soon(is_so):
    """Wait for the mount to look for a new commit, or to be told that a file was closed."""
    deadline = time.monotonic() + 30
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def awkward_folder():
    os.makedirs("data/deep/er")
    os.mkdir("data/empty folder")
    files = {b"big": noise(MIB + 13), b"deep/er/caf\xe9\n": b"latin", b"deep.txt": b"", b"deep0": b"zero"}
    files |= {b"deep/%0100d" % number: b"%d" % number for number in range(40)}  # Over a page of names.
    for name, data in files.items():
        with open(b"data/" + name, "wb") as file:
            file.write(data)
    with open("data/sparse", "wb") as file:
        file.seek(2 * MIB)
        file.write(b"end")
    os.symlink("deep/../big", "data/link")
    os.symlink("nowhere", "data/dangling")
    os.chmod("data/big", 0o750)
    os.utime("data/deep0", ns=(0, 1_234_567_890_123_456_789))


@pytest.mark.parametrize("is_hard", [False, True], ids=["plain", "encrypted and degraded"])
@pytest.mark.quick("plain")
def test_diff_rsync_and_tar_find_the_present_and_a_snapshot_equal_to_their_sources(is_hard, monkeypatch):
    if is_hard:
        monkeypatch.setenv("ENTANGLE_PASSPHRASE", "open sesame")
    array = entangle.create(
        "vault", "rs:3+2", block_size=4 * KIB, passphrase="open sesame" if is_hard else None
    )
    awkward_folder()
    first = array.sync(["data"]).snapshot
    shell("cp -a data before; echo more >> data/big; rm -r data/deep/er; echo new > data/new")
    second = array.sync(["data"]).snapshot
    if is_hard:
        array.inject("fail", ["D1", "D3"])
    with mounted("umount" if is_hard and os.getuid() == 0 else signal.SIGINT) as ended:
        assert os.listdir("mnt") == ["current", "snapshots"]
        assert os.listdir("mnt/snapshots") == [first, second]
        for source, shown in ("data", "mnt/current/data"), ("before", f"mnt/snapshots/{first}/data"):
            shell(f"diff -r --no-dereference {source} {shown}")
            shell(f"rsync -a {shown}/ rsynced")
            shell(f"mkdir untarred; tar -cS -H pax -C {shown} . | tar -xp -C untarred")
            for copy in "rsynced", "untarred":
                assert (
                    shell(f"rsync -a --checksum --delete --dry-run --itemize-changes {source}/ {copy}") == b""
                )
            shell("rm -r rsynced untarred")
        assert os.stat("mnt/current/data/deep0").st_mtime_ns == 1_234_567_890_123_456_789
        for absent in "other", "current/dat", "snapshots/00000000", f"snapshots/{first}/data/new":
            assert error_of(os.stat, f"mnt/{absent}") == errno.ENOENT
        assert error_of(open, "mnt/current/data/big", "ab") == errno.EROFS
        assert error_of(os.remove, "mnt/current/data/big") == errno.EROFS
    assert ended["lost_files"] == []
    assert ("D1" in ended["messages"]) == is_hard
    assert ended["messages"].count("warning") <= 2


def test_lost_bytes_and_lost_names_give_io_errors_and_the_rest_still_reads(cli, monkeypatch):
    monkeypatch.setattr(runs, "_PAGE_BYTES", 1000)
    monkeypatch.setattr(catalog, "guard_items", lambda *_: ())
    files = {f"dir/{number:03}": noise(9, number) for number in range(120)} | {"big": noise(300 * KIB)}
    vault = Vault(cli, "rs:2+1", files, block=4 * KIB)
    array = entangle.open("vault")
    blocks = array.blocks("big")
    middle = blocks[len(blocks) // 2].stripe
    array.inject("corrupt", addresses=[block.address for block in blocks if block.stripe == middle])
    gone = spoil(vault, holding(b"fdir/060"))
    with mounted(signal.SIGTERM) as ended:
        for _ in range(2):
            assert error_of(read, "mnt/current/big") == errno.EIO
        with open("mnt/current/big", "rb") as file:
            for offset in 0, 200 * KIB:
                assert os.pread(file.fileno(), 100 * KIB, offset) == files["big"][offset : offset + 100 * KIB]
        assert error_of(os.stat, "mnt/current/dir/060") == errno.EIO
        listed = []
        assert error_of(listed.extend, os.scandir("mnt/current/dir")) == errno.EIO
        assert {f"dir/{found.name}" for found in listed} == set(files) - gone - {"big"}
        assert read("mnt/current/dir/119") == files["dir/119"]
    assert ended["lost_files"] == ["current/big"]
    assert ended["messages"].count("big cannot be decoded") == 1


def test_a_mount_follows_writers_and_never_mixes_two_versions_of_a_file():
    array, path = entangle.create("vault", "rs:2+1"), "mnt/current/implied/file"
    old = noise(MIB)
    array.put("implied/file", old)

    def replace(data, marker):
        array.put("implied/file", data)
        array.put(marker, b"")
        soon(lambda: marker in os.listdir("mnt/current"))

    with mounted():
        for number, size_bytes in enumerate([MIB, MIB + 5, 3, 2 * MIB], 1):
            new = noise(size_bytes, number)
            with open(path, "rb", buffering=0) as file:
                start = file.read(1)
                replace(new, f"marker{number}")
                assert read(path) == old
                assert start + file.read() == old
                assert os.fstat(file.fileno()).st_size == len(old)
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                    assert mapped[:] == old

            def is_new(old=old, new=new):
                data = read(path)
                assert data in (old, new)
                return data == new

            soon(is_new)
            old = new
        snapshot = array.snapshot().id
        soon(lambda: os.listdir("mnt/snapshots") == [snapshot])
        with open(f"mnt/snapshots/{snapshot}/implied/file", "rb") as file:
            array.rm(["implied"])
            array.compact()
            assert file.read() == old
        soon(lambda: not os.path.exists(path))
        with open(f"mnt/snapshots/{snapshot}/implied/file", "rb") as file:
            array.forget([snapshot])
            array.compact()
            assert error_of(file.read) == errno.EIO
        soon(lambda: os.listdir("mnt/snapshots") == [])


def test_drives_that_leave_and_come_back_are_read_again():
    data, path = noise(MIB), "mnt/current/file"
    array = entangle.create("vault", "rs:2+1")
    array.put("file", data)

    def is_whole():
        with suppress(OSError):
            return read(path) == data

    with mounted():
        with open(path, "rb") as file:
            shell("mv vault/D1 vault/D2 .")
            assert error_of(file.read) == errno.EIO
            shell("mv D1 D2 vault")
        soon(is_whole)


def test_without_the_extra_or_fuse_it_says_what_to_install(cli, monkeypatch, tmp_path):
    entangle.create("vault")
    monkeypatch.setitem(sys.modules, "mfusepy", None)
    outcome = cli("mount", "vault", "mnt")
    assert outcome.code == 1 and "pip install '.[mount]'" in outcome.err
    del sys.modules["mfusepy"]
    monkeypatch.setenv("FUSE_LIBRARY_PATH", str(tmp_path / "absent.so"))
    outcome = cli("mount", "vault", "mnt")
    assert outcome.code == 1 and ("fuse3" in outcome.err or "macFUSE" in outcome.err)


@pytest.mark.parametrize(
    ("folder", "why"),
    [
        ("absent", "mkdir -p absent"),
        (".", "not empty"),
        ("vault/array.json", "Not a directory"),
        ("b", "part of"),
    ],
)
def test_an_unfit_mount_point_is_refused(cli, folder, why):
    entangle.create("vault", "rs:2+1", drives=["a", "b", "c"])
    shell("rm -r b/*")
    outcome = cli("mount", "vault", folder)
    assert outcome.code == 1 and why in outcome.err


def test_df_shows_the_data_and_the_room_of_status_and_a_mode_admits_no_one_new():
    array = entangle.create("vault", "mirror:1", drive_size=16 * MIB)
    with open("shared", "wb") as file:
        file.write(noise(MIB))
    share_by_acl("shared")
    array.put_files(["shared"])
    with mounted():
        total, used, free = shutil.disk_usage("mnt")
        assert stat.S_IMODE(os.stat("mnt/current/shared").st_mode) == 0o600
    assert (used, total) == (MIB, used + free)
    assert 0 <= array.health().free_bytes - free < 4 * KIB < free
