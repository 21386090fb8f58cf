"""Cut the power at every call of `sync` and `forget`. No snapshot changes, and a second run finishes."""

import random
import shutil
from itertools import count

import pytest

from entangle.ingest import file_writer
from tests.entangle.end_to_end.vault import write
from tests.entangle.fault_injection.faulty_array import BLOCK, CHANGING_CALLS, FaultyArray, content, files_of

pytestmark = pytest.mark.usefixtures("short_segments")

A, B, C = content(1, 3 * BLOCK + 5), content(2, 40), content(3, 2 * BLOCK)
FIRST = {"t/changed": A, "t/gone": B, "t/moved": C, "t/was file": b"1", "t/was folder/x": b"2"}
UNSAVED = FIRST | {"t/changed": b"put since the last snapshot"}
SECOND = {"t/changed": B + A, "t/moved here": C, "t/was file/x": b"3", "t/was folder": b"4"}
SHAPES = {
    "striped": (3, {"code": "rs:2+1"}),
    "partition": (4, {"code": "open:2", "layout": "partition", "drive_size": 11 * BLOCK}),
}
# The quick run stops at every eleventh call.
faults = pytest.mark.parametrize(
    ("fault", "stride"),
    [
        ("crash", 11),
        *(pytest.param(fault, 1, marks=pytest.mark.soak) for fault in ("crash", "error", "no-space")),
    ],
)


def source(tmp_path, files):
    shutil.rmtree(tmp_path / "t", ignore_errors=True)
    return write(tmp_path, files) / "t"


def by_tag(array):
    return [(each.tag, files_of(array.at(each))) for each in array.snapshots()]


def interruptions(rig, operation, fault, stride):
    """Yield, for the calls in turn, whether the operation was acknowledged though it was struck there."""
    saved, chance = rig.save(), random.Random(0)
    for at in count(0, stride):
        rig.restore(saved)
        struck, acknowledged = rig.run(operation, fault, at, CHANGING_CALLS)
        rig.power_cut(None if acknowledged or at % 2 else chance)
        rig.restart()
        if fault != "crash":
            rig.array.scrub(repair=True)
        yield acknowledged
        if not struck:
            assert at - stride >= 10
            return


@pytest.fixture(params=SHAPES)
def rig(request, tmp_path):
    width, options = SHAPES[request.param]
    rig = FaultyArray(width, **options)
    rig.array.sync(source(tmp_path, FIRST), tag="first")
    rig.array.put("t/changed", UNSAVED["t/changed"])
    return rig


@faults
@pytest.mark.quick("striped")
def test_an_interrupted_sync_destroys_nothing_and_resumes(rig, tmp_path, monkeypatch, fault, stride):
    monkeypatch.setattr(file_writer, "COMMIT_NAMES", 4)
    tree, stored_again = source(tmp_path, SECOND), set()
    history = [("first", FIRST), ("before sync", UNSAVED), ("second", SECOND)]
    for acknowledged in interruptions(rig, lambda: rig.array.sync(tree, tag="second"), fault, stride):
        found, files = by_tag(rig.array), rig.files()
        assert found == history[: 3 if acknowledged else len(found)]
        assert files == UNSAVED or len(found) > 1
        for name in {*UNSAVED, *SECOND, *files}:
            assert files.get(name) in (UNSAVED.get(name), SECOND.get(name))
            assert not (name in files and name.rpartition("/")[0] in files)
        stored_again.add(rig.array.sync(tree, tag="second").data_bytes)
        assert by_tag(rig.array)[:3] == history
        assert rig.files() == SECOND
    assert {len(B + A) + 2, 0} < stored_again, "a second run stores only what the first did not"


@faults
def test_an_interrupted_forget_forgets_all_or_nothing(rig, tmp_path, fault, stride):
    rig.array.sync(source(tmp_path, SECOND), tag="second")
    rig.array.rm("t")
    before = by_tag(rig.array)
    for acknowledged in interruptions(rig, lambda: rig.array.forget(keep_last=1), fault, stride):
        assert by_tag(rig.array) in ([before[2:]] if acknowledged else [before, before[2:]])
        rig.array.forget(keep_last=1)
        if rig.array.health().layout == "striped":
            rig.array.compact()
        assert by_tag(rig.array) == [("second", SECOND)]
