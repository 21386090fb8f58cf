"""`get` onto targets that refuse things, ignore letter case, or hold what an earlier run left."""

import errno
import os
import random
import shutil
import signal
import stat
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

import entangle
from entangle.restore.sparse import write_sparse
from tests.entangle.end_to_end.vault import (
    UNPRIVILEGED,
    contents,
    fingerprint,
    finish,
    noise,
    paths,
    start,
    write,
)

FILES = {"s/a": b"1", "s/locked/b": b"22", "s/locked/c": b"333", "s/private/d": b"4"}


@pytest.fixture
def vault(make):
    vault = make("mirror:1")
    write(".", FILES)
    Path("s/link").symlink_to("a")
    for name, mode in {"s/locked": 0o555, "s/private": 0o700, "s/a": 0o640}.items():
        os.chmod(name, mode)
    for path in [Path("s"), *paths("s")]:
        os.utime(path, (10**9, 10**9), follow_symlinks=False)
    vault.run("put", "s")
    return vault


@pytest.fixture
def plain_disk(monkeypatch):
    """FAT and shares have no nameless files."""
    monkeypatch.setattr(os, "O_TMPFILE", os.O_DIRECTORY, raising=False)


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def refuse(number):
    def refusing(*_, **__):
        raise OSError(number, os.strerror(number))

    return refusing


@pytest.mark.parametrize("number", [errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL])
@pytest.mark.parametrize(("call", "what"), [("utime", "time"), ("chmod", "mode")])
@pytest.mark.quick("-1$")
def test_a_target_that_refuses_times_or_modes_gets_the_bytes_and_a_warning(
    vault, plain_disk, monkeypatch, call, what, number
):
    monkeypatch.setattr(os, call, refuse(number))
    (line,) = vault.run("get", "--to", "out").err.splitlines()
    assert f"could not set the {what} ({os.strerror(number)}): out/s/a" in line
    assert (contents("out"), os.readlink("out/s/link")) == (FILES, "a")


@pytest.mark.parametrize(("call", "what"), [("utime", "time"), ("chmod", "mode")])
def test_a_target_that_ignores_times_or_modes_gets_a_warning(vault, plain_disk, monkeypatch, call, what):
    monkeypatch.setattr(os, call, lambda *_, **__: None)
    assert (
        f"could not set the {what} (the disk cannot hold it): out/s/a" in vault.run("get", "--to", "out").err
    )


def test_a_write_error_that_shows_only_when_the_time_is_set_fails_the_file(vault, monkeypatch):
    monkeypatch.setattr(os, "utime", refuse(errno.EDQUOT))
    assert vault.json("get", "s/a", "--to", "out", code=1)["restored"] == 0
    assert contents("out") == {}


def test_a_target_that_cannot_sync_has_its_files_replaced(vault, monkeypatch):
    write("out", {"s/a": b"old"})
    monkeypatch.setattr(os, "fsync", refuse(errno.EINVAL))
    vault.run("get", "--to", "out", "--force")
    assert contents("out") == FILES


@pytest.mark.parametrize(
    ("call", "number", "name", "why"),
    [
        ("symlink", errno.ENOSYS, "s/link", "no symbolic links"),
        ("rename", errno.ENOENT, "s/a", "not allow the name"),
    ],
)
def test_a_link_or_name_that_the_disk_refuses_is_explained(
    vault, plain_disk, monkeypatch, call, number, name, why
):
    monkeypatch.setattr(os, call, refuse(number))
    assert why in vault.run("get", name, "--to", "out", code=1).err
    assert os.listdir("out/s") == []


def test_parents_that_get_makes_have_their_stored_modes_and_others_keep_theirs(vault):
    vault.run("get", "s/private/d", "s/locked/b", "--to", "out")
    assert [mode_of(f"out/s/{name}") for name in ("private", "locked")] == [0o700, 0o555]
    assert os.stat("out/s/private").st_mtime == 10**9
    Path("mine/s/private").mkdir(parents=True)
    os.chmod("mine/s/private", 0o750)
    vault.run("get", "s/private/d", "--to", "mine", "--force")
    assert mode_of("mine/s/private") == 0o750


