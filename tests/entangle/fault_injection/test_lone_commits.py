"""One drive's label and catalog, altered together, must not replace what all the others hold."""

import pytest

import entangle
from tests.entangle.fault_injection.faulty_array import FaultyArray, content

FILES = {"kept": content(0, 400)}
SHAPES = {
    "striped": (5, {"code": "rs:3+2"}),
    "chain": (6, {"code": "closed:3"}),
    "pool": (6, {"code": "rs:2+1", "pool": 6}),
}


def altered(shape):
    """Return an array in which the first drive alone has a commit that removes the file."""
    width, options = SHAPES[shape]
    rig = FaultyArray(width, **options)
    rig.array.put("kept", FILES["kept"])
    honest = rig.save()
    entangle.assemble(None, rig.drives).rm("kept")
    for drive, objects in zip(rig.drives[1:], honest[1:], strict=True):
        drive.inner.objects = dict(objects)
    return rig


@pytest.mark.parametrize("shape", SHAPES)
def test_a_commit_that_one_drive_cannot_have_made_deletes_nothing(shape):
    rig = altered(shape)
    before = rig.save()
    for attempt in (rig.array.rebuild, lambda: rig.array.scrub(repair=True), rig.array.compact):
        with pytest.raises(entangle.StoreError, match="is split") as refusal:
            attempt()
    assert rig.save() == before
    rig.array.rebuild([str(refusal.value).split()[-1]])
    assert (rig.array.health().state, rig.files()) == ("healthy", FILES)
