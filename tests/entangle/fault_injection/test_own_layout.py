"""A layout defined here, which nothing in the store knows by name."""

import pytest

import entangle
from entangle import lab, layouts
from entangle.format import features
from entangle.format.records import Block, load_code
from entangle.layouts.base import Layout
from entangle.layouts.placement import Placer
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content

FILES = {"a": content(1, 20 * BLOCK + 5), "dir/b": content(2, 41)}


class RotatingPlacer(Placer):
    def place(self, rooms, left_bytes, stripes):
        members = [member.id for member in self.head.members]
        turn = self.head.segments_made % len(members)
        return self.new_segment((*members[turn:], *members[:turn]), min(2, stripes))


class Rotating(Layout):
    """As in RAID 5, the roles move on by one drive with each segment, here of two stripes."""

    name = "rotating"
    features = ("rotating-layout",)

    @classmethod
    def placer(cls, head):
        return RotatingPlacer

    @property
    def spec(self):
        return self.array.code.spec

    def fits(self, segment):
        return len(segment.drives) == self.array.code.n

    def codeword(self, segment, stripe):
        blocks = [Block(segment, stripe, position) for position in range(len(segment.drives))]
        return load_code(self.array.head.codes[segment.code]), blocks


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setitem(layouts.LAYOUTS, Rotating.name, Rotating)
    monkeypatch.setattr(features, "KNOWN", set(features.KNOWN))
    layouts.register(Rotating)
    rig = FaultyArray(5, code="rs:3+2", layout="rotating")
    for name, data in FILES.items():
        rig.array.put(name, data)
    return rig


def test_the_layout_decides_where_blocks_go(rig):
    first_block = FILES["a"][:BLOCK], FILES["a"][6 * BLOCK : 7 * BLOCK]
    for drive, block in zip(rig.drives, first_block, strict=False):
        assert any(data.startswith(block) for data in drive.inner.objects.values())


def test_every_operation_works_on_it(rig):
    assert lab.status(rig.array).tolerates == 2
    for drive in rig.drives[1:3]:
        drive.inner.objects.clear()
    assert rig.files() == FILES
    assert rig.array.rebuild(["D2", "D3"]).lost_files == ()
    rig.array.inject("corrupt", ["P1"], blocks=2, seed=1)
    assert rig.array.scrub(repair=True).repaired_blocks == 2
    rig.array.rm("a")
    assert rig.array.compact().freed_bytes > len(FILES["a"])
    rig.restart()
    assert rig.files() == {"dir/b": FILES["dir/b"]}
    rig.assert_spotless()


def test_a_release_without_the_layout_refuses_its_arrays(rig):
    features.KNOWN.remove("rotating-layout")
    with pytest.raises(entangle.StoreError, match="feature 'rotating-layout'"):
        rig.array.health()
