"""The drives of `entangle.testing` fill up and turn read-only as disks do."""

import pytest

from entangle.drives.errors import error_kind
from entangle.testing import FaultyDrive, MemoryDrive


@pytest.fixture(params=["plain", "wrapped"])
def drive(request):
    return MemoryDrive(100) if request.param == "plain" else FaultyDrive(MemoryDrive(100))


def cause_of(call, *arguments):
    with pytest.raises(OSError) as raised:
        call(*arguments)
    return error_kind(raised.value)


def test_an_unfinished_upload_takes_space_until_it_is_aborted(drive):
    upload = drive.create("a")
    upload.write([bytes(60)])
    assert drive.space()[1] == 40
    assert cause_of(drive.store, "b", bytes(41)) == "full"
    upload.abort()
    drive.store("b", bytes(100))
    assert (drive.list(), drive.space()[1]) == ({"b": 100}, 0)


def test_replacing_an_object_needs_room_for_both(drive):
    drive.store("a", bytes(60))
    assert cause_of(drive.store, "a", bytes(60), True) == "full"
    drive.store("a", bytes(40), replace=True)
    assert drive.space()[1] == 60


def test_a_read_only_drive_reads_and_takes_no_change():
    drive = FaultyDrive()
    drive.store("a", b"kept")
    upload = drive.create("b")
    drive.read_only = True
    changes = [(drive.create, "c"), (drive.delete, "a"), (upload.write, [b"x"]), (upload.finish,)]
    assert [cause_of(*change) for change in changes] == ["read-only"] * 4
    assert (drive.list(), drive.load("a", 0, 9)) == ({"a": 4}, b"kept")