def test_a_private_folder_is_private_while_it_is_filled(vault):
    modes = []
    entangle.open("vault").get(
        "s/private/d", to="out", progress=lambda *_: modes.append(mode_of("out/s/private"))
    )
    assert [mode & 0o077 for mode in modes] == [0]


@pytest.mark.parametrize("force", [(), pytest.param(("--force",), marks=pytest.mark.soak)])
def test_a_read_only_folder_takes_files_and_stays_read_only(vault, force):
    vault.run("get", "s/locked/b", "--to", "out")
    assert finish(start("get", "vault", "--to", "out", *force, first=UNPRIVILEGED))[::2] == (0, "")
    assert fingerprint("out/s") == fingerprint("s")


@pytest.mark.skipif(os.geteuid() != 0, reason="giving a folder away needs root")
@pytest.mark.parametrize("mode", [0o777, 0o733])
@pytest.mark.quick("511")
def test_another_users_folder_takes_files_and_keeps_its_mode(vault, mode):
    Path("out/s").mkdir(parents=True)
    os.chmod("out/s", mode)
    os.chown("out/s", 65534, 65534)
    code, _, err = finish(start("get", "vault", "--to", "out", "--force", first=UNPRIVILEGED))
    assert (code, contents("out"), mode_of("out/s")) == (0, FILES, mode)
    assert "could not set the mode" in err and "out/s\n" in err


@pytest.mark.quick("link|rename")
@pytest.mark.parametrize(("call", "number"), [("rename", 1), ("link", 2), ("mkdir", 3), ("chmod", 2)])
def test_a_killed_get_is_finished_by_the_next_and_leaves_nothing_behind(vault, call, number):
    kill = f"""
import itertools, os, entangle.cli
calls, real = itertools.count(1), os.{call}
os.{call} = lambda *a, **k: os.kill(os.getpid(), 9) if next(calls) == {number} else real(*a, **k)
"""
    assert finish(start("get", "vault", "--to", "out", first=kill))[0] == -signal.SIGKILL
    result = vault.json("get", "--to", "out")
    assert result["restored"] + result["verified"] == 5
    assert fingerprint("out/s") == fingerprint("s")
    assert mode_of("out/s") == mode_of("s")


def test_a_running_gets_part_file_is_not_taken_for_abandoned(vault, plain_disk):
    array, others = entangle.open("vault"), []
    result = array.get("s/a", to="out", progress=lambda *_: others.append(array.get("s/link", to="out")))
    assert (result.restored, others[0].restored, result.skipped) == (1, 1, ())


def test_an_equal_file_is_no_conflict_but_one_of_equal_size_and_time_is(vault):
    vault.run("get", "--to", "out")
    assert "Restored 0 files to out, and found 5 files already there" in vault.run("get", "--to", "out").out
    write("out", {"s/a": b"X"})
    os.utime("out/s/a", (10**9, 10**9))
    assert [item["name"] for item in vault.json("get", "--to", "out", code=1)["skipped"]] == ["s/a"]
    assert Path("out/s/a").read_bytes() == b"X"


@pytest.fixture
def ignore_case(monkeypatch):
    """Once called, a name in an open folder leads to any other spelling of it that exists."""

    def listed(leaf, folder):
        others = map(os.fsencode, os.listdir(folder)) if folder is not None else ()
        return next((other for other in others if other.lower() == os.fsencode(leaf).lower()), leaf)

    def folding(real):
        return lambda leaf, *rest, **options: real(listed(leaf, options.get("dir_fd")), *rest, **options)

    def begin():
        for call in ("access", "lstat", "open", "mkdir", "unlink"):
            monkeypatch.setattr(os, call, folding(getattr(os, call)))
        link, rename = os.link, os.rename
        monkeypatch.setattr(os, "link", lambda old, new, **at: link(old, listed(new, at["dst_dir_fd"]), **at))
        monkeypatch.setattr(
            os, "rename", lambda old, new, **at: rename(old, listed(new, at["dst_dir_fd"]), **at)
        )

    return begin


