"""Links, names that look like patterns, and what `get` and `put` do on this machine."""

import os
import stat
from pathlib import Path

import pytest

import entangle
from entangle.fsspec import EntangleFileSystem
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.vault import contents, write

FILES = {"s/data/a": b"first", "s/b": b"second"}
LINKS = {"to file": "b", "to folder": "data", "data/up": "../b", "data/loop": "..", "self": "self"}
LINKS |= {"dangling": "nothing", "absolute": "/s/b", "outside": "../../s/b"}


@pytest.fixture
def array():
    return entangle.create(None, "mirror:1", drives=[MemoryDrive(), MemoryDrive()])


@pytest.fixture
def fs(array):
    write(".", FILES)
    for name, target in LINKS.items():
        os.symlink(target, f"s/{name}")
    array.put_files(["s"])
    return EntangleFileSystem(array)


def names(array, kind):
    return [each.name for each in array.ls() if each.kind == kind]


def test_reads_and_listings_follow_links(fs):
    assert fs.cat(["s/to file", "s/to folder/up", "s/data/loop/data/a"]) == {
        "s/to file": b"second",
        "s/to folder/up": b"second",
        "s/data/loop/data/a": b"first",
    }
    info = fs.info("s/to file")
    assert (info["type"], info["size"], info["islink"], info["destination"]) == ("file", 6, True, "b")
    assert fs.find("s/to folder") == [f"s/to folder/{name}" for name in ("a", "loop", "up")]
    assert fs.glob("s/*/a") == ["s/data/a", "s/to folder/a"]


@pytest.mark.parametrize("link", ["dangling", "absolute", "outside", "self"])
def test_a_link_that_cannot_be_followed_is_listed_and_is_an_error_to_read(fs, link):
    assert f"s/{link}" in fs.find("s") and fs.isfile(f"s/{link}")
    for path in f"s/{link}", f"s/{link}/below":
        with pytest.raises(entangle.StoreError, match="is a link to") as caught:
            fs.cat_file(path)
        assert not isinstance(caught.value, OSError)


def test_writes_go_through_links_but_moves_and_removals_do_not(array, fs):
    fs.pipe({"s/to file": b"new", "s/to folder/c": b"third"})
    fs.copy("s/to file", "copy")
    fs.mv("s/to folder", "s/renamed")
    assert "s/renamed" in names(array, "link")
    fs.rm("s/renamed", recursive=True)
    fs.rm("s/data/**", recursive=True)
    assert {name: array.read(name) for name in names(array, "file")} == {"copy": b"new", "s/b": b"new"}


@pytest.mark.parametrize("odd", ["run[1]", "what?", "a*"])
def test_a_stored_name_is_never_taken_for_a_pattern(array, odd):
    fs = EntangleFileSystem(array)
    others = {f"{name}/{leaf}": b"other" for name in ("run1", "whats", "ab") for leaf in ("f1", "f[1]")}
    fs.pipe(others | {f"{odd}/f[1]": b"odd", f"{odd}/f1": b"plain"})
    assert fs.cat(f"{odd}/f[1]") == b"odd"
    assert "*" in odd or fs.glob(f"{odd}/f*") == [f"{odd}/f1", f"{odd}/f[1]"]
    fs.get(odd, f"local {odd}", recursive=True)
    fs.put(f"local {odd}", "put", recursive=True)
    fs.copy(f"{odd}/f[1]", "one")
    fs.mv("put", f"moved {odd}")
    fs.rm(odd, recursive=True)
    assert {name: array.read(name) for name in names(array, "file")} == others | {
        f"moved {odd}/f[1]": b"odd",
        f"moved {odd}/f1": b"plain",
        "one": b"odd",
    }


def test_get_follows_no_link_in_its_target_and_keeps_modes(array, fs):
    write(".", {"secret/a": b"mine", "secret/b": b"mine"})
    os.makedirs("out/s", 0o700)
    os.symlink("../../secret", "out/s/data")
    os.symlink("../../secret/b", "out/s/b")
    os.symlink("secret/b", "named")
    os.chmod("s/b", 0o600)
    array.put_files(["s"])
    fs.get("s", "out", recursive=True)
    fs.get_file("s/to file", "named")
    assert contents("secret") == {"a": b"mine", "b": b"mine"} and contents("out") == FILES
    assert {name: os.readlink(f"out/s/{name}") for name in LINKS} == LINKS
    assert [stat.S_IMODE(os.lstat(path).st_mode) for path in ("out/s", "out/s/b", "named")] == [
        0o700,
        0o600,
        0o600,
    ]


def test_get_writes_into_a_pipe_and_leaves_it_a_pipe(fs):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        fs.get("s/b", "pipe")
        assert pipe.read() == b"second" and Path("pipe").is_fifo()


def test_put_keeps_a_folder_private_and_follows_links_to_folders(array):
    write(".", {"tree/private/f": b"1", "elsewhere/g": b"2"})
    os.chmod("tree/private", 0o700)
    os.symlink("../elsewhere", "tree/linked")
    EntangleFileSystem(array).put("tree", "there", recursive=True)
    assert array.stat("there/private").mode == 0o700
    assert names(array, "file") == ["there/linked/g", "there/private/f"]


@pytest.mark.soak
def test_a_tree_as_deep_as_a_name_allows_is_found(array):
    array.put(name := "d/" * 1100 + "f", b"")
    assert EntangleFileSystem(array).find("") == [name]


def test_put_refuses_the_arrays_own_files_by_any_path():
    array = entangle.create("vault", "mirror:1")
    write("tree", {"f": b"1"})
    os.symlink("../vault/D1", "tree/drive")
    fs = EntangleFileSystem(array)
    for put, source in (fs.put, "."), (fs.put, "tree"), (fs.put_file, "tree/drive/label"):
        with pytest.raises(entangle.StoreError, match="part of the array itself"):
            put(source, "there", recursive=True)
    assert list(array.ls()) == []
