"""`sync` and `put --update` agree on what has changed, and read nothing else."""

import hashlib
import mmap
import os
import time
from contextlib import nullcontext
from pathlib import Path

import pytest

import entangle
from entangle.drives.folder.mounts import Mount
from entangle.ingest import fingerprints
from entangle.ingest.source_file import SourceFile
from entangle.ingest.walk import Source
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.vault import noise, write

MIB = 1 << 20


@pytest.fixture
def array():
    return entangle.create(None, "mirror:1", drives=[MemoryDrive() for _ in range(2)])


@pytest.fixture(params=["sync", "put --update"])
def update(request, array):
    """Bring the array up to date with the folder `s`, and return what was skipped."""

    def run(**options):
        time.sleep(0.025)  # Past the tick in which a change time is not trusted.
        if request.param == "sync":
            return array.sync("s", **options).skipped
        return array.put_files("s", update=True, **options).skipped

    return run


@pytest.fixture
def reads(monkeypatch):
    """The size of each read of a source."""
    sizes, read_at = [], SourceFile.read_at

    def counting(self, offset, room):
        sizes.append(read_at(self, offset, room))
        return sizes[-1]

    monkeypatch.setattr(SourceFile, "read_at", counting)
    return sizes


def rewrite_keeping_time(path, data):
    before = os.stat(path)
    Path(path).write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_change_that_keeps_size_and_time_is_stored_and_nothing_else_is_read(array, update, reads):
    write("s", {"edited": noise(9000) + b"1", "same": noise(50_000)})
    update()
    rewrite_keeping_time("s/edited", noise(9000) + b"2")
    reads.clear()
    update()
    assert array.read("s/edited") == noise(9000) + b"2"
    assert max(reads) == 9001
    reads.clear()
    update()
    assert not reads


def test_a_file_that_was_written_again_alike_is_no_change_and_is_read_once(array, update, reads):
    write("s", {"a": noise(500)})
    update()
    before = array.health()
    rewrite_keeping_time("s/a", noise(500))
    update()
    reads.clear()
    update()
    after = array.health()
    assert (after.last_write, after.reclaimable_bytes, after.snapshot_bytes) == (before.last_write, 0, 0)
    assert not reads


def test_put_update_counts_what_it_finds(array):
    write("s", {"same": b"1", "mode": b"2", "rewritten": b"3", "edited": b"4", "touched": b"5"})
    array.put_files("s")
    os.chmod("s/mode", 0o600)
    rewrite_keeping_time("s/rewritten", b"3")
    rewrite_keeping_time("s/edited", b"X")
    os.utime("s/touched", (5, 5))
    write("s", {"new": b"6"})
    result = array.put_files("s", update=True)
    assert (result.stored, result.replaced, result.unchanged) == (3, 2, 3)
    assert (array.stat("s/mode").mode, array.stat("s/touched").mtime_ns) == (0o600, 5 * 10**9)


def test_writes_through_a_mapping_that_stays_open_are_stored(array, update):
    write("s", {"db": bytes(4096)})
    with open("s/db", "r+b") as file, mmap.mmap(file.fileno(), 0) as page:
        page[:3] = b"old"
        update()
        page[:3] = b"new"
    update()
    assert array.read("s/db", 0, 3) == b"new"


def fake_status(monkeypatch, **fields):
    """Make each source file's status have these fields, from a function of the real status each."""

    def altered(status):
        values = {key: getattr(status, key) for key in dir(status) if key.startswith("st_")}
        return type("Status", (), values | {key: change(status) for key, change in fields.items()})

    fstat, lstat = os.fstat, Source.lstat
    monkeypatch.setattr(
        Source, "lstat", lambda self: altered(lstat(self)) if "." in str(self.name) else lstat(self)
    )
    monkeypatch.setattr(
        "entangle.ingest.source_file.os",
        type("os", (), vars(os) | {"fstat": staticmethod(lambda file: altered(fstat(file)))}),
    )


@pytest.mark.parametrize(("filesystem", "is_read"), [("fuse.sshfs", False), ("cifs", False), ("ext4", True)])
def test_a_new_inode_number_matters_only_where_numbers_last(update, reads, monkeypatch, filesystem, is_read):
    monkeypatch.setattr(fingerprints, "mount_of", lambda path: Mount(1, 1, "/", filesystem, "", ()))
    monkeypatch.setattr(fingerprints, "mount_source", lambda device: (filesystem, ""))
    write("s", {"a.bin": noise(5000)})
    update()
    fake_status(monkeypatch, st_ino=lambda status: status.st_ino + 1)
    reads.clear()
    assert not update()
    assert bool(reads) == is_read


