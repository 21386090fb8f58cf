"""`put`, `get`, `ls` and `rm`: names, odd files, and sources that fail."""

import os
import socket
from pathlib import Path

import pytest

import entangle
from tests.entangle.end_to_end.vault import (
    PARTITION,
    POOL,
    UNPRIVILEGED,
    contents,
    fingerprint,
    finish,
    noise,
    sample,
    shapes,
    size_on_disk,
    start,
    write,
)

ODD_NAMES = [
    "line\nbreak",
    "[red]markup[red]",
    "\x1b[31mescape",
    "-rf",
    " space ",
    "back\\slash",
    "*",
    "é",
    "e\u0301",
    "n" * 255,
    os.fsdecode(b"\xfe"),
    os.fsdecode(b"\xff"),
]


def test_put_names_things_as_cp_would(make):
    vault = make()
    write("a", {"b.txt": b"b", "photos/x/1.jpg": b"1", "slash/2": b"22", "dot/3": b"333"})
    vault.run("put", "a/b.txt", "a/photos", "a/slash/", "a/dot/.")
    vault.run("put", "a/photos", "--as", "old/pictures")
    vault.run("put", "a/b.txt", "--as", "c.txt")
    sizes = {"3": 3, "b.txt": 1, "c.txt": 1, "old/pictures/x/1.jpg": 1, "photos/x/1.jpg": 1, "slash/2": 2}
    assert [(file["name"], file["size"]) for file in vault.json("ls")["files"]] == list(sizes.items())
    assert vault.names("photos") == vault.names("photos/") == vault.names("ph") == ["photos/x/1.jpg"]


def test_standard_input_is_stored_under_the_name_given(make):
    vault = make()
    with write(".", {"in": noise(5000)}).joinpath("in").open("rb") as source:
        assert finish(start("put", "vault", "-", "--as", "a/piped", stdin=source))[0] == 0
    assert vault.run("cat", "a/piped").stdout == noise(5000)
    assert "--as" in vault.run("put", "-", code=2).err


@shapes("closed:4", PARTITION, POOL)
def test_a_name_that_exists_is_replaced_and_its_neighbours_stay(make, shape):
    vault = make(shape, sample())
    vault.put({"deep/large": b"small now", "empty": noise(999), "one": b""})
    vault.assert_sound()
    assert vault.status()["data_bytes"] == sum(map(len, vault.files.values()))


def test_exclude_leaves_out_files_and_whole_folders(make):
    vault = make()
    write(
        "s", dict.fromkeys(["a.tmp", "keep", "x/b.tmp", "x/keep", ".git/HEAD", "x/cache/1", "cache/2"], b"")
    )
    vault.run("put", "s", "--exclude", "*.tmp", "--exclude", ".git/", "--exclude", "x/cache")
    assert vault.names() == ["s/cache/2", "s/keep", "s/x/keep"]


@shapes("closed:4", PARTITION, POOL)
def test_odd_files_are_restored_exactly(make, shape):
    vault = make(shape)
    source = write("s", {name: os.fsencode(name) for name in ODD_NAMES} | {"empty": b"", "locked/in": b"x"})
    (source / "hollow/inner").mkdir(parents=True)
    links = {"dangling": "nowhere", "loop": "loop", "up": "..", "absolute": "/", "bytes": ODD_NAMES[-1]}
    for name, target in links.items():
        (source / name).symlink_to(target)
    os.link(source / "-rf", source / "hard")
    for name, mode in {"-rf": 0o400, "*": 0o751, "locked": 0o500, "hollow": 0o1777}.items():
        (source / name).chmod(mode)
    for name, time in {"empty": -(10**18) + 1, "hollow": -1, "*": 5 * 10**18, "loop": 0}.items():
        os.utime(source / name, ns=(time, time), follow_symlinks=False)
    vault.run("put", source)
    vault.run("get", "--to", "out")
    assert fingerprint("out/s") == fingerprint(source)
    vault.run("get", "--to", ".", "--verify")


