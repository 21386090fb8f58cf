"""`status` and `patterns --array`, against files that are really read with drives unplugged."""

import random
from itertools import combinations, product
from math import comb

import pytest

import analysis
import codes
import entangle
from entangle.health.health import exposures_of
from entangle.lab import array_patterns, status
from entangle.testing import FaultyDrive, PowerCut

BLOCK = 256
FAMILIES = (
    "open:4 closed:4 open-mirrored:3 closed-paired:4 closed-triple:3 mirror:3 replica:4 rs:4+2 lrc:4+2+2 "
    "xor:D1+D2,D2+D3,D3,D1+D3"
).split()


class Case:
    """An array in memory, and what it should hold."""

    def __init__(self, spec, blocks, width=None, **options):
        drives = [FaultyDrive() for _ in range(width or codes.parse(spec).n)]
        self.array = entangle.create(None, spec, drives=drives, block_size=BLOCK, pool=width, **options)
        self.all_drives = drives
        self.data = random.Random(1).randbytes(blocks * BLOCK)
        self.array.put("file", self.data)
        self.name_drives()

    def name_drives(self):
        by_address = {drive.address: drive for drive in self.all_drives}
        self.drives = {drive.name: by_address[drive.path] for drive in self.array.health().drives}

    def unplug(self, *names):
        for name in names:
            self.drives.pop(name).offline = True
        return self

    def loses(self, names):
        for name in names:
            self.drives[name].offline = True
        try:
            assert self.array.read("file") == self.data
        except entangle.StoreError:
            return True
        finally:
            for name in names:
                self.drives[name].offline = False
        return False

    def fatal_sets(self, size):
        sets = list(combinations(self.drives, size))
        assert len(sets) == comb(len(self.drives), size) > 0
        return tuple(names for names in sets if self.loses(names))

    def check_status(self):
        result = status(self.array)
        assert not self.fatal_sets(result.tolerates)
        assert sorted(result.fatal_sets) == sorted(self.fatal_sets(result.tolerates + 1))
        assert result.fatal_set_count == len(result.fatal_sets) > 0
        assert not result.fatal_set_count_bound
        return result

    def check_every_size(self):
        result = array_patterns(self.array, 99)
        fatal = [self.fatal_sets(size) for size in range(len(self.drives) + 1)]
        assert result.fatal == tuple(map(len, fatal))
        every = {names for sets in fatal for names in sets}
        minimal = [s for sets in fatal for s in sets if every.isdisjoint(combinations(s, len(s) - 1))]
        assert [found.drives for found in result.minimal] == minimal
        assert result.exact_up_to == result.minimal_up_to == len(self.drives)


def partition(pairs_filled, closed=False):
    case = Case("open:4", int(4 * pairs_filled), layout="partition", drive_size=4 * BLOCK)
    if closed:
        case.array.close_chain()
    return case


@pytest.mark.parametrize("down", [(), ("D1",), ("P2",)])
@pytest.mark.parametrize("spec", FAMILIES)
@pytest.mark.quick(r"down2$")
def test_fatal_sets_are_those_that_lose_a_striped_file(spec, down):
    down = tuple(name.replace("P", "L") if "lrc" in spec else name for name in down)
    result = Case(spec, 3 * codes.parse(spec).k).unplug(*down).check_status()
    assert result.state == ("degraded" if down else "healthy")


@pytest.mark.parametrize("down", [(), ("V2",)])
@pytest.mark.parametrize(
    ("spec", "placement"),
    [
        *product(
            "open:2 closed:3 open-mirrored:2 mirror:2 replica:3 rs:3+2 lrc:2+2+1 xor:D1+D2,D2".split(),
            ["clustered", "declustered"],
        ),
        *product(["closed-paired:3", "closed-triple:3"], ["declustered"]),
        pytest.param("closed-paired:3", "clustered", marks=pytest.mark.soak),
        pytest.param("closed-triple:3", "clustered", marks=pytest.mark.soak),
    ],
)
@pytest.mark.quick(r"^(rs:3\+2|open:2)-.*down[01]$")
def test_fatal_sets_are_those_that_lose_a_file_in_a_pool(spec, placement, down):
    code = codes.parse(spec)
    width = 2 * code.n if placement == "clustered" else code.n + 3
    Case(spec, 4 * code.k, width, placement=placement).unplug(*down).check_status()


@pytest.mark.parametrize("down", [(), ("P2",)])
@pytest.mark.parametrize(
    ("pairs_filled", "closed"), [(0.5, False), (2.5, False), (4, False), (3, True), (3.5, True), (4, True)]
)
@pytest.mark.quick(r"down1$")
def test_fatal_sets_are_those_that_lose_a_file_in_a_partition_array(pairs_filled, closed, down):
    partition(pairs_filled, closed).unplug(*down).check_status()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Case("closed:3", 12, 8),
        lambda: Case("rs:2+2", 6, 7).unplug("V1"),
        lambda: Case("open:2", 8, 8, placement="clustered").unplug("V3"),
        lambda: partition(3.5, closed=True),
        lambda: Case("closed:4", 8).unplug("D2"),
    ],
)
@pytest.mark.quick(r"[124]$")
def test_a_small_array_is_counted_exactly_at_every_size(make):
    make().check_every_size()