@pytest.mark.parametrize("size", [0, 5000])
def test_a_file_that_grows_during_every_read_is_stored_as_a_prefix(array, update, monkeypatch, size):
    write("s", {"log": noise(size)})
    check, read_at = SourceFile.check, SourceFile.read_at

    def after_a_line(method):
        def call(*arguments):
            with open("s/log", "ab") as log:
                log.write(b"line\n")
            return method(*arguments)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(SourceFile, "read_at", after_a_line(read_at))
        patch.setattr(SourceFile, "check", after_a_line(check))
        assert not update()
    assert array.read("s/log") == noise(size)
    update()
    assert array.read("s/log") == Path("s/log").read_bytes() != noise(size)


@pytest.mark.parametrize(
    "later",
    [b"X" + noise(5000)[1:] + b"more", noise(5000, 1), noise(5000)[:-1]],
    ids=["grown", "same", "cut"],
)
def test_a_file_that_changes_in_any_other_way_keeps_its_stored_version(array, update, later):
    write("s", {"db": b"good"})
    update()
    write("s", {"db": noise(5000)})
    (skipped,) = update(progress=lambda done, total: done and write("s", {"db": later}))
    assert skipped.reason == "it changed while it was being read"
    assert array.read("s/db") == b"good"


def make_sparse(path, size, pieces):
    with open(path, "wb") as file:
        file.truncate(size)
        for offset, data in pieces.items():
            os.pwrite(file.fileno(), data, offset)
    if os.stat(path).st_blocks * 512 >= size:
        pytest.skip("this filesystem has no holes")


@pytest.mark.parametrize("way", ["put", "sync", "fsspec", "transaction"])
def test_holes_are_neither_read_nor_stored(array, reads, way):
    pieces = {number << 36: noise(4096, number) for number in range(1, 9)}
    make_sparse("image", 1 << 40, pieces)
    if way in ("put", "sync"):
        (array.sync if way == "sync" else array.put_files)("image")
    else:
        fs = pytest.importorskip("entangle.fsspec").EntangleFileSystem(array)
        with fs.transaction if way == "transaction" else nullcontext():
            fs.put_file("image", "image")
    with array.open("image", "ab") as file:
        file.write(b"end")
    assert sum(reads) < MIB and array.health().stored_bytes < MIB
    assert all(array.read("image", at - 1, 4098) == b"\0" + data + b"\0" for at, data in pieces.items())
    assert array.read("image", (1 << 40) - 1) == b"\0end"


@pytest.mark.parametrize(("offset", "is_stored"), [(4 * MIB - 9, True), (2 * MIB, False)])
def test_a_sparse_file_may_grow_while_it_is_read_but_not_fill_a_hole(array, offset, is_stored):
    def add_a_byte(done, total):
        with open("image", "r+b") as file:
            os.pwrite(file.fileno(), b"x", offset)

    make_sparse("image", 4 * MIB - 9, {0: b"start"})
    assert array.put_files("image", progress=add_a_byte).stored == is_stored


def test_the_digest_of_a_sparse_file_is_the_formats(array):
    pieces = {8192: b"a", MIB - 1: b"bc", 3 * MIB: bytes(5), 5 * MIB + 4096: b"d"}
    make_sparse("image", 5 * MIB + 20_000, pieces)
    data, expected = Path("image").read_bytes(), hashlib.sha256()
    for start in 0, MIB, 5 * MIB:
        expected.update(start.to_bytes(8) + data[start : start + MIB])
    expected.update(len(data).to_bytes(8))
    with SourceFile(Source(b"image", b"image"), fingerprints.Fingerprints(), print) as file:
        assert file.holes and file.digest() == expected.digest()


@pytest.mark.parametrize("options", [{}, {"update": True}])
def test_put_stores_the_names_of_one_file_once_and_get_links_them(array, options):
    write("s", {"a": noise(100_000), "copy": noise(100_000)})
    os.link("s/a", "s/b")
    array.put_files("s", **options)
    assert 2 * 200_000 < array.health().stored_bytes < 2 * 250_000
    array.get(to="out")
    assert os.path.samefile("out/s/a", "out/s/b") and not os.path.samefile("out/s/a", "out/s/copy")
    assert Path("out/s/b").read_bytes() == noise(100_000)


def test_a_name_that_kept_older_content_is_not_linked_to_the_newer(array):
    write("s", {"a": b"old"})
    os.link("s/a", "s/b")
    array.put_files("s")
    rewrite_keeping_time("s/a", b"new")
    array.put_files("s/a", name="s/a")
    array.get(to="out")
    assert [Path("out/s", name).read_bytes() for name in "ab"] == [b"new", b"old"]
