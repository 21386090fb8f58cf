"""The full-size scenario against an independent implementation's estimates, each with its 95% half-width."""

import math
from dataclasses import dataclass, field

import numba
import numpy as np
import pytest

from analysis import Scenario, simulate
from analysis.datacenter import events, placement, state
from analysis.datacenter.model import build
from analysis.datacenter.traffic import DetourPlanner
from tests.analysis.real_data import real

SLOW = {"network_bytes_per_second": 50 * 2**20}
COMPAT = {"compat": "simedc"}
OUTAGES = COMPAT | {"outages": True}
FLAT, THREE, DRC = {}, {"racks_per_stripe": 3}, {"racks_per_stripe": 3, "repair": "drc"}
RS14, RS16, LRC = {"code": "rs:10+4"}, {"code": "rs:12+4"}, {"code": "lrc:12+2+2"}
FOUR, SEVEN = {"racks_per_stripe": 4}, {"racks_per_stripe": 7}


@dataclass
class Reference:
    settings: dict
    iterations: int
    percent: tuple
    blocked_ratio: float | None = None
    nomdl: tuple | None = None
    light: int = field(default=0, kw_only=True)
    """The iterations of the default run; 0 leaves the row to the soak run."""

    def __str__(self):
        return ",".join(f"{key[:7]}={value}" for key, value in self.settings.items()) or "default"


REFERENCES = [
    Reference(COMPAT, 40_000, (2.82, 0.16), 3.39e-4, (3.6e-8, 0.2e-8), light=1000),
    Reference(FLAT, 40_000, (0.75, 0.09), 2.59e-4, (9.6e-9, 1.1e-9), light=1000),
    Reference(THREE | COMPAT, 40_000, (0.57, 0.07), 2.11e-4, (7.4e-9, 1.0e-9), light=500),
    Reference(THREE, 40_000, (0.18, 0.04), 1.64e-4, (2.2e-9, 0.5e-9)),
    Reference(DRC | COMPAT, 40_000, (0.055, 0.023), 9.89e-5, (7.0e-10, 2.9e-10)),
    Reference(DRC | SLOW | COMPAT, 160_000, (1.41, 0.06), 2.73e-4, (1.8e-8, 0.1e-8), light=500),
    Reference(DRC | SLOW, 40_000, (0.43, 0.06), 2.10e-4, (5.6e-9, 0.8e-9)),
    Reference(SLOW | COMPAT, 10_000, (99.51, 0.14), 1.15e-3, (1.29e-6, 0.01e-6)),
    Reference(SLOW, 10_000, (45.0, 1.0), 9.18e-4, (5.8e-7, 0.1e-7), light=1000),
    Reference(RS14 | COMPAT, 20_000, (0.42, 0.09), 6.26e-4, (7.1e-9, 1.5e-9)),
    Reference(RS14 | SEVEN | COMPAT, 20_000, (0.25, 0.07), 5.34e-4, (4.3e-9, 1.2e-9)),
    Reference(RS16 | COMPAT, 20_000, (2.53, 0.22), 7.80e-4, (4.5e-8, 0.4e-8)),
    Reference(RS16 | FOUR | COMPAT, 20_000, (0.28, 0.07), 4.97e-4, (5.0e-9, 1.3e-9)),
    Reference(LRC | COMPAT, 20_000, (2.90, 0.23), 3.40e-4, (4.2e-8, 0.3e-8), light=500),
    Reference(LRC | FOUR | COMPAT, 20_000, (0.51, 0.10), 2.04e-4, (7.4e-9, 1.5e-9), light=300),
    Reference(LRC | FOUR, 20_000, (0.13, 0.05), 1.49e-4, (1.9e-9, 0.7e-9)),
    Reference({"transient": True}, 2_000, (0.70, 0.37), 7.33e-4, (8.9e-9, 4.6e-9), light=500),
    Reference({"outages": True}, 10_000, (1.08, 0.20), 1.98e-3, (1.4e-8, 0.3e-8), light=500),
    Reference({"system": 18}, 5_000, (0.56, 0.21), 5.17e-4, (7.1e-9, 2.6e-9), light=500),
    Reference(OUTAGES, 10_000, (4.9, 0.4)),
    Reference(OUTAGES | THREE, 10_000, (5.4, 0.4)),
    Reference(OUTAGES | DRC, 10_000, (2.2, 0.3)),
    Reference(OUTAGES | RS14, 5_000, (1.2, 0.3)),
    Reference(OUTAGES | RS14 | SEVEN, 5_000, (0.64, 0.22)),
    Reference(OUTAGES | RS16, 5_000, (7.5, 0.7)),
    Reference(OUTAGES | RS16 | FOUR, 5_000, (1.3, 0.3)),
    Reference(OUTAGES | LRC, 5_000, (5.2, 0.6)),
    Reference(OUTAGES | LRC | FOUR, 5_000, (14.2, 1.0), light=500),
]


