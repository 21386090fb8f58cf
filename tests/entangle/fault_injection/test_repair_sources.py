"""Which drives a rebuild and a retirement really read."""

import pytest

import codes
from entangle.array import home_of
from entangle.format.hardware import Description, Domain
from entangle.layouts import placement
from entangle.reshape.set_hardware import set_hardware
from tests.codes import published
from tests.entangle.fault_injection.faulty_array import FaultyArray, content

BLOCK = 4096


def filled(code, domains=(), stripes=40, **options):
    code = codes.parse(code)
    rig = FaultyArray(options.get("pool", code.n), code=code, block_size=BLOCK, **options)
    if domains:
        described = tuple(Domain(f"rack {n}", tuple(names.split())) for n, names in enumerate(domains))
        set_hardware(home_of(rig.array), Description(domains=described))
    rig.array.put("file", content(0, code.k * stripes * BLOCK))
    return rig


def drives_read_to_rebuild(rig, lost):
    """Return those whose own counters show at least one drive's worth of blocks."""
    members = rig.members()
    members[lost].inner.objects.clear()
    for drive in rig.drives:
        drive.read_bytes = 0
    rig.array.rebuild([lost])
    read = {name for name, drive in members.items() if drive.read_bytes >= 40 * BLOCK}
    rig.assert_spotless()
    return read


@pytest.mark.parametrize(
    ("build", "lost", "reads"),
    [
        (published.xorbas, "P3", 5),
        (published.uniform_cauchy_lrc, "D48", 13),
        (lambda: codes.from_matrix(codes.parse("tamo-barg:12+12:2").matrix), "P12", 2),
        (lambda: "ae:2,2,2:6", "P7", 2),
    ],
)
def test_the_store_makes_the_least_repair(build, lost, reads):
    assert len(drives_read_to_rebuild(filled(build()), lost)) == reads


@pytest.mark.parametrize(
    ("spec", "domains", "lost", "near", "reads"),
    [
        ("rs:6+3", ["D1 D2 D3", "D4 D5 D6", "P1 P2 P3"], "P1", "P2 P3", 6),
        ("rs:3+4", ["D1 P4", "D1 P2 P3 P4"], "D1", "P2 P3 P4", 3),
        ("replica:4", ["D1 P1", "P2 P3"], "P2", "P3", 1),
        ("closed:6", ["P3 P4 D4"], "P3", "P4 D4", 2),
        ("closed:6", ["P3 P2 D3"], "P3", "P2 D3", 2),
        ("ae:2,2,2:6", ["P3 P5 D5 D1 D2 D4 D6"], "P3", "P5 D5", 2),
        ("lrc:4+2+1", ["D1 D3 D4 G1 D2"], "D1", "D2 L1", 2),  # Staying inside would take four reads.
    ],
)
def test_a_rebuild_prefers_its_own_domain_where_that_costs_no_read(spec, domains, lost, near, reads):
    read = drives_read_to_rebuild(filled(spec, domains), lost)
    assert set(near.split()) <= read
    assert len(read) == reads


@pytest.mark.parametrize("host", [("V2", "V3"), ("V2", "V4"), ("V3", "V4")])
def test_a_retirement_reads_in_the_domain_of_the_drive_that_takes_over(monkeypatch, host):
    """Of the three drives left, one takes a copy and two have one. The drive off the host is never needed."""
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 10 * BLOCK)
    rig = filled("replica:3", pool=4, stripes=200)
    set_hardware(home_of(rig.array), Description(domains=(Domain("host", host),)))
    members = rig.members()
    members.pop("V1").inner.objects.clear()
    result = rig.array.retire(["V1"])
    (outside,) = members.keys() - set(host)
    assert all(result.written_bytes[drive] > 10 * BLOCK for drive in members)
    assert result.read_bytes.get(outside, 0) < 10 * BLOCK
    assert rig.array.read("file") == content(0, 200 * BLOCK)
