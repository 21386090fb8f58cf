"""`ls --long` and `ls --glob`."""

import os
from datetime import datetime

import pytest

import entangle

NAMES = ["a.jpg", "photos/2026/c.jpg", "photos/[b].txt", "photos/b.jpg"]
MTIME_NS = int(datetime(2021, 3, 4, 5, 6, 7).timestamp()) * 10**9 + 999_999_999


@pytest.fixture(scope="module")
def vault(tmp_path_factory):
    source, vault = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("array") / "vault"
    (source / "photos/2026").mkdir(parents=True)
    for name in NAMES:
        (source / name).write_text("12345")
        (source / name).chmod(0o640)
    (source / "link").symlink_to("a.jpg")
    for name in [*NAMES, "link"]:
        os.utime(source / name, ns=(0, MTIME_NS), follow_symlinks=False)
    entangle.create(vault).put_files([f"{source}/."])
    return vault


def test_a_long_listing_gives_mode_size_and_local_time(cli, vault):
    file, link = (line.split() for line in cli("ls", vault, "--long").out.splitlines()[:2])
    assert file == ["-rw-r-----", "5", "2021-03-04", "05:06:07", "a.jpg"]
    assert (link[0][0], link[1:]) == ("l", ["0", "2021-03-04", "05:06:07", "link"])
    assert cli("ls", vault, "a", "--json").json["files"] == [
        {"name": "a.jpg", "size": 5, "kind": "file", "mode": 0o640, "mtime_ns": MTIME_NS}
        | {"uid": os.geteuid(), "gid": os.getegid()}
    ]


@pytest.mark.parametrize(
    ("prefix", "glob", "expected"),
    [
        ("", "*.jpg", ["a.jpg", "photos/2026/c.jpg", "photos/b.jpg"]),
        ("", "**/*.jpg", ["a.jpg", "photos/2026/c.jpg", "photos/b.jpg"]),
        ("photos/", "[ab].jpg", ["photos/b.jpg"]),
        ("", "photos/**/?.jpg", ["photos/2026/c.jpg", "photos/b.jpg"]),
        ("", "/photos/*.jpg", ["photos/b.jpg"]),
        ("", "/*.jpg", ["a.jpg"]),
        ("", "[[]b].*", ["photos/[b].txt"]),
        ("", "*.JPG", []),
    ],
)
def test_a_glob_keeps_the_names_that_match(cli, vault, prefix, glob, expected):
    assert [
        file["name"] for file in cli("ls", vault, prefix, "--glob", glob, "--json").json["files"]
    ] == expected
    assert cli("ls", vault, prefix, "--glob", glob).out.split()[1::2] == expected