def test_odd_names_are_shown_as_plain_text_and_can_be_typed(make):
    vault = make(files={name: os.fsencode(name) for name in ODD_NAMES})
    shown = vault.run("ls").out.splitlines()
    assert len(set(shown)) == len(ODD_NAMES)
    assert all(line.isprintable() for line in shown)
    assert any("[red]markup[red]" in line for line in shown)
    assert sorted(vault.names()) == sorted(ODD_NAMES)
    for name in ODD_NAMES:
        assert vault.run("cat", "--", name).stdout == os.fsencode(name)
        vault.run("rm", "--", name)
        assert "\x1b" not in vault.run("cat", "--", name, code=1).err
    assert vault.names() == []


@pytest.mark.parametrize(
    "name", ["../x", "a/../../x", "..", "", "a\0b", "n" * 256, "a/" * 2100 + "b"], ids=range(7)
)
def test_a_name_that_could_not_be_restored_is_refused(make, name):
    vault = make()
    write(".", {"file": b"x"})
    before = fingerprint()
    vault.run("put", "file", "--as", name, code=2)
    assert fingerprint() == before


def test_an_absolute_name_does_not_escape(make):
    vault = make()
    write(".", {"file": b"x"})
    vault.run("put", "file", "--as", Path("escaped").absolute(), code=None)
    vault.run("get", "--to", "out")
    assert not Path("escaped").exists()


def test_a_file_does_not_replace_a_folder_or_lie_beneath_a_file_or_link(make):
    vault = make(files={"folder/inner": b"1", "plain": b"2"})
    Path("outside").mkdir()
    Path("link").symlink_to(Path("outside").absolute())
    vault.run("put", "link")
    write(".", {"file": b"x", "tree/leaf": b"y"})
    clashes = [
        ("file", "folder"),
        ("file", "plain/x"),
        ("file", "link/x"),
        ("tree", "link"),
        ("tree", "plain"),
    ]
    for source, name in clashes:
        assert name.partition("/")[0] in vault.run("put", source, "--as", name, code=1).err
    assert vault.names() == ["folder/inner", "link", "plain"]
    vault.assert_reads()
    assert list(Path("outside").iterdir()) == []


def test_two_sources_with_one_name_are_refused(make):
    vault = make()
    write(".", {"a/same": b"1", "b/same": b"2"})
    for sources in (("a/same", "b/same"), ("a/.", "b/."), ("a/.", "b/same")):
        outcome = vault.run("put", *sources, code=None)
        assert outcome.code in (1, 2)
        assert "same" in outcome.err
    vault.run("put", "a/same", "b/same", "--as", "x", code=2)


@pytest.mark.parametrize("force", [(), ("--force",)])
def test_get_follows_no_link_out_of_its_folder(make, force):
    vault = make(files={"folder/file": b"stored", "file": b"stored"})
    write("outside", {"file": b"precious"})
    Path("out").mkdir()
    Path("out/folder").symlink_to("../outside")
    Path("out/file").symlink_to("../outside/file")
    before = fingerprint("outside")
    vault.run("get", "--to", "out", *force, code=None)
    vault.run("get", "folder/file", "--to", "out", *force, code=None)
    assert fingerprint("outside") == before


def test_a_folders_name_means_all_below_it_and_no_more(make):
    vault = make(files={"a/1": b"1", "a/b/2": b"2", "ab": b"3", "a.txt": b"4", "a0/5": b"5"})
    assert vault.json("get", "a/", "a/1", "ab", "--to", "out")["restored"] == 3
    assert contents("out") == {"a/1": b"1", "a/b/2": b"2", "ab": b"3"}
    vault.run("rm", "a")
    assert vault.names() == ["a.txt", "a0/5", "ab"]


def test_get_overwrites_only_with_force(make):
    vault = make(files=sample())
    write("out", {"one": b"mine"})
    assert "--force" in vault.run("get", "--to", "out", code=1).err
    assert Path("out/one").read_bytes() == b"mine"
    vault.run("get", "--to", "out", "--force")
    assert contents("out") == sample()


def test_get_syncs_only_before_replacing_a_file(make, monkeypatch):
    vault, synced = make(files=sample()), []
    monkeypatch.setattr(os, "fsync", synced.append)
    vault.run("get", "--to", "out")
    assert synced == []
    vault.run("get", "one", "--to", "out", "--force")
    assert synced


