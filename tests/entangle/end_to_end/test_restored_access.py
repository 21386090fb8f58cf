"""A restored file admits no one whom its source did not, and `--verify` sees one that does."""

import errno
import itertools
import os
import stat
import struct
from pathlib import Path

import pytest

import entangle
from entangle.format.records import Entry, Kind, Owner
from entangle.names.attributes import safe_mode
from tests.entangle.end_to_end.test_restoring import mode_of, refuse
from tests.entangle.end_to_end.vault import UNPRIVILEGED, finish, start, write

ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
ALICE, STAFF, GUEST = 4001, 4002, 4003
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="giving files away needs root")


def acl(guest, group=0, mask=6, other=0):
    rules = (1, 6, -1), (2, guest, GUEST), (4, group, -1), (16, mask, -1), (32, other, -1)
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *rule) for rule in rules)


def share_by_acl(path, key=ACCESS, value=None):
    """Let one guest use a file that is otherwise private. Its mode then shows as 660."""
    try:
        os.setxattr(path, key, value or acl(guest=6))
    except OSError:
        pytest.skip("this filesystem has no ACLs")


def access(path):
    status = os.lstat(path)
    acls = {key: os.getxattr(path, key) for key in os.listxattr(path) if key in (ACCESS, DEFAULT)}
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode), acls


@pytest.fixture
def array():
    write("s", {"f": b"secret"})
    os.chmod("s/f", 0o640)
    return entangle.create("vault", "mirror:1")


def reasons(result):
    return {item.name: item.reason for item in result.skipped}


@pytest.mark.parametrize("store", ["put_files", "sync"])
def test_acls_come_back_and_a_change_of_one_is_stored(array, store):
    for value in acl(guest=6), acl(guest=4):
        share_by_acl("s/f", value=value)
        share_by_acl("s", DEFAULT, value)
        getattr(array, store)(["s"])
        array.get(to="out", force=True)
        assert [access("out/s"), access("out/s/f")] == [access("s"), access("s/f")]


@pytest.mark.parametrize(
    "rules", [acl(guest=6), acl(guest=0, group=4, mask=4, other=4)], ids=["grant", "ban"]
)
def test_where_an_acl_cannot_be_set_the_file_is_private(array, monkeypatch, caplog, rules):
    share_by_acl("s/f", value=rules)
    array.put_files(["s"])
    monkeypatch.setattr(os, "setxattr", refuse(errno.ENOTSUP))
    array.get(to="out")
    assert mode_of("out/s/f") == 0o600 and "could not set the owner, ACL" in caplog.text
    assert array.get(to="out").verified == 1


def test_a_default_acl_in_the_target_is_not_inherited(array):
    array.put_files(["s"])
    array.put_files(["s/f"], name="implied/f")
    os.mkdir("out")
    share_by_acl("out", DEFAULT)
    array.get(to="out")
    assert [access(f"out/{name}") for name in ("s", "s/f", "implied/f")] == [
        access("s"),
        *2 * [access("s/f")],
    ]


@as_root
def test_root_restores_owners_over_other_users_files_and_in_a_set_gid_folder(array):
    os.symlink("f", "s/link")
    write("s", {"program": b"#!", "roots": b""})
    for name in "s", "s/f", "s/link", "s/program":
        os.chown(name, ALICE, STAFF, follow_symlinks=False)
    os.chmod("s/program", 0o6750)
    array.put_files(["s"])
    write("out", {"s/f": b"theirs"})
    for name in "out", "out/s", "out/s/f":
        os.chown(name, GUEST, GUEST)
        os.chmod(name, 0o2777)
    array.get(to="out", force=True)
    for name in "s", "s/f", "s/link", "s/program", "s/roots":
        assert access(f"out/{name}") == access(name)


