"""A snapshot holds the whole source, or says that it does not."""

import errno
import os
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

import entangle
from entangle.drives.folder import mounts
from entangle.format.catalog.catalog import Catalog
from entangle.format.records import Entry, Kind
from entangle.ingest import file_writer, sync, walk
from entangle.ingest.own_files import mount_name
from entangle.names import snapshots as snapshot_module
from entangle.names.diff import compare
from tests.entangle.end_to_end.vault import PARTITION, contents, shapes, write
from tests.entangle.fault_injection.fake_mounts import FakeMounts
from tests.entangle.fault_injection.faulty_array import files_of

PHOTOS = {"one": b"1", "two": b"2", "deep/three": b"3"}


@pytest.fixture
def array():
    return entangle.create("vault", "mirror:1")


@pytest.fixture
def disks():
    with FakeMounts("disks") as fake:
        yield fake


@pytest.fixture
def denied(monkeypatch):
    """Return the set of paths that cannot be opened, even by root."""
    paths, real_open = set(), walk.Source.open

    def guarded(source):
        if os.fsdecode(source.path) in paths:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(source)

    monkeypatch.setattr(walk.Source, "open", guarded)
    return paths


def sync_with_no_record(array, source):
    """Leave what the last release did."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Catalog, "set_origins", lambda *_: None)
        array.sync(source)


def marks(array):
    return [each.complete for each in array.snapshots()]


def before_listing(monkeypatch, folder, action):
    """Do something once, just before the walk lists a folder."""
    children, waiting = walk._children, [action]

    def listing(source, excludes):
        if os.fsdecode(source.path) == folder and waiting:
            waiting.pop()()
        return children(source, excludes)

    monkeypatch.setattr(walk, "_children", listing)


@shapes("rs:4+2", PARTITION)
@pytest.mark.quick(r"rs")
def test_a_second_source_of_one_name_needs_another_name_or_consent(make, shape):
    vault = make(shape)
    write("b/photos", {"other": b"4"})
    vault.run("sync", write("a/photos", PHOTOS))
    before = contents("vault")
    for options in [], ["--dry-run"], ["--allow-empty"]:
        assert f":{Path.cwd()}/a/photos, and b/photos" in vault.run("sync", "b/photos", *options, code=1).err
    assert contents("vault") == before
    vault.run("sync", "b/photos", "--as", "laptop/photos")
    assert vault.json("snapshots")["snapshots"][-1]["sources"] == [
        {"name": name, "host": os.uname().nodename, "path": f"{Path.cwd()}/{path}"}
        for name, path in [("laptop/photos", "b/photos"), ("photos", "a/photos")]
    ]
    vault.run("sync", "b/photos", "--replace")
    assert vault.names() == ["laptop/photos/other", "photos/other"]
    vault.run("sync", "b/photos")
    vault.run("sync", "a/photos", code=1)


@pytest.mark.parametrize("first", [entangle.Array.sync, entangle.Array.put_files, sync_with_no_record])
@pytest.mark.parametrize("end", ["photos", "photos/.", "photos/one"])
@pytest.mark.quick(r"^photos-|-sync$")
def test_equal_names_sizes_and_times_do_not_make_one_source(array, first, end):
    write("b/photos", dict.fromkeys(PHOTOS, b"x"))
    write("a/photos", PHOTOS)
    for name in PHOTOS:
        for side in "ab":
            os.utime(f"{side}/photos/{name}", (5, 5))
    time.sleep(0.02)  # Otherwise they may have been edited after they were stored.
    first(array, f"a/{end}")
    stored = files_of(array)
    with pytest.raises(entangle.StoreError, match="--replace"):
        array.sync(f"b/{end}")
    assert files_of(array) == stored


@pytest.mark.parametrize("first", [entangle.Array.put_files, sync_with_no_record])
def test_a_source_that_has_no_record_yet_may_have_been_edited(array, first):
    first(array, write("photos", PHOTOS))
    write("photos", dict.fromkeys(PHOTOS, b"edited"))
    assert array.sync("photos").changed == 3


def test_a_source_that_has_moved_is_accepted_and_recorded(array, monkeypatch):
    array.sync(write("a/photos", PHOTOS))
    write(shutil.copytree("a/photos", "b/photos"), {"two": b"edited"})
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(nodename="renamed"))
    assert array.sync("b/photos").changed == 1
    assert array.snapshots()[-1].sources == (
        entangle.SourceInfo("photos", "renamed", f"{Path.cwd()}/b/photos"),
    )
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(nodename="another machine"))
    write("b/photos", dict.fromkeys(PHOTOS, b"its own"))
    with pytest.raises(entangle.StoreError, match="is synced from renamed:"):
        array.sync("b/photos")


def test_a_name_that_was_removed_is_free_for_another_source(array):
    array.sync(write("a/photos", PHOTOS))
    array.rm("photos")
    assert array.snapshot().sources == ()
    assert array.sync(write("b/photos", {"other": b"4"})).added == 1


def test_a_source_leaves_alone_another_that_is_stored_below_it(array):
    array.sync(write("photos", {"one": b"1"}))
    write("docs", {"a": b"2"})
    for _ in range(2):
        array.sync("docs/.")
    assert files_of(array) == {"photos/one": b"1", "a": b"2"}
    write("docs", {"photos/scan": b"3"})
    with pytest.raises(entangle.StoreError, match="photos is synced from"):
        array.sync("docs/.")
    array.sync("docs/.", replace=True)
    assert files_of(array) == {"photos/scan": b"3", "a": b"2"}


def test_of_two_sources_that_share_the_top_one_does_not_remove_the_other(array):
    write("a", PHOTOS), write("b", {"other": b"4"})
    for _ in range(2):
        array.sync(["a/.", "b/."])
    with pytest.raises(entangle.StoreError, match=f"synced from .*{Path.cwd()}/b,"):
        array.sync("a/.")


@pytest.mark.parametrize("left", ["an empty folder", "a stray file", "nothing", "another disk"])
@pytest.mark.parametrize("source", ["home", "home/."])
@pytest.mark.quick(r"^home-|empty")
def test_an_inner_disk_that_is_not_mounted_is_not_removed(array, disks, source, left):
    disks.mount("home/photos")
    write("home/photos", PHOTOS), write("home", {"notes": b"old"})
    array.sync(source)
    disks.unmount("home/photos")
    if left == "nothing":
        os.rmdir("home/photos")
    elif left == "a stray file":
        write("home/photos", {"one": b"stray", "two": b"stray"})
    with pytest.MonkeyPatch.context() as patch:
        if left == "another disk":
            disks.mount("home/photos", "another")
            real = os.statvfs
            patch.setattr(
                os, "statvfs", lambda p: SimpleNamespace(f_fsid=7) if p[-6:] == b"photos" else real(p)
            )
        for night in b"first", b"second":
            write("home", {"notes": night})
            assert [os.path.normpath(each.name) for each in array.sync(source).skipped] == ["home/photos"]
            assert sorted(files_of(array).values()) == [*PHOTOS.values(), night]
    if left == "another disk":
        disks.unmount("home/photos")
    disks.mount("home/photos")
    assert array.sync(source).changes == ()
    assert marks(array) == [True, False, False, True]


@pytest.mark.parametrize("way", ["consent", "exclude", "copied", "emptied"])
def test_an_inner_disk_can_be_given_up(array, disks, way):
    disks.mount("home/photos")
    write("home/photos", {"one": b"1"}), write("home", {"notes": b""})
    array.sync("home")
    if way == "emptied":
        os.remove("home/photos/one")
    else:
        disks.unmount("home/photos")
    if way == "copied":
        write("home/photos", {"one": b"1"})
    result = array.sync("home", allow_empty=way == "consent", exclude=["photos"] * (way == "exclude"))
    assert (result.removed, result.skipped) == (way != "copied", ())
    assert array.sync("home").skipped == ()


def test_a_disk_that_is_mounted_over_files_does_not_remove_them(array, disks):
    array.sync(write("home/photos", PHOTOS).parent)
    disks.mount("home/photos")
    assert (array.sync("home").removed, marks(array)) == (0, [True, False])


def test_a_source_that_is_a_bare_mount_point_is_refused_despite_a_stray_file(array, disks):
    disks.mount("photos")
    array.sync(write("photos", PHOTOS))
    disks.unmount("photos")
    with pytest.raises(entangle.StoreError, match="on another disk"):
        array.sync(write("photos", {"stray": b""}))


@pytest.mark.parametrize("first", [entangle.Array.put_files, sync_with_no_record])
def test_with_no_record_an_empty_folder_may_be_a_bare_mount_point(array, disks, first):
    disks.mount("home/photos")
    write("home/photos", {"one": b"1"}), write("home", {"a": b"", "b": b""})
    first(array, "home")
    disks.unmount("home/photos")
    assert [array.sync("home").removed for _ in range(2)] == [0, 0]
    assert marks(array)[-2:] == [False, False]
    assert array.sync("home", allow_empty=True).removed == 1


@pytest.mark.parametrize("point", ["home", "home/photos"])
@pytest.mark.parametrize("folder", ["home/photos", "home/photos/deep"])
def test_a_disk_that_is_unmounted_during_the_walk_is_not_removed(array, disks, monkeypatch, point, folder):
    os.makedirs("home/photos/deep")  # The bare mount point has the same folders.
    disks.mount(point)
    array.sync(write("home/photos", PHOTOS).parent)
    before_listing(monkeypatch, folder, lambda: disks.unmount(point))
    result = array.sync("home")
    assert "unmounted or removed" in result.skipped[0].reason
    assert (result.changes, marks(array)) == ((), [True, False])


@pytest.mark.parametrize("command", ["sync", "put_files"])
def test_new_files_on_a_disk_that_is_unmounted_after_the_walk_are_missed_aloud(array, disks, command):
    disks.mount("home/photos")
    write("home/photos", PHOTOS)

    def unmount(done, total):
        if done and disks.mounted:
            disks.unmount("home/photos")

    skipped = getattr(array, command)("home", progress=unmount).skipped
    assert {"home/photos/one", "home/photos/two"} <= {each.name for each in skipped}


def test_sources_are_listed_under_the_lock(array, monkeypatch):
    def after_waiting(*arguments):
        write("s", {"new": b"2"})
        return writing(*arguments)

    writing = sync.writing
    monkeypatch.setattr(sync, "writing", after_waiting)
    array.sync(f"{write('s', {'old': b'1'})}/.")
    assert files_of(array) == {"old": b"1", "new": b"2"}


def test_each_source_keeps_its_last_whole_snapshot(array, denied):
    write("a/private", {"x": b"1"}), write("b/private", {"x": b"2"})
    array.sync("a")
    whole_a = array.sync("b").snapshot
    denied.add("a/private")
    array.sync("a")
    whole_b = array.sync("b").snapshot
    denied.add("b/private")
    array.sync("b")
    last = array.snapshot().id
    assert marks(array) == [True, True, False, False, False, False]
    assert array.forget(keep_last=1).kept == (whole_a, whole_b, last)
    with pytest.raises(entangle.StoreError, match="later snapshots are incomplete"):
        array.forget(whole_a)
    assert len(array.forget(array.snapshots(), dry_run=True).forgotten) == 3
    denied.clear()
    last = array.sync(["a", "b"]).snapshot
    assert array.forget(keep_daily=1).kept == (last,)


def test_a_snapshot_after_an_interrupted_sync_is_incomplete(array, monkeypatch, caplog):
    def interrupt(done, total):
        if done == total:
            raise KeyboardInterrupt

    array.sync(write("photos", PHOTOS))
    monkeypatch.setattr(file_writer, "COMMIT_NAMES", 1)
    with pytest.raises(KeyboardInterrupt):
        array.sync(write("photos", {name: data * 2 for name, data in PHOTOS.items()}), progress=interrupt)
    assert not array.health().last_sync.complete
    assert not array.snapshot().complete
    array.at("latest")
    assert "is incomplete" in caplog.messages[-1]
    array.sync("photos")
    assert marks(array) == [True, False, True]


def test_an_edit_of_the_owner_alone_shows_in_the_diff():
    old = Entry(Kind.FILE, 0o644, 5, 1, owner=(1, 1))
    changed = [compare([(b"a", replace(old, owner=was), old)]).changed for was in ((1, 1), (1, 2), None)]
    assert changed == [0, 1, 0]


def test_status_tells_of_the_last_sync_without_the_key_which_hides_the_sources(cli, denied):
    array = entangle.create("vault", "mirror:1", passphrase="secret")
    assert cli("status", "vault", "--json").json["last_sync"] is None
    for is_complete in True, False:
        array.sync(write("photos", PHOTOS))
        assert cli("status", "vault", "--json").json["last_sync"]["complete"] is is_complete
        denied.add("photos/deep")
    locked = entangle.open("vault")._home
    catalog = snapshot_module.consistently(locked, lambda state: state.catalog)
    clear = [item for run in catalog._readers.values() for item in run.items(b"", b"\xff", list)]
    assert clear and not any(b"photos" in key + (value or b"") for key, value in clear)


@pytest.mark.parametrize("wrong_years", [1, -1, -100, 400])
@pytest.mark.parametrize("wrong_night", [0, 1, 2])
@pytest.mark.quick(r"^0-1$|^2--1|^1-400")
def test_a_wrong_clock_does_not_change_which_snapshot_is_the_latest(
    array, monkeypatch, wrong_years, wrong_night
):
    for night in range(3):
        now_ns = (1_900_000_000 + 86400 * (night + 365 * wrong_years * (night == wrong_night))) * 10**9
        monkeypatch.setattr(snapshot_module, "time", SimpleNamespace(time_ns=lambda now_ns=now_ns: now_ns))
        last = array.snapshot().id
    assert last in repr(array.at("latest")) and last in repr(array.at("9000-01-01"))
    for rule in "last", "daily", "weekly", "monthly", "yearly":
        assert array.forget(dry_run=True, **{f"keep_{rule}": 1}).kept == (last,)
    assert array.forget(keep_daily=3).forgotten == ()


@pytest.mark.parametrize("command", ["put", "sync"])
@pytest.mark.parametrize(
    "source",
    ["vault", "vault/.", "vault/array.json", "link/", "link/label", "link/a/b", "link/a/b/.", "link/a/.."],
)
@pytest.mark.quick(r"sync$|link/a/b-")
def test_the_array_is_no_source_by_any_path(make, command, source):
    vault = make("mirror:1", real=2)
    write(vault.disks[0], {"a/b/c": b""})
    Path("link").symlink_to(vault.disks[0])
    assert "the array" in vault.run(command, source, code=1).err
    assert (list(entangle.open("vault").ls()), vault.json("snapshots")["snapshots"]) == ([], [])


def test_a_drive_on_another_device_is_known_by_its_label_and_a_saved_label_is_not_a_drive(make):
    vault = make("mirror:1")
    shutil.copytree("vault/D1", "home/share")
    shutil.copy("vault/D1/label", write("home/notes", {"a": b""}))
    assert "own folders are not stored: home/share" in vault.run("sync", "home").err
    assert vault.names() == ["home/notes/a", "home/notes/label"]
    assert "one of its drives" in vault.run("put", "home/share/label", code=1).err


def test_the_array_is_passed_over_among_other_sources(make):
    vault = make("mirror:1")
    vault.run("sync", write("photos", PHOTOS), "vault")
    assert [source["name"] for source in vault.json("snapshots")["snapshots"][0]["sources"]] == ["photos"]


def test_a_mount_of_the_array_is_no_source_and_that_of_another_is(array, monkeypatch):
    write("mnt/current", PHOTOS)
    table = [mounts.Mount(0, os.stat("mnt").st_dev, "/mnt", "fuse.entangle", mount_name(1), ())]
    monkeypatch.setattr(mounts, "mount_table", lambda: table)
    assert array.put_files("mnt/current").stored == 3
    table[0] = table[0]._replace(source=mount_name(array._home.array_id))
    with pytest.raises(entangle.StoreError, match="in its mount"):
        array.put_files("mnt/current")


@pytest.mark.parametrize("command", ["sync", "put_files"])
def test_a_deep_tree_is_stored_up_to_the_longest_name_and_the_rest_is_named(array, monkeypatch, command):
    part, top = "d" * 200, Path.cwd() / ("long" * 60) / "s"
    top.mkdir(parents=True)
    with monkeypatch.context() as walking:
        walking.chdir(top)
        for _ in range(22):
            write(".", {"file": b"1"}), os.symlink("file", "link"), os.mkdir(part), os.chdir(part)
    (skipped,) = getattr(array, command)(top).skipped
    assert "at most 4095 bytes" in skipped.reason
    assert [each.kind for each in array.ls()].count("link") == 21
    assert array.read("s/" + f"{part}/" * 20 + "file") == b"1"
    shutil.rmtree(top)