def test_verify_names_each_difference_and_writes_nothing(make):
    vault = make(files=sample())
    vault.run("get", "--to", "out")
    vault.run("get", "--to", "out", "--verify")
    write("out", {"block": noise(256, seed=1), "one": vault.files["one"] + b"+", "deep/large": b""})
    Path("out/empty").unlink()
    before = fingerprint()
    err = vault.run("get", "--to", "out", "--verify", code=1).err
    assert [name for name in sample() if name not in err] == ["deep/er/odd"]
    vault.run("get", "--to", "absent", "--verify", code=1)
    vault.run("get", "--to", "out", "--verify", "--force", code=2)
    assert fingerprint() == before


@pytest.mark.parametrize("change", ["grow", "shrink", "rewrite"])
@shapes("closed:4", "open:3 --layout partition --drive-size 64MiB")
@pytest.mark.quick("^closed:4")
def test_a_file_that_changes_while_it_is_read_is_named_and_not_stored(make, shape, change):
    vault, size = make(shape, {"s/busy": b"old"}, block="64KiB"), 12 << 20
    write("s", {"busy": bytes(size), "calm": b"calm"})
    os.utime("s/busy", (1, 1))
    changed = []

    def meddle(done_bytes, _):
        if 0 < done_bytes < size and not changed:
            with open("s/busy", "r+b") as file:
                file.write(b"new")
                changed.append(file.truncate(size + {"grow": 9, "shrink": -(1 << 20), "rewrite": 0}[change]))

    result = entangle.open("vault").put_files(["s"], progress=meddle)
    assert changed
    assert [item.name for item in result.skipped] == ["s/busy"]
    assert vault.restore()[1] == {"s/busy": b"old", "s/calm": b"calm"}


def test_a_file_deleted_during_put_is_named(make):
    vault = make()
    write("s", {"a": noise(70_000), "b": b"b", "c": b"c"})  # A small one could be read in one batch with b.
    result = entangle.open("vault").put_files(["s"], progress=lambda *_: Path("s/b").unlink(missing_ok=True))
    assert [item.name for item in result.skipped] == ["s/b"]
    assert vault.names() == ["s/a", "s/c"]


def test_what_may_not_be_read_is_named_and_the_rest_is_stored(make):
    vault = make()
    write("s", {"denied": b"1", "fine": b"2", "shut/inner": b"3"})
    Path("s/denied").chmod(0)
    Path("s/shut").chmod(0)
    code, _, err = finish(start("put", "vault", "s", first=UNPRIVILEGED))
    Path("s/shut").chmod(0o700)
    assert (code, "s/denied" in err, "s/shut" in err) == (1, True, True)
    assert vault.names() == ["s/fine"]


def test_special_files_and_the_array_itself_are_named_and_left_out(make):
    write("s", {"fine": b"1"})
    vault = make("mirror:1", real=2, name="s/vault")
    os.mkfifo("s/fifo")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("s/socket")
    err = vault.run("put", "s", code=1).err
    assert all(name in err for name in ("s/fifo", "s/socket", "s/vault", "disk0", "disk1"))
    for source in ("s/fifo", "s/vault", vault.disks[0], vault.disks[0] / "label"):
        vault.run("put", source, code=1)
    assert vault.names() == ["s/fine"]


def test_small_files_share_blocks(make):
    vault = make(files={f"s/{number:04}": noise(500, number) for number in range(2000)}, block="256KiB")
    assert size_on_disk(vault.path) < 2.3 * 2000 * 500


@pytest.mark.soak
@pytest.mark.parametrize(("shape", "block"), [("closed:4", "256KiB"), (PARTITION, 256)])
def test_many_small_puts_take_space_in_proportion(make, shape, block):
    """A striped array shrinks its last blocks; in a partition array each put ends on a whole one."""
    vault, sizes = make(shape, block=block), []
    array = entangle.open("vault")
    for number in range(60):
        array.put(f"{number}", noise(100, number))
        sizes.append(size_on_disk(vault.path))
    assert sizes[59] < 2.3 * sizes[29]
    assert sizes[59] < 60 * 3000


def test_get_does_not_write_into_the_array_itself(make):
    vault = make("mirror:1", {"vault/D1/label": b"of an older vault", "vault/P1/label": b"of an older vault"})
    vault.run("get", "--to", ".", "--force", code=1)
    vault.assert_sound()
