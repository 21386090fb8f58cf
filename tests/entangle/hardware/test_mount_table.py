"""Mount points and overlays, in a made-up table of mounts. `mounts` has the same on real ones."""

import os
from types import SimpleNamespace

import pytest

from entangle.drives.folder import filesystem, mounts


@pytest.fixture
def mount(tmp_path, monkeypatch):
    """Return a function that makes a folder and mounts a filesystem of so many blocks on it."""
    lines, found, real_stat = [], {"/": (1, (999, 9))}, os.stat

    def holder(path):
        return found[max((point for point in found if f"{path}/".startswith(point)), key=len)]

    def statvfs(path):
        blocks, free = holder(path)[1]
        return SimpleNamespace(f_blocks=blocks, f_bfree=free, f_ffree=free)

    def stat(path, **options):
        facts = list(real_stat(path, **options))
        return os.stat_result([*facts[:2], os.makedev(0, facts[1] % 250), *facts[3:]])

    def add(name, kind="tmpfs", options="rw", blocks=(1000, 500)):
        (point := tmp_path / name).mkdir()
        found[f"{point}/"] = len(found) + 1, blocks
        escaped = str(point).replace(" ", "\\040")
        lines.append(f"{len(found)} 1 0:{900 + len(found)} / {escaped} rw shared:1 - {kind} none {options}\n")
        (tmp_path / "mountinfo").write_text("".join(lines))
        return str(point)

    monkeypatch.setattr(mounts, "MOUNTINFO", tmp_path / "mountinfo")
    monkeypatch.setattr(mounts, "mount_id", lambda path: holder(path)[0])
    monkeypatch.setattr(os, "statvfs", statvfs)
    monkeypatch.setattr(os, "stat", stat)  # As on btrfs, a folder's device number tells nothing.
    return add


def test_a_subvolume_or_a_link_is_no_mount_point(mount, tmp_path):
    disk = mount("my disk", "btrfs")
    os.mkdir(f"{disk}/subvolume")
    os.symlink(disk, tmp_path / "link")
    paths = [disk, os.fsencode(disk), f"{disk}/subvolume", str(tmp_path / "link")]
    assert list(map(mounts.is_mount_point, paths)) == [True, True, False, False]
    assert mounts.mount_point(f"{disk}/subvolume") == disk
    assert filesystem.identity(f"{disk}/subvolume") == filesystem.identity(disk)


def test_the_real_table_has_the_root_and_no_plain_folder(tmp_path):
    (tmp_path / "folder").mkdir()
    paths = ["/", str(tmp_path / "folder"), str(tmp_path / "absent")]
    assert list(map(mounts.is_mount_point, paths)) == [True, False, False]


@pytest.mark.parametrize("row", ["LABEL=a {}/mnt/new/ ext4 nofail 0 2", "/srv\t{}/mnt/new\tnone\tbind\r"])
def test_fstab_may_name_a_mount_point_through_a_link(mount, tmp_path, monkeypatch, row):
    (tmp_path / "var").mkdir()
    (tmp_path / "mnt").symlink_to("var")
    (tmp_path / "fstab").write_text(f"/swap none swap\n{row.format(tmp_path)}\n")
    monkeypatch.setattr(mounts, "FSTAB", tmp_path / "fstab")
    for way in ("mnt", "var"):
        assert mounts.bare_mount_point(f"{tmp_path}/{way}/new/drive") == f"{tmp_path}/var/new"
    mount("var/new")
    assert mounts.bare_mount_point(f"{tmp_path}/mnt/new/drive") is None


@pytest.mark.parametrize("upper", ["{}/b\\040c", "relative", "/outside/this/container"])
def test_an_overlay_is_on_the_filesystem_of_its_upper_layer(mount, tmp_path, upper):
    twin, disk = mount("a", blocks=(1000, 900)), mount("b c")
    merged = mount("merged", "overlay", f"rw,lowerdir={twin},upperdir={upper.format(tmp_path)}")
    assert filesystem.identity(merged) == filesystem.identity(disk) != filesystem.identity(twin)


def test_an_overlay_whose_upper_layer_is_out_of_sight_stands_for_itself(mount, tmp_path):
    other = mount("a", blocks=(1000, 900))
    merged = mount("merged", "overlay", f"rw,upperdir={tmp_path}/merged")
    assert filesystem.identity(merged) != filesystem.identity(other)