@as_root
@pytest.mark.parametrize(("stored", "restored"), [(0o640, 0o600), (0o604, 0o600), (0o6775, 0o755)])
def test_a_file_that_cannot_have_its_owner_loses_what_rested_on_it(
    array, monkeypatch, caplog, stored, restored
):
    os.chown("s/f", ALICE, STAFF)
    os.chmod("s/f", stored)
    array.put_files(["s"])
    monkeypatch.setattr(os, "chown", refuse(errno.EPERM))
    array.get(to="out")
    assert mode_of("out/s/f") == restored
    assert [record.message.partition(",")[0] for record in caplog.records] == ["could not set the owner"]


def test_no_mode_under_another_group_or_without_its_acl_gives_anyone_more():
    tried = 0
    for group, other, guest, mask in itertools.product(range(8), range(8), (None, 0, 4, 6), (0, 5, 7)):
        if guest is None:
            had, xattrs, mask = {"member": group, "stranger": other}, (), group
        else:
            had = {"member": group & mask, "stranger": other, "guest": guest & mask}
            xattrs = ((ACCESS.encode(), acl(guest, group, mask, other)),)
        entry = Entry(Kind.FILE, 0o600 | mask << 3 | other, 0, 0, owner=Owner(ALICE, STAFF), xattrs=xattrs)
        mode = safe_mode(entry, (ALICE, GUEST))
        # Anyone may be in the new group, or outside it.
        assert all(not (mode >> 3 | mode) & 7 & ~rights for rights in had.values())
        assert mode & 0o700 == 0o600 and (guest is not None or group != other or mode == entry.mode)
        tried += 1
    assert tried == 768


@pytest.mark.parametrize("size_bytes", [1, 2 << 20])
def test_a_file_is_private_until_it_has_its_name(array, size_bytes):
    array.put("f", bytes(size_bytes))
    modes = set()
    array.get(to="out", progress=lambda *_: modes.update(map(mode_of, Path("out").iterdir())))
    assert modes == {0o600} or (size_bytes == 1 and not modes)


def test_what_only_its_folder_hid_stays_private_in_a_folder_that_is_open(array):
    write("s", {"sub/g": b"2"})
    os.chmod("s/f", 0o644)
    os.chmod("s", 0o700)
    array.put_files(["s"])
    os.makedirs("out/s")
    os.chmod("out/s", 0o755)
    for _ in range(2):
        assert array.get(to="out").skipped == ()
        assert [mode_of(f"out/{name}") for name in ("s", "s/f", "s/sub")] == [0o755, 0o600, 0o700]
    array.get(to="out", force=True)
    assert all(access(f"out/{name}") == access(name) for name in ("s", "s/f", "s/sub"))


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("s/f", lambda path: os.chmod(path, 0o644), "its mode is 644, not 640"),
        ("s", lambda path: os.chmod(path, 0o777), "its mode is 777"),
        ("s/f", lambda path: share_by_acl(path, value=acl(guest=4, group=4, mask=4)), "its ACL differs"),
        pytest.param(
            "s/f", lambda path: os.chown(path, -1, GUEST), f"it belongs to 0:{GUEST}", marks=as_root
        ),
    ],
)
def test_verify_and_get_see_a_change_of_access_and_force_undoes_it(array, name, change, words):
    array.put_files(["s"])
    array.get(to="out")
    assert reasons(array.get(to="out", verify=True)) == {}
    change(f"out/{name}")
    assert words in reasons(array.get(to="out", verify=True))[name]
    assert name == "s" or words in reasons(array.get(to="out"))[name]
    array.get(to="out", force=True)
    assert reasons(array.get(to="out", verify=True)) == {}


def test_a_second_get_onto_a_disk_without_modes_finds_its_files_equal(array, monkeypatch):
    array.put_files(["s"])
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    monkeypatch.setattr(os, "chmod", refuse(errno.EPERM))
    assert [array.get(to="out").verified for _ in range(2)] == [0, 1]
    assert os.listdir("out/s") == ["f"]


