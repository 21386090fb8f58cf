"""Finding the disks below a device, in a made-up sysfs. `mounts` has the same on real devices."""

import os

import pytest

from entangle.drives.folder import disks, filesystem


@pytest.fixture
def below(tmp_path, monkeypatch):
    """sda has two partitions. md0 is sda2 and sdb, with the volume dm-0 on it."""
    block = tmp_path / "devices"
    for number, device in enumerate(["sda", "sda/sda1", "sda/sda2", "sdb", "md0", "dm-0"]):
        (block / device).mkdir(parents=True)
        if "/" in device:
            (block / device / "partition").touch()
        link(tmp_path / f"dev/block/8:{number}", block / device)
    for upper, lower in [("md0", "sda/sda2"), ("md0", "sdb"), ("dm-0", "md0")]:
        link(block / upper / "slaves" / os.path.basename(lower), block / lower)
    monkeypatch.setattr(disks, "SYSFS", tmp_path)

    def look(major, minor, mount=("", "")):
        monkeypatch.setattr(filesystem, "identity", lambda path: os.makedev(major, minor))
        monkeypatch.setattr(filesystem, "mount_source", lambda device: mount)
        return disks.disks_below("any")

    return look


def link(path, target):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(target)


def test_partitions_and_volumes_lead_to_whole_disks(below):
    assert below(8, 0) == below(8, 1) == below(8, 2) == {"sda"}
    assert below(8, 4) == below(8, 5) == {"sda", "sdb"}


def test_the_datasets_of_one_zfs_pool_count_as_one_disk(below):
    assert below(0, 50, ("zfs", "tank/a")) == below(0, 51, ("zfs", "tank")) != below(0, 52, ("zfs", "vat/a"))


def test_a_filesystem_with_no_disk_stands_for_one(below):
    assert below(0, 50, ("tmpfs", "none")) != below(0, 51, ("tmpfs", "none"))


def test_the_namespaces_of_an_nvme_device_and_all_that_is_on_them_count_as_one_disk(below, tmp_path):
    nodes = ["nvme0/nvme0n1", "nvme0/nvme0n2", "nvme0/nvme0n2/nvme0n2p1", "dm-1", "nvme10/nvme10n1"]
    for number, node in enumerate(nodes):
        (tmp_path / "devices" / node).mkdir(parents=True)
        link(tmp_path / f"dev/block/259:{number}", tmp_path / "devices" / node)
    (tmp_path / "devices" / nodes[2] / "partition").touch()
    link(tmp_path / "devices/dm-1/slaves/nvme0n2p1", tmp_path / "devices" / nodes[2])
    assert [below(259, number) for number in range(5)] == [{"nvme0"}] * 4 + [{"nvme10"}]