def test_an_array_in_mid_conversion_has_the_fatal_sets_of_both_codes():
    case = Case("mirror:3", 48, drive_size=128 * BLOCK)

    def cut_power(done_bytes, total_bytes):
        if done_bytes > total_bytes * 0.7:
            raise PowerCut

    with pytest.raises(PowerCut):
        case.array.convert("open:3", progress=cut_power)
    assert {exposure.code.spec for exposure in exposures_of(case.array.health())} == {"mirror:3", "open:3"}
    assert "convert" in case.check_status().next
    case.check_every_size()


def test_bad_blocks_that_a_scrub_found_count_in_their_own_stripes():
    case = Case("rs:3+2", 60)
    case.array.inject("corrupt", ["D1", "P2"], seed=3)
    assert status(case.array).tolerates == 2
    assert "No scrub is known" in status(case.array).assumptions[-1]
    case.array.scrub()
    result = case.check_status()
    assert (result.state, result.tolerates, result.fatal_set_count) == ("degraded", 1, 9)
    assert "since the scrub of" in result.assumptions[-1]
    assert result.nines < analysis.reliability("rs:3+2", mttf_hours=438_000, mttr_hours=48).nines


def test_bad_blocks_in_an_open_chain_give_a_bound():
    case = Case("open:2", 40)
    case.array.inject("corrupt", ["D2"], seed=1)
    case.array.scrub()
    result = status(case.array)
    assert (result.fatal_sets, result.fatal_set_count_bound) == ((("P2",),), True)
    assert not case.fatal_sets(1)


@pytest.mark.parametrize("spec", [*FAMILIES, "closed:25", "rs:40+10", "lrc:12+2+2"])
def test_a_healthy_array_has_its_codes_nines(spec):
    result = status(Case(spec, 1).array, mttf_hours=35_000, mttr_hours=168)
    expected = analysis.reliability(spec, mttf_hours=35_000, mttr_hours=168)
    assert (result.nines, result.nines_bound) == (pytest.approx(expected.nines, rel=1e-12), False)


def test_clustered_groups_fail_independently():
    pool = status(Case("mirror:1", 12, 12, placement="clustered").array, mttf_hours=35_000, mttr_hours=168)
    mirrors = analysis.reliability("mirror:6", mttf_hours=35_000, mttr_hours=168, model="exact")
    assert pool.nines == pytest.approx(mirrors.nines, rel=1e-9)


def test_a_full_declustered_pool_is_as_unsafe_as_one_wide_code():
    pool = status(Case("rs:2+2", 80, 6).array)
    wide = analysis.reliability("rs:4+2", mttf_hours=438_000, mttr_hours=48)
    assert (pool.fatal_set_count, pool.nines, pool.nines_bound) == (20, pytest.approx(wide.nines), False)
    drive = {"capacity_bytes": 48 * 3600e8, "bandwidth_bytes_per_second": 1e8, "mttf_hours": 438_000}
    formula = analysis.durability("rs:2+2", drives=6, rebuild="replacement", **drive)
    assert (pool.nines, pool.eafdl) == pytest.approx((formula.nines, formula.eafdl), rel=1e-3, abs=0)


def test_only_the_first_thousand_sets_are_listed():
    result = status(Case("rs:10+4", 10).array)
    assert (len(result.fatal_sets), result.fatal_set_count) == (1000, 2002)
    assert result.fatal_sets[0] == ("D1", "D2", "D3", "D4", "D5")


def test_a_dead_stripe_makes_each_of_its_other_drives_fatal():
    case = Case("rs:2+1", 2)
    case.array.rm("file")
    case.array.put("file", b"1")
    result = status(case.unplug("D2", "P1").array)
    assert (result.state, result.tolerates, result.fatal_sets) == ("degraded", 0, (("D1",),))
    assert result.fatal_set_count_bound and result.nines_bound
    assert any("although no file is lost" in sentence for sentence in result.assumptions)


def test_an_array_whose_only_used_drives_are_gone_still_has_a_status():
    case = Case("mirror:1", 1, 4, placement="clustered")
    case.array.rm("file")
    result = status(case.unplug("V1", "V2").array)
    assert (result.state, result.tolerates, result.nines_bound) == ("degraded", 0, True)


def test_an_unavailable_array_has_no_margin():
    case = Case("mirror:2", 2).unplug("D1", "P1")
    result = status(case.array)
    assert (result.state, result.unavailable_files) == ("unavailable", ("file",))
    assert (result.tolerates, result.nines) == (0, 0)
    with pytest.raises(entangle.DataLost, match="files cannot be read"):
        array_patterns(case.array)


def test_status_writes_to_no_drive(tmp_path):
    case = Case("closed:3", 3).unplug("D1")
    for drive in case.drives.values():
        drive.calls.clear()
    status(case.array, html=tmp_path / "page.html")
    assert {call for drive in case.drives.values() for call in drive.calls} <= {"read", "list", "exists"}