@pytest.mark.parametrize("force", [(), ("--force",)])
def test_names_that_a_disk_cannot_tell_apart_are_named_and_the_first_stays(make, ignore_case, force):
    first = {"README": b"1", "X": b"2", "Docs/a": b"3"}
    vault = make("mirror:1", first | {"readme": b"4", "x/in": b"5", "docs/a": b"6", "docs/b": b"7"})
    ignore_case()
    for _ in range(2):
        skipped = vault.json("get", "--to", "out", *force, code=1)["skipped"]
        rivals = {item["name"]: item["reason"].partition(" from ")[2].partition(",")[0] for item in skipped}
        assert rivals == {"readme": "README", "x": "X", "x/in": "X", "docs": "Docs", "docs/a": "Docs/a"}
        assert contents("out") == first | {"Docs/b": b"7"}


def test_force_replaces_a_file_in_another_spelling_but_only_once(make, ignore_case):
    vault = make("mirror:1", {"README": b"1", "readme": b"2"})
    write("out", {"Readme": b"mine"})
    ignore_case()
    assert [item["name"] for item in vault.json("get", "--to", "out", "--force", code=1)["skipped"]] == [
        "readme"
    ]
    assert contents("out") == {"Readme": b"1"}
    vault.run("get", "readme", "--to", "out", "--force")
    assert contents("out") == {"Readme": b"2"}


def test_names_that_differ_in_case_are_no_clash_on_a_disk_that_tells_them_apart(make):
    vault = make("mirror:1", {"A/x": b"1", "a/x": b"2", "a.txt": b"3", "B": b"4", "b": b"5"})
    write("out", {"B": b"old"})
    for _ in range(2):
        vault.run("get", "--to", "out", "--force")
        assert contents("out") == vault.files


@pytest.mark.parametrize("block", [256, "64KiB"])
@pytest.mark.quick("256")
def test_runs_of_zeros_take_no_space(make, block):
    with open("probe", "wb") as probe:
        probe.truncate(1 << 20)
    if os.stat("probe").st_blocks:
        pytest.skip("this filesystem has no holes")
    image = (noise(100) + bytes(200_000)) * 3
    vault = make("mirror:1", {"a": b"so that the image starts in mid-block", "image": image}, block=block)
    vault.assert_reads()
    assert os.stat("restored/image").st_blocks * 512 < len(image) / 10


def test_any_mix_of_zeros_and_data_in_any_chunks_is_written_exactly():
    draw = random.Random(1)
    sizes = [0, 1, 4095, 4096, 4097, 8192, 64 * 4096 + 1]
    for _ in range(200):
        data = b"".join(
            bytes(draw.choice(sizes)) + b"x" * draw.choice(sizes[:4]) for _ in range(draw.randrange(4))
        )
        cuts = [0, *sorted(draw.randint(0, len(data)) for _ in range(draw.randrange(4))), len(data)]
        with open("file", "wb") as file:
            write_sparse(file.fileno(), ((a, memoryview(data)[a:b]) for a, b in pairwise(cuts)), len(data))
        assert Path("file").read_bytes() == data


def test_verify_sums_up_a_missing_folder_in_a_line(make):
    vault = make("mirror:1", {"a/1": b"", "a/b/2": b"", "a.txt": b"", "c/3": b""})
    vault.run("put", "staged/a", "--as", "implied/folder")
    write("out", {"a.txt": b"", "c": b"a file"})
    result = vault.json("get", "--to", "out", "--verify", code=1)
    assert {item["name"]: item["reason"] for item in result["skipped"]} == {
        "a": "the folder is missing, with 2 files",
        "c": "the folder is missing, with 1 file",
        "implied": "the folder is missing, with 2 files",
    }
    assert result["verified"] == 1


