"""What a rebuild reads, and in which order it writes."""

import pytest

import codes
import entangle
from entangle.layouts import placement
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content


def segments_of(drive):
    return {name for name in drive.inner.objects if name.endswith(".seg")}


@pytest.mark.parametrize(
    ("spec", "lost", "reads"),
    [
        ("mirror:3", ["D2"], 1),
        ("open:5", ["D1"], 2),
        ("open:5", ["P3"], 2),
        ("open:3", ["P1", "P2", "P3"], 3),
        ("closed:6", ["D6"], 2),
        ("closed:6", ["D2", "P2"], 3),
        ("lrc:12+2+2", ["D7"], 6),
        ("rs:10+4", ["D1", "P1"], 10),
    ],
)
@pytest.mark.quick(r"^(lrc|closed|open:5)")
def test_a_rebuild_reads_no_more_drives_worth_than_the_code_needs(spec, lost, reads):
    code, drive_bytes = codes.parse(spec), 300 * 4096
    rig = FaultyArray(code.n, code=code, block_size=4096)
    rig.array.put("file", content(0, code.k * drive_bytes))
    for name in lost:
        rig.drives[code.index(name)].inner.objects.clear()
    for drive in rig.drives:
        drive.read_bytes = 0
    result = rig.array.rebuild(lost)
    # The drives' own counts include their labels, which are read again before each is replaced.
    assert sum(drive.read_bytes for drive in rig.drives) == pytest.approx(reads * drive_bytes, rel=0.03)
    assert sum(result.read_bytes.values()) == pytest.approx(reads * drive_bytes, rel=0.02)
    rig.assert_spotless()


def test_a_rebuild_starts_with_the_segments_that_have_lost_most():
    rig = FaultyArray(8, code="rs:2+2", pool=8)
    rig.array.put("file", content(0, 120 * BLOCK))
    first, second = (segments_of(drive) for drive in rig.drives[:2])
    order = []
    for drive in rig.drives[:2]:
        drive.inner.objects.clear()
        drive.fault = lambda call, name: order.append(name) if call == "finish" and ".seg" in name else None
    rig.array.rebuild(["V1", "V2"])
    assert first & second and first ^ second
    assert set(order[: 2 * len(first & second)]) == first & second


def test_a_second_rebuild_does_only_what_the_first_left(monkeypatch):
    monkeypatch.setattr(placement, "SEGMENT_BYTES", BLOCK)
    rig = FaultyArray(2, code="mirror:1")
    rig.array.put("file", content(0, 20 * BLOCK))
    lost = rig.drives[0]
    lost.inner.objects.clear()
    assert rig.run(lambda: rig.array.rebuild(["D1"]), "crash", 12, {"finish"}) == (True, False)
    done, written = segments_of(lost), set()
    lost.fault = lambda call, name: written.add(name) if call == "finish" and ".seg" in name else None
    rig.array.rebuild()
    assert 0 < len(done) < 20
    assert written == segments_of(lost) - done


def test_a_stale_drive_alone_warns_that_its_catalog_is_old(caplog):
    rig = FaultyArray(2, code="mirror:1")
    with rig.unplugged(rig.drives[1:]):
        rig.array.put("new", b"x", allow_degraded=True)
    with rig.unplugged(rig.drives[:1]):
        assert list(rig.array.ls()) == []
    assert "newer writes went only to D1" in caplog.text


def test_a_partition_put_does_not_build_on_a_bad_parity():
    rig = FaultyArray(6, code="open:3", layout="partition", drive_size=4 * BLOCK)
    rig.array.put("old", content(0, 4 * BLOCK))
    objects = rig.members()["P1"].inner.objects
    objects.update({name: bytes(len(data)) for name, data in objects.items() if name.endswith(".seg")})
    with pytest.raises(entangle.StoreError, match=r"scrub ARRAY --repair"):
        rig.array.put("new", b"x")
    rig.array.scrub(repair=True)
    rig.array.put("new", b"x")
    assert rig.files() == {"old": content(0, 4 * BLOCK), "new": b"x"}


def test_a_label_that_fails_to_read_for_a_while_is_not_written_over():
    rig = FaultyArray(2, code="mirror:1")
    rig.array.put("old", b"on both")
    with rig.unplugged(rig.drives[1:]):
        rig.array.put("new", b"only on D1", allow_degraded=True)
    rig.drives[0].fault = lambda call, name: "error" if (call, name) == ("read", "label") else None
    assert rig.array.scrub(repair=True).unwell_drives == ("D1",)
    rig.drives[0].fault = None
    assert rig.array.read("new") == b"only on D1"
