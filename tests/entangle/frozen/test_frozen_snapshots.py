"""Arrays with snapshots stay readable, and an array of the first release can become one."""

import io
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import entangle
from tests.entangle.end_to_end.vault import contents
from tests.entangle.fault_injection.page_reader import read_array
from tests.entangle.frozen.freeze_snapshots import ARCHIVE, HISTORY, SHAPES, fill
from tests.entangle.frozen.test_frozen import assert_whole

RELEASES = "390ea34", "c339df4"


def thaw(archive, name, folder):
    with tarfile.open(archive) as tar:
        tar.extractall(folder, [member for member in tar if member.name.startswith(f"{name}/")])
    return entangle.open(folder / name)


def objects(array):
    return [contents(drive.path) for drive in array.health().drives]


def assert_history(array, out):
    assert [each.tag for each in array.snapshots()] == ["first", "second"]
    for tag, files in HISTORY.items():
        array.at(tag).get(to=out / str(tag))
        assert contents(out / str(tag)) == files
    assert (out / "second/tree/linked").samefile(out / "second/tree/renamed")


@pytest.mark.parametrize("name", SHAPES)
def test_every_frozen_snapshot_decodes_and_survives_upkeep(tmp_path, name):
    array = thaw(ARCHIVE, name, tmp_path)
    shutil.rmtree(array.health().drives[0].path)
    assert_history(array, tmp_path / "degraded")
    assert array.rebuild().lost_files == ()
    if name != "partition":
        assert array.compact().freed_bytes
    assert array.scrub().bad_blocks == {}
    assert_history(array, tmp_path / "rebuilt")


@pytest.mark.parametrize("name", SHAPES)
def test_a_reader_written_from_the_manual_gets_every_snapshot(tmp_path, name):
    fresh = entangle.create(tmp_path / "fresh", block_size=256, **SHAPES[name])
    fill(fresh, tmp_path / "tree")
    for drives in objects(thaw(ARCHIVE, name, tmp_path)), objects(fresh):
        for tag, files in HISTORY.items():
            expected = {name.encode(errors="surrogateescape"): (0, data) for name, data in files.items()}
            assert read_array(drives, tag) == expected | {b"tree": (1, b"")}


@pytest.mark.parametrize("name", ["rs", "declustered", "partition-open", "partition-closed"])
def test_a_format_1_array_upgrades_in_place_at_its_first_snapshot(tmp_path, name, caplog):
    array = thaw(ARCHIVE.with_name("format-1.tar.xz"), name, tmp_path)
    before = objects(array)
    assert array.snapshots() == []
    array.snapshot(tag="upgraded")
    assert "now has this release's format" in caplog.text
    for old, new in zip(before, objects(array), strict=True):
        assert [int.from_bytes(drive["label"][16:20]) for drive in (old, new)] == [1, 2]
        assert all(new[each] == old[each] for each in old if each.endswith(".seg"))
    assert_whole(array, tmp_path / "present")
    array.rm("tree")
    assert_whole(array.at("upgraded"), tmp_path / "snapshot")
    assert (array.health().state, array.scrub().bad_blocks) == ("healthy", {})


@pytest.fixture(params=RELEASES)
def release(tmp_path, request):
    """Return a function that runs a command of an earlier release, which comes from the project's history."""
    root, packages = Path(__file__).parents[3], ("analysis", "codes", "entangle")
    command = ["git", "-C", root, "archive", request.param, *packages]
    if not shutil.which("git") or (packed := subprocess.run(command, capture_output=True)).returncode:
        pytest.skip("needs the project's git history")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as tar:
        tar.extractall(tmp_path / "release")
    return lambda *arguments: subprocess.run(
        [sys.executable, "-m", "entangle", *arguments],
        cwd=tmp_path / "release",
        capture_output=True,
        text=True,
    )


def test_an_earlier_release_reads_an_array_until_our_first_write_and_then_leaves_it_alone(tmp_path, release):
    array = thaw(ARCHIVE.with_name("format-1.tar.xz"), "rs", tmp_path)
    assert array.health().state == "healthy"
    assert release("ls", tmp_path / "rs").returncode == 0
    array.put("new", b"stored by this version")
    before = contents(tmp_path / "rs")
    for verb, *arguments in ["rm", "new"], ["scrub", "--repair"]:
        done = release(verb, tmp_path / "rs", *arguments)
        assert done.returncode == 1 and "newer" in done.stderr, done.stderr
    assert contents(tmp_path / "rs") == before
