"""Folders that pass for a source at first sight: by their empty files, or by their filesystem."""

import os
import shutil

import pytest

import entangle
from entangle.drives.folder import mounts
from tests.entangle.end_to_end.vault import write
from tests.entangle.fault_injection.fake_mounts import FakeMounts


@pytest.fixture
def array():
    return entangle.create("vault", "mirror:1")


def test_empty_files_in_common_do_not_make_a_stranger_the_same_source(array):
    shared = {"__init__.py": b"", ".keep": b""}
    array.sync(write("mine/project", shared | {"thesis": b"years of work"}))
    with pytest.raises(entangle.StoreError, match="lacks most"):
        array.sync(write("theirs/project", shared | {"other": b"1"}))


def test_a_source_below_a_bind_mount_that_has_gone_is_refused(array, monkeypatch):
    with monkeypatch.context() as bound:
        bound.setattr(mounts, "mount_point", lambda path: os.path.abspath("bound"))
        array.sync(write("bound/photos", {"one": b"1", "two": b"2"}))
    shutil.rmtree("bound")
    with pytest.raises(entangle.StoreError, match="on another disk"):
        array.sync(write("bound/photos", {"stray": b"3"}))


def test_the_folders_above_a_mount_point_that_has_vanished_keep_their_modes(array):
    os.makedirs("home/media/usb")
    os.chmod("home/media", 0o700)
    with FakeMounts("disks") as disks:
        disks.mount("home/media/usb")
        array.sync(write("home", {"media/usb/f": b"1", "g": b"2"}))
        disks.unmount("home/media/usb")
        shutil.rmtree("home/media")
        assert array.sync("home").skipped
    assert array.stat("home/media").mode == 0o700