def counted(monkeypatch, call):
    """Return a list that gains the result of each call of a function of `os` from now on."""
    results, real = [], getattr(os, call)
    monkeypatch.setattr(os, call, lambda *a, **k: results.append(real(*a, **k)) or results[-1])
    return results


def test_holes_are_restored_and_verified_without_being_read_or_written(monkeypatch):
    with open("image", "wb") as file:
        file.truncate(1 << 40)
        os.pwrite(file.fileno(), b"data", 1 << 39)
    array = entangle.create("vault", "mirror:1")
    array.sync(["image"])
    reads, writes = counted(monkeypatch, "pread"), counted(monkeypatch, "pwrite")
    array.get(to="out")
    assert array.get(to="out", verify=True).verified == array.get(to="out").verified == 1
    assert 0 < sum(map(len, reads)) + sum(writes) < 1 << 20
    for offset in 5, (1 << 40) - 1:
        with open("out/image", "r+b") as file:
            os.pwrite(file.fileno(), b"x", offset)
            assert array.get(to="out", verify=True).skipped[0].reason == "its bytes differ"
            os.pwrite(file.fileno(), b"\0", offset)
            assert array.get(to="out", verify=True).verified == 1


def test_a_deep_tree_takes_no_more_opens_than_a_flat_one(monkeypatch):
    write("flat", {f"{number}/f": b"" for number in range(60)})
    write("deep", {"d/" * (number + 1) + "f": b"" for number in range(60)})
    array, costs = entangle.create("vault", "mirror:1"), {}
    array.put_files(["flat", "deep"])
    opens = counted(monkeypatch, "open")
    for tree in "flat", "deep":
        opens.clear()
        assert array.get(tree, to="out").restored == array.get(tree, to="out", verify=True).verified == 60
        costs[tree] = len(opens)
    assert costs["deep"] <= 1.2 * costs["flat"]


@pytest.mark.parametrize("name", ["/".join(16 * ["n" * 255]), "d/" * 2047 + "f"], ids=["long", "deep"])
@pytest.mark.quick("long")
def test_the_longest_names_are_restored_and_verified(name):
    array = entangle.create("vault", "mirror:1")
    array.put(name, b"far down")
    try:
        assert array.get(to="out").restored == array.get(to="out", verify=True).verified == 1
    finally:
        subprocess.run(["rm", "-r", "out"], check=True)  # Python's own removal is recursive.


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("chosen", [(), ("s/a",)], ids=["all", "one"])
@pytest.mark.parametrize("there", ["s/b", "s/sub/c"])
@pytest.mark.quick("s/b-(all-False|one)")
def test_a_hard_link_joins_a_name_from_an_earlier_run(there, chosen, force):
    write("s", {"a": b"one file", "sub/copy": b"one file"})
    os.link("s/a", "s/b")
    os.link("s/a", "s/sub/c")
    array = entangle.create("vault", "mirror:1")
    array.sync(["s"])
    array.get([there, "s/sub/copy"], to="out")
    assert array.get(chosen, to="out", force=force).skipped == ()
    assert os.path.samefile("out/s/a", f"out/{there}")
    assert os.stat("out/s/a").st_nlink == (2 if chosen else 3)


def test_a_copy_in_place_of_a_hard_link_is_found_and_joined_but_an_edited_name_is_left_alone():
    write("s", {"a": b"one file"})
    os.link("s/a", "s/b")
    array = entangle.create("vault", "mirror:1")
    array.sync(["s"])
    os.mkdir("out")
    shutil.copytree("s", "out/s")
    assert "not a hard link" in array.get(to="out", verify=True).skipped[0].reason
    assert array.get(to="out").restored == 1 and os.path.samefile("out/s/a", "out/s/b")
    os.remove("out/s/a")
    write("out", {"s/b": b"ONE FILE"})
    os.utime("out/s/b", ns=(0, os.stat("s/b").st_mtime_ns))
    array.get("s/a", to="out")
    assert contents("out") == {"s/a": b"one file", "s/b": b"ONE FILE"}
