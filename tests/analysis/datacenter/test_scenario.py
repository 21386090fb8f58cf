import math
import re
from dataclasses import fields, replace
from pathlib import Path

import pytest

from analysis import AnalysisError, Scenario, simulate
from analysis.datacenter.model import build
from analysis.errors import Refused

EXAMPLE = Path(__file__).parents[3] / "examples" / "scenario.toml"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return Scenario.read(tmp_path / "s.toml")

    return read


def test_the_example_is_the_default_scenario():
    assert Scenario.read(EXAMPLE) == Scenario()
    assert build(Scenario()).stripes == 2**21 // 6


def test_the_example_shows_every_field():
    keys = set(re.findall(r"^(?:# )?(\w+) = ", EXAMPLE.read_text(), re.MULTILINE))
    names = {re.sub("_(hours|bytes|bytes_per_second)$", "", field.name) for field in fields(Scenario)}
    assert keys == names | {"disk_afr"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_however_it_was_saved(read, encoding, newline):
    lines = ["# Zürich", "", 'Code = "RS:10+4"', 'racks-per-stripe =\u00a0"7"', 'NETWORK = "1 Gb/s"']
    lines += ['outages = "Yes"', 'repair = "DRC"', 'node_mttf = "never"', "mission = 100"]
    assert read(newline.join(lines), encoding) == Scenario(
        code="RS:10+4",
        racks_per_stripe=7,
        network_bytes_per_second=125e6,
        outages=True,
        repair="drc",
        node_mttf_hours=math.inf,
        mission_hours=100,
    )


def test_an_afr_sets_the_mean_life(read):
    assert read('disk_afr = "2%"') == Scenario(disk_life_hours=438_000, disk_shape=1)
    worn = read('disk_afr = "2%"\ndisk_shape = 2')
    assert worn.disk_life_hours * math.sqrt(math.pi) / 2 == pytest.approx(438_000)


def test_an_afr_keeps_a_shape_that_is_set_to_the_published_one(read):
    for scenario in Scenario(afr=0.02, disk_shape=1.12), replace(read("disk_shape = 1.12"), afr=0.02):
        assert scenario.disk_shape == 1.12
        assert scenario.disk_life_hours * math.gamma(1 + 1 / 1.12) == pytest.approx(438_000)
    assert Scenario(afr=0.02).disk_shape == replace(read("racks = 16"), afr=0.02).disk_shape == 1


def test_a_trace_is_found_from_the_scenario_file(read, tmp_path):
    assert read('trace = "t.csv"').trace == tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node_per_rack = 4", "unknown key 'node_per_rack'; did you mean 'nodes_per_rack'"),
        ("bandwith = 4", "did you mean 'network'"),
        ("zzz = 4", "the keys are"),
        ("iterations = 4", "give it as --iterations"),
        ("[topology]\nracks = 4", r"remove \[topology\]"),
        ("network = 1Gb/s", "line 1.*quotes"),
        ('network = "fast"', "network: 'fast' is not a rate"),
        ("racks = 2.5", "racks: 2.5 is not a whole number"),
        ("racks = true", "racks: True is not a number"),
        ("racks = nan", "not a whole number"),
        ("racks = 0", "racks must be a whole number from 1"),
        ("racks = 4\nRacks = 5", "racks is set twice"),
        ("mission = -1", "not negative"),
        ("mission = inf", "mission: inf is not a time"),
        ("outage_kill = 2", "outage_kill must be a number from 0 to 1"),
        ("outages = 2", "neither true nor false"),
        ('code = "rs:6"', "bad code spec"),
        ('repair = "msr"', "conventional or drc"),
        ("disk_afr = 0", "disk_afr must be above 0"),
        ("disk_afr = 0.1\ndisk_shape = 0", "disk_shape must be"),
        ("disk_afr = 0.1\ndisk_life = 5", "not both"),
        ("fill = 0.1\nstripes = 5", "not both"),
    ],
)
def test_a_mistake_in_a_file_is_named(read, text, message):
    with pytest.raises(AnalysisError, match=rf"s\.toml: .*{message}"):
        read(text)


@pytest.mark.parametrize("field", [f.name for f in fields(Scenario) if f.type in (int, float, int | None)])
@pytest.mark.parametrize("value", [-1, math.nan, "three", True])
def test_no_number_takes_nonsense(field, value):
    with pytest.raises(AnalysisError, match=f"{field}( must be|: 'three' is not)"):
        Scenario(**{field: value})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"racks_per_stripe": 4}, "do not divide evenly among 4 racks. Set racks per stripe to 1 or 3 or 9"),
        ({"racks": 8}, "span 9 racks, but the data center has 8. Set racks per stripe to 1 or 3"),
        ({"racks_per_stripe": 3, "nodes_per_rack": 2}, "needs 3 nodes in a rack, but a rack has 2"),
        ({"racks": 2, "nodes_per_rack": 2}, "Add racks or nodes"),
        ({"code": "replica:3"}, 'raw capacity is 4,194,304. In a scenario file, set fill = "33%"'),
        ({"stripes": 466_034}, "set stripes = 466033"),
        ({"chunk_size_bytes": 2**41}, "does not fit on a disk"),
        ({"fill": 1e-9}, "less than one stripe"),
        ({"code": "closed:4", "repair": "drc"}, "needs an rs code"),
        ({"system": 18}, "give the trace too"),
    ],
)
def test_an_impossible_topology_is_named(settings, message):
    with pytest.raises(AnalysisError, match=message):
        simulate(Scenario(**settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"racks": 10**9}, "at most 32,768 disks"),
        ({"chunk_size_bytes": 4096}, "Raise chunk_size"),
        ({"mission_hours": 1e12}, "Shorten the mission"),
    ],
)
def test_what_is_beyond_reach_is_refused_at_once(settings, message):
    with pytest.raises(Refused, match=message):
        simulate(Scenario(**settings))