def reference_trace(folder):
    """The references repeat a trace after November 2005, so a made-up system is recorded until then."""
    records = real("lanl/systems-18-19-20.csv").read_bytes().rstrip()
    (folder / "t.csv").write_bytes(records + b"\n99" + b"," * 16 + b"11/1/2005 0:00,11/1/2005 0:00\n")
    return folder / "t.csv"


def check(reference, iterations, folder):
    settings = reference.settings
    trace = reference_trace(folder) if "system" in settings else None
    result = simulate(Scenario(trace=trace, **settings), iterations=iterations, seed=7, jobs=1)
    p, half = reference.percent[0] / 100, reference.percent[1] / 100
    our_half = 1.96 * math.sqrt(p * (1 - p) / iterations)
    assert abs((result.pdl or 0) - p) <= 2 * math.hypot(half, our_half)
    if reference.blocked_ratio:
        loose = trace is not None or p > 0.4
        assert result.blocked_ratio == pytest.approx(reference.blocked_ratio, rel=0.02 if loose else 0.01)
        nomdl, half = reference.nomdl
        assert abs((result.nomdl or 0) - nomdl) <= 2 * math.hypot(half, nomdl * our_half / p)


@pytest.mark.parametrize("reference", [row for row in REFERENCES if row.light], ids=str)
@pytest.mark.quick("default|drc")
def test_a_short_run_matches_the_reference(reference, tmp_path):
    check(reference, reference.light, tmp_path)


@pytest.mark.soak
@pytest.mark.parametrize("reference", REFERENCES, ids=str)
def test_a_full_run_matches_the_reference(reference, tmp_path):
    check(reference, reference.iterations, tmp_path)


@pytest.mark.soak
@pytest.mark.parametrize("code", [RS14, RS16, LRC], ids=str)
def test_every_wide_flat_code_loses_data_on_the_slow_network(code):
    assert simulate(Scenario(**code, **SLOW, **COMPAT), iterations=1000, seed=7, jobs=1).pdl >= 0.995


@pytest.mark.parametrize(("compat", "crashes"), [(None, 1924), ("simedc", 2405)])
def test_uncancelled_clocks_crash_a_quarter_more_disks(compat, crashes):
    scenario = Scenario(compat=compat, stripes=10_000, chunk_size_bytes=2**28 * 35, code="rs:6+4")
    result = simulate(scenario, iterations=300, seed=7)
    assert result.disk_crashes == pytest.approx(crashes, rel=0.005)


@numba.njit
def losses_on_one_placement(memory, world, iterations):
    losses = 0
    for iteration in range(iterations):
        events.begin(memory, world, 1, iteration)
        world.scratch.alias[:] = np.arange(len(world.scratch.alias))  # Undo the relabelling of nodes.
        events.advance(memory, world, world.rules[0].mission, False)
        losses += memory.run[0].status == state.LOST
    return losses


@pytest.mark.soak
@pytest.mark.parametrize(
    ("system", "design", "percent"),
    [
        (system, design, percent)
        for system, row in {20: (6.0, 58.8, 0.75), 18: (17.1, 8.4, 1.8), 19: (3.2, 1.1, 1.0)}.items()
        for design, percent in zip((FLAT, THREE, DRC), row, strict=True)
    ],
    ids=str,
)
def test_a_trace_reference_is_what_single_placements_give(system, design, percent, tmp_path):
    """These references kept one placement for 5,000 iterations, which under a trace decides the result."""
    model = build(Scenario(trace=reference_trace(tmp_path), system=system, **design, **COMPAT))
    tables = DetourPlanner(model.code, model.racks_per_stripe, model.single_traffic).tables
    memory = state.new_state(model.racks, model.nodes, model.disks, 10_000)
    scratch = state.new_scratch(model.racks, model.nodes, model.stripes, 9, 6)
    percents = []
    for seed in range(24):
        drawn = placement.draw(model.rules, model.stripes, tables.single, seed, 0)
        world = events.World(model.rules, drawn, tables, model.trace, scratch)
        percents.append(losses_on_one_placement(memory, world, 400) / 4)
    low, high = np.quantile(percents, [0.05, 0.95])
    assert low <= percent <= high