def test_a_stream_is_as_private_as_its_umask_or_its_file():
    array = entangle.create("vault", "mirror:1")
    write(".", {"private": b"1"})
    os.chmod("private", 0o600)
    with open("private", "rb") as file:
        array.put("redirected", file)
    before = os.umask(0o022)
    try:
        array.put("open", b"2")
        os.umask(0o077)
        array.put("dump", b"3")
    finally:
        os.umask(before)
    assert {file.name: file.mode for file in array.ls()} == {
        "dump": 0o600,
        "open": 0o644,
        "redirected": 0o600,
    }


NET_RAW = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)
"""A file capability, in the form of `vfs_cap_data` in linux/capability.h."""


def all_attributes(top):
    def of(path):
        keys = os.listxattr(path, follow_symlinks=False)
        xattrs = {key: os.getxattr(path, key, follow_symlinks=False) for key in keys}
        status = path.lstat()
        return status.st_uid, status.st_gid, status.st_mode, status.st_nlink, status.st_mtime_ns, xattrs

    return {path.relative_to(top): of(path) for path in (Path(top), *Path(top).rglob("*"))}


@pytest.fixture
def system():
    """Give the tree `s` one of everything."""
    write("s", {"ping": b"#!", "locked": b"1"})
    os.link("s/ping", "s/ping6")
    os.symlink("ping", "s/link")
    for name in "s/ping", "s/link", "s":
        os.chown(name, ALICE, STAFF, follow_symlinks=False)
    os.chmod("s/ping", 0o6755)
    share_by_acl("s/ping", "security.capability", NET_RAW)
    share_by_acl("s", "user.origin", b"a far place")
    share_by_acl("s/locked", "user.\udcff", b"\0\xff")
    os.setxattr("s/locked", "user.empty", b"")
    os.setxattr("s/link", "trusted.note", b"on a link", follow_symlinks=False)
    share_by_acl("s/locked")
    os.chmod("s/locked", 0o440)


@as_root
@pytest.mark.parametrize(("store", "passphrase"), [("put_files", None), ("sync", "open sesame")])
def test_root_gets_every_attribute_back_and_a_change_of_one_is_seen(system, store, passphrase):
    array = entangle.create("vault", "mirror:1", passphrase=passphrase)
    for change in None, b"another place":
        if change:
            os.setxattr("s", "user.origin", change)
            os.removexattr("s/ping", "security.capability")
            assert set(reasons(array.get(to=".", verify=True))) == {"s", "s/ping", "s/ping6"}
        getattr(array, store)(["s"])
        array.get(to="out", force=True)
        assert all_attributes("out/s") == all_attributes("s")
        assert reasons(array.get(to="out", verify=True)) == {}
    assert (array.stat("s/ping").uid, array.stat("s/ping").gid) == (ALICE, STAFF)


@as_root
def test_a_user_who_may_not_set_them_gets_the_files_and_one_line(system):
    entangle.create("vault", "mirror:1").put_files(["s"])
    code, _, err = finish(start("get", "vault", "--to", "out", first=UNPRIVILEGED))
    assert (code, len(err.splitlines())) == (0, 1) and "could not set the owner" in err
    assert (mode_of("out/s/ping"), os.listxattr("out/s/ping")) == (0o755, [])
    assert all_attributes("out/s/locked") == all_attributes("s/locked")


@as_root
def test_a_file_that_is_written_anew_loses_its_capability(system):
    array = entangle.create("vault", "mirror:1")
    array.put_files(["s"])
    array.put("s/ping", b"another program")
    array.get("s/ping", to="out")
    assert (mode_of("out/s/ping"), os.listxattr("out/s/ping")) == (0o755, [])


@as_root
def test_verify_sees_a_link_with_another_owner(tmp_path):
    (tmp_path / "link").symlink_to("anywhere")
    os.lchown(tmp_path / "link", ALICE, STAFF)
    array, out = entangle.create(tmp_path / "vault", "mirror:1"), tmp_path / "out"
    array.put_files([tmp_path / "link"])
    array.get(to=out)
    assert array.get(to=out, verify=True).verified == 1
    os.lchown(out / "link", GUEST, STAFF)
    assert f"belongs to {GUEST}:{STAFF}" in array.get(to=out, verify=True).skipped[0].reason
