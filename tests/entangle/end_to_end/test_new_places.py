"""A new drive is not made in a place that the user cannot have meant."""

import os

import pytest

from entangle.writing import new_drives
from tests.entangle.end_to_end.test_refusals import refused
from tests.entangle.fault_injection.fake_mounts import FakeMounts

TAKE_A_DRIVE = [
    "init new --drive other --drive {}",
    "grow pool --drive {}",
    "rebuild pool V1={}",
    "convert pool --code rs:2+2 --drive {}",
]


@pytest.fixture(autouse=True)
def pool(cli, monkeypatch):
    assert cli("init", "pool", "--code", "mirror:1", "--drives", "3").code == 0
    os.makedirs("mnt/b")
    monkeypatch.setattr(new_drives, "_MOUNT_FOLDERS", (os.path.abspath("mnt"),))


@pytest.mark.parametrize("line", TAKE_A_DRIVE)
def test_the_placeholder_of_pasted_advice_is_no_path(cli, line):
    assert "in place of NEW_PATH" in refused(cli, line.format("NEW_PATH"), 2)
    assert not os.path.exists("NEW_PATH")


@pytest.mark.parametrize("line", TAKE_A_DRIVE)
@pytest.mark.parametrize("path", ["mnt/b/x/y", "mnt/c/vault"])
def test_no_folders_are_made_where_a_disk_should_be_mounted(cli, line, path):
    assert "Mount the disk" in refused(cli, line.format(path), 1)
    assert (os.listdir("mnt"), os.listdir("mnt/b")) == (["b"], [])


@pytest.mark.parametrize("path", ["mnt/a/x/y", "mnt/b/vault", "elsewhere/x/y"])
def test_folders_are_made_on_a_mounted_disk_and_in_ordinary_places(cli, path):
    with FakeMounts("disks") as disks:
        disks.mount("mnt/a")
        assert cli("grow", "pool", "--drive", path).code == 0
    assert "label" in os.listdir(path)
