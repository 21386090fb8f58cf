"""Pools: more drives than the code is wide."""

import shlex
from collections import Counter

import pytest

import codes
import entangle
from analysis.search.systems.designs import MAX_ARRAY_DRIVES
from entangle import lab
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.vault import CLUSTERS, POOL, contents, noise, shapes, size_on_disk


def holders(vault):
    """Return the drives of each segment."""
    found = {}
    for path in sorted(vault.path.glob("*/*.seg")):
        found.setdefault(path.name, []).append(path.parent.name)
    return list(map(tuple, found.values()))


def test_a_clustered_pool_keeps_its_groups_and_uses_them_all(make):
    vault = make(CLUSTERS, {"file": noise(20_000)})
    assert set(holders(vault)) == {("V1", "V2", "V3", "V4"), ("V5", "V6", "V7", "V8")}
    assert vault.status()["fatal_set_count"] == 4
    vault.assert_sound(without=["V2", "V5"])


def test_a_declustered_rebuild_reads_evenly_from_all_survivors(make):
    vault = make("rs:2+1 --drives 6", {"file": noise(1 << 20)}, block="2KiB")
    assert {len(drives) for drives in holders(vault)} == {3}
    used = Counter(drive for drives in holders(vault) for drive in drives)
    assert max(used.values()) < 1.2 * min(used.values())
    vault.lose("V1")
    read = vault.json("rebuild")["read_bytes"]
    assert sorted(read) == ["V2", "V3", "V4", "V5", "V6"]
    assert max(read.values()) < 2 * min(read.values())


def test_declustered_entanglement_has_many_more_fatal_sets_than_its_code(make):
    status = make("closed:3 --drives 8", {"file": noise(20_000)}).status()
    assert status["tolerates"] == 2
    assert status["fatal_set_count"] > 5 * 4


def test_grow_adds_one_drive_which_then_takes_data(make):
    vault = make(POOL, {"old": noise(10_000)})
    before = {name: data for name, data in contents(vault.path).items() if name.endswith(".seg")}
    free = vault.status()["free_bytes"]
    vault.run("grow")
    assert before.items() <= contents(vault.path).items()
    assert vault.status()["free_bytes"] > free
    vault.put({"new": noise(10_000, 1)})
    assert size_on_disk(vault.drives()["V9"]) > 2000
    vault.assert_sound(without=["V9", "V1"])


@shapes(POOL, CLUSTERS)
def test_a_degraded_pool_writes_at_full_strength_on_its_other_drives(make, shape):
    vault = make(shape)
    vault.lose("V1")
    vault.put({"file": noise(5000)}, "--allow-degraded")
    assert {len(drives) for drives in holders(vault)} == {5 if shape == POOL else 4}


@pytest.mark.parametrize("data", ["100TB", "600TB"])
@pytest.mark.quick("100TB")
def test_each_option_of_a_plan_makes_its_array(cli, data):
    plan = cli(*f"plan --data {data} --capacity 20TB --nines 3 --afr 2% --max-width 10 --json".split())
    assert len(plan.json["options"]) >= 6
    for number, option in enumerate(plan.json["options"]):
        words = shlex.split(option["command"], comments=True)
        assert words[:2] == ["entangle", "init"]
        made = cli("init", f"array{number}", *words[3:], "--json")
        assert (made.code, made.json["code"]) == (0, option["code"])
        assert option["drives"] % len(made.json["drives"]) == 0


def test_the_planner_knows_the_stores_limit(cli):
    refusal = cli("init", "vault", "--code", "mirror:1", "--drives", MAX_ARRAY_DRIVES + 1)
    assert refusal.code == 2
    assert f"from 2 to {MAX_ARRAY_DRIVES:,}," in refusal.err


@pytest.mark.parametrize(
    "spec",
    ["closed:3", "open:2", "open-mirrored:2", "closed-triple:3", "mirror:2", "lrc:4+2+1", "tamo-barg:4+5:2"],
)
@pytest.mark.quick("closed:3|lrc")
def test_a_code_that_survives_more_than_its_tolerance_keeps_that_in_a_default_pool(spec):
    nines, count = {}, 2 * codes.parse(spec).n
    for placement in (None, "declustered"):
        drives = [MemoryDrive() for _ in range(count)]
        array = entangle.create(None, spec, drives=drives, pool=count, placement=placement, block_size=16)
        array.put("file", bytes(800))
        nines[placement] = lab.status(array).nines
    assert nines[None] > nines["declustered"] + 0.3


@pytest.mark.parametrize(
    ("spec", "count"), [("rs:4+2", 12), ("replica:3", 6), ("mirror:1", 4), ("closed:3", 7)]
)
def test_a_pool_is_declustered_for_an_mds_code_or_where_groups_would_leave_drives_idle(spec, count):
    array = entangle.create(None, spec, drives=[MemoryDrive() for _ in range(count)], pool=count)
    assert array.health().placement == "declustered"


def test_a_conversion_gives_a_pool_the_new_codes_default_placement_unless_it_had_another():
    chosen = {None: ["clustered", "declustered"], "clustered": ["clustered", "clustered"]}
    for placement, expected in chosen.items():
        drives = [MemoryDrive() for _ in range(8)]
        array = entangle.create(None, "rs:2+2", drives=drives, pool=8, placement=placement, block_size=64)
        array.put("file", noise(2000))
        array.convert("open:2" if placement is None else "rs:3+1")
        first = array.health().placement
        array.convert("rs:2+1" if placement is None else "mirror:1")
        assert ([first, array.health().placement], array.read("file")) == (expected, noise(2000))
