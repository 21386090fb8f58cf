"""Copies through fsspec admit no one whom their source did not."""

import os
from pathlib import Path

import pytest

import entangle
from entangle.fsspec import EntangleFileSystem


@pytest.mark.parametrize(
    ("source", "options"),
    [("tree/**", {}), ("tree/*/*/f", {}), ("tree", {"recursive": True, "maxdepth": 3})],
)
def test_a_private_folder_stays_private_under_a_pattern_or_a_depth(source, options):
    array = entangle.create("modes", "mirror:1")
    fs = EntangleFileSystem(array)
    for folder, mode in ("tree/private", 0o700), ("tree/public", 0o755):
        os.makedirs(f"{folder}/in")
        Path(f"{folder}/in/f").touch()
        os.chmod(folder, mode)
    array.put_files("tree")
    fs.get(source, "got", **options)
    fs.put(source, "sent", **options)
    fs.copy(source, "copied", **options)
    for folder, mode in ("private", 0o700), ("public", 0o755):
        assert os.stat(f"got/{folder}").st_mode & 0o777 == mode
        assert array.stat(f"sent/{folder}").mode == array.stat(f"copied/{folder}").mode == mode


@pytest.mark.parametrize("source", ["{}/in/f", "{}/in/*", "{}/in/"])
def test_a_file_that_is_taken_out_of_a_private_folder_stays_private(source):
    array = entangle.create("modes", "mirror:1")
    for folder, mode, expected in ("private", 0o700, 0o600), ("public", 0o755, 0o644):
        os.makedirs(f"{folder}/in")
        os.mkdir(target := f"from {folder}")
        Path(f"{folder}/in/f").touch()
        for path, bits in (folder, mode), (f"{folder}/in", 0o755), (f"{folder}/in/f", 0o644), (target, 0o755):
            os.chmod(path, bits)
        array.put_files(folder)
        EntangleFileSystem(array).get(source.format(folder), target, recursive=True)
        assert os.stat(f"{target}/f").st_mode & 0o777 == expected
