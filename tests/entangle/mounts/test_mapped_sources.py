"""Writes through a mapping that move neither a file's time nor its change time, on tmpfs and overlays."""

import sys
import time

import pytest

from tests.entangle.mounts.machine import MIB, unavailable

READ_THEN_WRITE = """
import mmap
with open("memory/db", "r+b") as file, mmap.mmap(file.fileno(), 0) as page:
    page[:3] = page[:3].upper()
"""

# The mapping alone holds the file, as in a C program: Python's own keeps a descriptor open.
WRITE_AROUND_A_SYNC = """
import mmap, os, subprocess, sys, time
page = mmap.mmap(os.open("memory/db", os.O_RDWR), 0)
os.closerange(3, 20)
page[:3] = b"mid"
time.sleep(0.05)
subprocess.run([sys.executable, "-m", "entangle", "sync", "vault", "memory"], check=True)
page[:3] = b"MID"
os._exit(0)
"""


def write_database(machine, size_bytes, options="relatime"):
    machine.must("mount", "-o", f"remount,{options}", machine.tmpfs("memory", 64 * MIB))
    (machine.root / "memory/db").write_bytes(b"old".ljust(size_bytes, b"."))
    time.sleep(0.05)  # A file that has only just changed is read again in any case.
    machine.entangle("init vault --code mirror:1")


@pytest.mark.parametrize("was_read", [False, True], ids=["unread", "read"])
@pytest.mark.parametrize("options", ["relatime", "noatime"])
@pytest.mark.parametrize(("first", "second"), [("sync", "sync"), ("put", "put --update")])
@pytest.mark.quick("sync-relatime-unread")
def test_a_write_to_a_mapped_page_that_was_first_read_is_stored(machine, first, second, options, was_read):
    write_database(machine, 4096, options)
    if was_read:
        (machine.root / "memory/db").read_bytes()
    machine.entangle(f"{first} vault memory")
    machine.must(sys.executable, "-c", READ_THEN_WRITE)
    machine.entangle(f"{second} vault memory")
    assert machine.entangle("cat vault memory/db").stdout == b"OLD".ljust(4096, b".")


@pytest.mark.parametrize(
    ("writer", "expected"), [(READ_THEN_WRITE, b"OLD"), (WRITE_AROUND_A_SYNC, b"MID")], ids=["later", "held"]
)
@pytest.mark.parametrize("upper", ["tmpfs", "ext4"])
@pytest.mark.quick("tmpfs-later|ext4-held")
def test_mapped_writes_are_stored_from_an_overlay_of_two_filesystems(machine, upper, writer, expected):
    top = machine.tmpfs("top", 16 * MIB) if upper == "tmpfs" else machine.image("top", upper, 16 * MIB)
    machine.must("mkdir", "lower", "memory", f"{top}/upper", f"{top}/work")
    layers = f"lowerdir=lower,upperdir={top}/upper,workdir={top}/work,xino=off"
    if (mounted := machine.run("mount", "-t", "overlay", "-o", layers, "overlay", "memory")).code:
        unavailable(f"an overlay does not mount ({mounted.err.strip()})")
    (machine.root / "memory/db").write_bytes(b"old")
    machine.entangle("init vault --code mirror:1")
    machine.entangle("sync vault memory")
    machine.must(sys.executable, "-c", writer)
    machine.entangle("sync vault memory")
    assert machine.entangle("cat vault memory/db").stdout == expected


def test_a_file_that_no_other_program_has_touched_is_not_read_again(machine):
    write_database(machine, 32 * MIB)
    machine.entangle("sync vault memory")
    counting = (
        '"$0" -m entangle sync vault memory >&2 && grep rchar /proc/$$/io'  # It includes ended children.
    )
    assert int(machine.must("sh", "-c", counting, sys.executable).out.split()[1]) < 16 * MIB
