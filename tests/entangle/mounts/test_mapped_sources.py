"""On tmpfs, reading a mapped page and then writing to it moves neither the time nor the change time."""

import sys
import time

import pytest

from tests.entangle.mounts.machine import MIB

READ_THEN_WRITE = """
import mmap
with open("memory/db", "r+b") as file, mmap.mmap(file.fileno(), 0) as page:
    page[:3] = page[:3].upper()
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


def test_a_file_that_no_other_program_has_touched_is_not_read_again(machine):
    write_database(machine, 32 * MIB)
    machine.entangle("sync vault memory")
    counting = (
        '"$0" -m entangle sync vault memory >&2 && grep rchar /proc/$$/io'  # It includes ended children.
    )
    assert int(machine.must("sh", "-c", counting, sys.executable).out.split()[1]) < 16 * MIB
