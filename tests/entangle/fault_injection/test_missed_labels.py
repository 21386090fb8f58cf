"""A drive that drops out of a write at its very end holds every object, but its label is the old one."""

import pytest

import entangle
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content

SHAPES = {
    "mirror": (2, {"code": "mirror:1"}),
    "three copies": (3, {"code": "replica:3"}),
    "partition": (4, {"code": "open:2", "layout": "partition", "drive_size": 8 * BLOCK}),
}
WRITES = {
    "put": lambda array: array.put("new", content(1, 40), allow_degraded=True),
    "rm": lambda array: array.rm("old"),
    "snapshot": lambda array: array.snapshot(),
}


def refuse_labels(call, name):
    return "error" if call == "finish" and name == "label" else None


def holding_a_file(shape):
    width, options = SHAPES[shape]
    rig = FaultyArray(width, **options)
    rig.array.put("old", content(0, 40))
    return rig


@pytest.mark.parametrize("write", WRITES)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_drive_that_missed_only_the_label_of_an_acknowledged_write_is_stale(shape, write):
    rig = holding_a_file(shape)
    behind = rig.members()["P1"]
    behind.fault = refuse_labels
    WRITES[write](rig.array)
    behind.fault = None
    rig.restart()  # The drives alone must show it.
    health, files, snapshots = rig.array.health(), rig.files(), rig.array.snapshots()
    assert health.state == "degraded"
    assert [(drive.name, drive.state) for drive in health.drives if drive.state != "ok"] == [("P1", "stale")]
    rig.array.rebuild()
    rig.assert_spotless()
    with rig.unplugged([drive for drive in rig.drives if drive is not behind]):
        assert (rig.files(), rig.array.snapshots()) == (files, snapshots)


@pytest.mark.parametrize("shape", SHAPES)
def test_one_that_missed_the_label_of_a_failed_write_needs_no_rebuild(shape):
    rig = holding_a_file(shape)
    behind = rig.members()["P1"]
    behind.fault = refuse_labels
    with pytest.raises(entangle.StoreError):
        rig.array.put("new", b"x")
    behind.fault = None
    assert rig.array.health().state == "healthy"


@pytest.mark.parametrize("write", WRITES)
def test_a_write_to_a_side_known_to_be_old_is_refused(write):
    rig = holding_a_file("mirror")
    with rig.unplugged(rig.drives[1:]):
        rig.array.put("first", b"x", allow_degraded=True)
    before = rig.save()
    with rig.unplugged(rig.drives[:1]):
        with pytest.raises(entangle.StoreError, match=r"(?s)newer writes went only to D1.*rebuild ARRAY D1"):
            WRITES[write](rig.array)
        assert rig.files().keys() == {"old"}
    assert (rig.save(), rig.files().keys()) == (before, {"old", "first"})


def test_rebuilding_the_newer_side_gives_it_up_and_lets_writes_go_on():
    rig = holding_a_file("mirror")
    with rig.unplugged(rig.drives[1:]):
        rig.array.put("first", b"x", allow_degraded=True)
    rig.drives[0].offline = True
    rig.array.rebuild({"D1": rig.new_path()})
    rig.array.put("second", b"y")
    assert rig.files().keys() == {"old", "second"}
    rig.assert_spotless()
