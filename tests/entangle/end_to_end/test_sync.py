"""`sync`, as a nightly job uses it."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

import entangle
from entangle.ingest import source_file, walk
from tests.entangle.end_to_end.vault import (
    PARTITION,
    UNPRIVILEGED,
    contents,
    fingerprint,
    finish,
    noise,
    shapes,
    size_on_disk,
    start,
    write,
)

FILES = {"a": noise(900), "b": noise(901), "deep/c": noise(902), "deep.txt": b"between deep and deep/c"}
COUNTS = "added", "changed", "removed", "renamed", "data_bytes"


@pytest.fixture
def tree():
    return write("home/tree", FILES)


def sync(vault, *arguments, code=0):
    """Return the counts that are not 0."""
    result = vault.json("sync", *(arguments or ["home/tree"]), code=code)
    return {key: result[key] for key in COUNTS if result[key]}


def restored(vault, *options):
    shutil.rmtree("out", ignore_errors=True)
    vault.run("get", "--to", "out", *options)
    return fingerprint("out")


def snapshots(vault):
    return vault.json("snapshots")["snapshots"]


@shapes("rs:4+2", PARTITION)
def test_every_night_restores_as_it_was(make, shape, tree):
    vault, nights = make(shape), []

    def night(**expected):
        assert sync(vault) == expected
        nights.append(fingerprint("home"))

    night(added=4, data_bytes=sum(map(len, FILES.values())))
    night()
    write(tree, {"a": b"new", "deep/d": b"more"})
    (tree / "b").unlink()
    night(added=1, changed=1, removed=1, data_bytes=7)
    (tree / "a").unlink()
    shutil.rmtree(tree / "deep")
    write(tree, {"a/inside": b"now a folder", "deep": b"now a file"})
    night(added=2, removed=3, data_bytes=22)
    shutil.rmtree(tree / "a")
    (tree / "a").symlink_to("deep")
    (tree / "deep").chmod(0o600)
    (tree / "hollow").mkdir()
    night(added=1, changed=1, removed=1)
    assert restored(vault) == nights[-1]
    vault.hide("D1")
    assert [restored(vault, "--at", each["id"]) for each in snapshots(vault)] == nights


@pytest.mark.parametrize("first", ["sync", "put"])
def test_a_file_that_was_renamed_copied_or_touched_stores_nothing(make, tree, first):
    vault = make()
    vault.run(first, tree)
    (tree / "deep").rename(tree / "moved")
    shutil.copy(tree / "a", tree / "copy")
    os.utime(tree / "b", (5, 5))
    assert sync(vault) == {"added": 1, "changed": 1, "renamed": 1}
    assert restored(vault) == fingerprint("home")
    older = snapshots(vault)[-2]["id"]
    assert vault.run("diff", older).out.splitlines() == [
        "changed  tree/b",
        "added    tree/copy",
        "renamed  tree/deep/c -> tree/moved/c",
        "1 added, 1 changed, 0 removed, 1 renamed.",
    ]


def test_equal_files_and_content_that_comes_back_are_stored_once(make):
    vault, tree = make(), write("home/tree", {"a": noise(500), "twin": noise(500)})
    assert sync(vault) == {"added": 2, "data_bytes": 500}
    write(tree, {"a": b"ransom", "twin": b"ransom"})
    assert sync(vault) == {"changed": 2, "data_bytes": 6}
    write(tree, {"a": noise(500)})
    assert sync(vault) == {"changed": 1}


@pytest.mark.parametrize("first", ["sync", "put"])
def test_size_and_time_alone_prove_nothing(make, first):
    start = noise(5000)
    vault, tree = make(), write("home/tree", {"edited": start + b"1", "old name": start + b"2"})
    for path in tree.iterdir():
        os.utime(path, (5, 5))
    time.sleep(0.03)  # Past the tick in which a change time is not trusted.
    vault.run(first, tree)
    (tree / "old name").unlink()
    for path in write(tree, {"edited": start + b"3", "new name": start + b"4"}).iterdir():
        os.utime(path, (5, 5))
    counts = sync(vault)
    assert counts.pop("data_bytes") and counts == {"added": 1, "changed": 1, "removed": 1}
    assert restored(vault) == fingerprint("home")


def test_an_unchanged_file_is_not_opened(make, tree, monkeypatch):
    vault = make()
    time.sleep(0.03)
    sync(vault)
    monkeypatch.setattr(source_file.SourceFile, "__init__", None)
    assert sync(vault) == {}


def test_what_put_stored_is_saved_first_and_only_if_it_would_be_lost(make, tree):
    vault = make()
    vault.run("put", tree)
    assert sync(vault) == {}
    assert len(snapshots(vault)) == 1
    entangle.open("vault").put("tree/only here", b"precious")
    assert sync(vault) == {"removed": 1}
    assert [each["tag"] for each in snapshots(vault)] == [None, "before sync", None]
    assert vault.run("cat", "tree/only here", "--at", "before sync").out == "precious"


def test_what_put_stored_is_saved_as_it_was_though_the_sync_has_committed_since(make, tree, monkeypatch):
    vault = make()
    sync(vault)
    entangle.open("vault").put("tree/deep.txt", b"precious")
    before = restored(vault)
    write(tree, {"a": b"replaced in an earlier commit", "added": b"in another"})
    monkeypatch.setattr("entangle.ingest.file_writer.COMMIT_NAMES", 1)
    sync(vault)
    assert restored(vault, "--at", "before sync") == before
    assert [each["files"] for each in snapshots(vault)] == [4, 4, 5]


def test_other_names_stay_and_excluded_ones_go(make, tree):
    vault = make(files={"tree.old": b"1", "other/x": b"2"})
    sync(vault)
    assert sync(vault, tree, "--exclude", "deep*") == {"removed": 2}
    assert vault.names() == ["other/x", "tree.old", "tree/a", "tree/b"]


def test_a_dot_stands_for_the_whole_array(make, tree):
    vault = make()
    sync(vault, "home/tree/.")
    (tree / "a").unlink()
    assert sync(vault, "home/tree/.") == {"removed": 1}
    assert restored(vault) == fingerprint(tree)


@pytest.mark.parametrize("source", ["home/tree", "home/tree/", "home/tree/."])
@pytest.mark.quick(r"tree$|\.$")
def test_an_empty_source_may_be_an_unmounted_disk(make, tree, source):
    vault = make()
    sync(vault, source)
    shutil.rmtree(tree)
    assert "Nothing was stored" in vault.run("sync", source, code=1).err
    tree.mkdir()
    before = contents("vault")
    assert "--allow-empty" in vault.run("sync", source, code=1).err
    assert contents("vault") == before
    assert sync(vault, source, "--allow-empty") == {"removed": 4}
    assert sync(vault, source) == {}


def test_a_source_that_goes_away_during_the_walk_removes_nothing(make, tree, monkeypatch):
    vault, children = make(), walk._children

    def vanishing(folder, excludes):
        found = children(folder, excludes)
        shutil.rmtree(tree)
        return found

    sync(vault)
    monkeypatch.setattr(walk, "_children", vanishing)
    assert "Took an incomplete snapshot" in vault.run("sync", tree, code=1).out
    assert len(vault.names()) == 4


def test_files_that_are_deleted_after_the_walk(make, tree):
    def delete(done, total):
        for name in "b", "temporary":
            (tree / name).unlink(missing_ok=True)

    sync(vault := make())
    write(tree, {"a": b"read first", "b": b"changed", "temporary": b"new"})
    result = entangle.open("vault").sync(tree, progress=delete)
    assert [each.name for each in result.skipped] == ["home/tree/b"]
    assert vault.restore()[1] == {f"tree/{name}": data for name, data in FILES.items()} | {
        "tree/a": b"read first"
    }


def test_a_dry_run_predicts_and_changes_nothing(make, tree):
    vault = make()
    vault.run("put", tree)
    (tree / "a").rename(tree / "z")
    shutil.rmtree(tree / "deep")
    write(tree, {"b": b"other", "twin": b"other", "deep": b"!"})
    before = fingerprint("vault")
    predicted = vault.json("sync", tree, "--dry-run")
    assert "renamed  tree/a -> tree/z" in vault.run("sync", tree, "--dry-run").out
    assert fingerprint("vault") == before
    assert predicted == vault.json("sync", tree) | {"snapshot": None}
    assert predicted["data_bytes"] == 6


def test_what_cannot_be_read_keeps_its_stored_version(make, tree):
    vault = make()
    write(tree, {"folder/x": b"x"})
    sync(vault)
    shutil.rmtree(tree / "folder")
    write(tree, {"a": b"unreadable", "b": b"readable", "folder": b"an unreadable file"})
    for name in "a", "deep", "folder":
        (tree / name).chmod(0)
    code, _, err = finish(start("sync", "vault", tree, first=UNPRIVILEGED))
    for name in "a", "deep", "folder":
        (tree / name).chmod(0o700)
    assert (code, err.count("Permission denied")) == (1, 3)
    restored(vault, "--at", "latest")
    assert contents("out/tree") == FILES | {"b": b"readable", "folder/x": b"x"}
    assert len(snapshots(vault)) == 2


def test_a_file_that_changes_while_it_is_read_keeps_its_stored_version(make, tree):
    vault = make()
    sync(vault)
    write(tree, {"a": noise(3000)})
    result = entangle.open("vault").sync(tree, progress=lambda done, total: write(tree, {"a": b"short"}))
    assert [each.reason for each in result.skipped] == ["it changed while it was being read"]
    assert entangle.open("vault").read("tree/a") == FILES["a"]


def test_pipes_and_the_array_itself_are_noted_and_are_no_error(make, tree):
    vault = make(name="home/tree/vault")
    os.mkfifo(tree / "pipe")
    outcome = vault.run("sync", tree, "--json")
    assert "pipes, sockets and devices are not stored: home/tree/pipe" in outcome.err
    assert (outcome.json["added"], outcome.json["skipped"]) == (4, [])


def test_hard_links_come_back_as_they_were_and_copies_as_copies(make, tree):
    def groups(*options):
        restored(vault, *options)
        names = "a", "copy", "deep/link"
        inodes = [Path("out/tree", name).stat().st_ino for name in names]
        return [inodes.index(inode) for inode in inodes]

    vault = make()
    os.link(tree / "a", tree / "deep/link")
    shutil.copy2(tree / "a", tree / "copy")
    assert "hard links" not in vault.run("sync", tree, "--tag", "linked").err
    (tree / "deep/link").unlink()
    os.link(tree / "copy", tree / "deep/link")
    assert sync(vault) == {}
    assert (groups("--at", "linked"), groups()) == ([0, 1, 0], [0, 1, 1])
    Path("out/tree/deep/link").unlink()
    vault.run("get", "--to", "out")
    assert Path("out/tree/copy").stat().st_nlink == 2


@pytest.mark.parametrize("places", [[], [0], [0, 5000, 3 << 20], [(4 << 20) - 3], [(1 << 20) - 1, 2 << 20]])
@pytest.mark.quick(r"places2")
def test_holes_take_no_space_and_read_as_zeros(make, tree, places):
    vault, expected = make(block=4096), bytearray(4 << 20)
    with open(tree / "sparse", "wb") as file:
        file.truncate(len(expected))
        for place in places:
            os.pwrite(file.fileno(), b"abc", place)
            expected[place : place + 3] = b"abc"
    assert sync(vault)["data_bytes"] < 300_000 > size_on_disk("vault") / 3
    array = entangle.open("vault")
    assert array.stat("tree/sparse").size == len(expected)
    for offset in {
        max(0, place + step) for place in [*places, len(expected)] for step in (-9000, -1, 2, 9000)
    }:
        assert array.read("tree/sparse", offset, 20_000) == expected[offset : offset + 20_000]
    write(tree, {"dense copy": expected})
    assert vault.json("sync", tree)["stored_bytes"] < 500
    vault.run("compact")
    assert restored(vault) == fingerprint("home")
    assert Path("out/tree/sparse").stat().st_blocks * 512 < 300_000


def test_a_terabyte_of_holes_is_neither_read_nor_written(make, tree):
    vault = make()
    os.truncate(tree / "a", 10**12)
    sync(vault)
    vault.run("get", "--to", "out")
    assert Path("out/tree/a").stat().st_size == 10**12


def test_lost_bytes_are_stored_again_for_the_snapshots_too(make, tree):
    vault = make("mirror:1")
    time.sleep(0.03)  # Past the tick in which a change time is not trusted, or the neighbours are stored too.
    vault.run("sync", tree, "--tag", "first")
    for segment in Path("vault").glob("*/*.seg"):
        segment.write_bytes(bytes(300) + segment.read_bytes()[300:])
    assert vault.json("scrub", code=3)["lost_files"] == ["tree/a"]
    assert sync(vault) == {"data_bytes": 900}
    assert restored(vault, "--at", "first") == fingerprint("home")
    vault.follow_advice()
    assert vault.status()["state"] == "healthy"


def test_a_file_that_does_not_fit_is_named_and_the_rest_is_synced(make, tree):
    vault = make("mirror:1 --drive-size 64KiB")
    sync(vault)
    write(tree, {"a": noise(100_000), "b": b"fits"})
    result = vault.json("sync", tree, code=1)
    assert "too full" in result["skipped"][0]["reason"]
    restored(vault, "--at", result["snapshot"])
    assert contents("out/tree") == FILES | {"b": b"fits"}


def test_a_degraded_array_needs_consent(make, tree):
    vault = make()
    vault.hide("D1")
    assert "cannot sync: vault is degraded" in vault.run("sync", tree, code=1).err
    assert sync(vault, tree, "--allow-degraded")["added"] == 4


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.soak
def test_a_git_repository_that_was_packed_restores_with_its_whole_log(make):
    def git(folder, *arguments):
        settings = "-c user.name=Test -c user.email=test@example.invalid -c gc.autoDetach=false".split()
        alone = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
        return subprocess.check_output(["git", "-C", folder, *settings, *arguments], text=True, env=alone)

    def commit(text):
        git(write("repo", {"file": text.encode()}), "add", ".")
        git("repo", "commit", "-qm", text)

    vault = make(block=4096)
    git(".", "init", "-qb", "main", "repo")
    commit("first")
    vault.run("sync", "repo", "--tag", "loose")
    commit("second")
    git("repo", "gc", "-q")
    assert sync(vault, "repo")["removed"]
    for options, log in ([], ["second", "first"]), (["--at", "loose"], ["first"]):
        restored(vault, *options)
        assert git("out/repo", "log", "--format=%s").split() == log
        git("out/repo", "fsck", "--strict")
