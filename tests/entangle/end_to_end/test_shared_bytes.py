"""No entry is made or kept with bytes that are known to be bad, while their source is there."""

import os
import shutil
import time
from pathlib import Path

import pytest

import entangle
from tests.entangle.end_to_end.vault import PARTITION, SOAK, contents, drive_options, noise, shapes, write

FILES = {"a": noise(100), "b": noise(101), "z": noise(3000)}


def spoil(*drives):
    """Damage the first block of each segment."""
    for path in (path for drive in drives for path in Path("vault", drive).glob("*.seg")):
        data = path.read_bytes()
        path.write_bytes(bytes([data[0] ^ 1]) + data[1:])


def synced(make, shape, command="sync"):
    vault = make(shape)
    write("s", FILES)
    time.sleep(0.025)  # Past the tick in which a change time is not trusted.
    vault.run(command, "s")
    return vault


def assert_equal(vault, *options):
    shutil.rmtree("out", ignore_errors=True)
    vault.run("get", "--to", "out", *options)
    assert contents("out/s") == contents("s")


@shapes("rs:4+2", PARTITION)
@pytest.mark.parametrize(
    "change", [shutil.copy, pytest.param(os.rename, marks=SOAK), pytest.param(os.link, marks=SOAK)]
)
def test_rot_that_sharing_finds_is_mended_for_all_files_and_snapshots(make, shape, change):
    vault = synced(make, shape)
    first = vault.json("snapshots")["snapshots"][0]["id"]
    spoil(*vault.drives())
    change("s/a", "s/new")
    vault.run("sync", "s")
    assert_equal(vault)
    assert vault.run("cat", "s/a", "--at", first).stdout == FILES["a"]


@pytest.mark.parametrize("bad", [pytest.param("D1", marks=SOAK), "P1"])
@pytest.mark.parametrize("way", ["sync", "fsspec"])
def test_a_copy_does_not_share_bytes_that_have_lost_a_block(make, bad, way):
    vault = synced(make, "mirror:1")
    spoil(bad)
    if way == "sync":
        shutil.copy("s/a", "s/new")
        vault.run("sync", "s")
    else:
        pytest.importorskip("entangle.fsspec").EntangleFileSystem("vault").copy("s/a", "s/new")
    vault.hide("P1" if bad == "D1" else "D1")
    assert vault.run("cat", "s/new").stdout == FILES["a"]


def test_an_fsspec_copy_shares_good_bytes_and_refuses_lost_ones(make):
    vault = synced(make, "mirror:1")
    fs = pytest.importorskip("entangle.fsspec").EntangleFileSystem("vault")
    fs.copy("s/z", "copy")
    assert len(list(Path("vault/D1").glob("*.seg"))) == 1
    spoil("D1", "P1")
    with pytest.raises(entangle.DataLost):
        fs.copy("s/a", "lost")
    vault.run("rm", "s")
    assert vault.names() == ["copy"]


@pytest.mark.parametrize("command", [["sync"], ["put", "--update"]], ids=" ".join)
@pytest.mark.parametrize("first", ["sync", pytest.param("put", marks=SOAK)])
def test_objects_that_are_gone_are_stored_again_also_after_assemble(make, first, command):
    vault = make("mirror:1", real=2)
    write("s", FILES)
    time.sleep(0.025)
    vault.run(first, "s")
    for path in Path("vault-disks").glob("*/*.seg"):
        path.unlink()
    shutil.rmtree("vault")
    vault.run("assemble", *drive_options(vault.disks), code=None)
    vault.run(*command, "s")
    assert_equal(vault)


@pytest.mark.parametrize("command", [["sync"], ["put", "--update"]], ids=" ".join)
def test_rot_that_only_a_lost_folder_knew_of_is_found_again_once(make, command):
    vault = synced(make, "mirror:1")
    spoil("D1", "P1")
    vault.run("scrub", code=3)
    for path in Path("vault").glob("*.json"):
        path.unlink()
    vault.run("assemble", code=None)
    assert "scrubbed" in vault.run(*command, "s").err
    assert_equal(vault)
    assert "scrubbed" not in vault.run(*command, "s").err
