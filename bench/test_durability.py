"""The speed of the direct-path formula, its simulator and the planner."""

import json
import subprocess
import sys
from time import perf_counter

import pytest

from analysis import durability
from bench.measure import Side

DRIVES = "--capacity 20TB --bandwidth 100MB/s --afr 1% --json"


def command(line):
    done = subprocess.run([sys.executable, "-m", "entangle", *line.split()], capture_output=True, check=True)
    return json.loads(done.stdout)


@pytest.mark.parametrize(("spec", "drives"), [("rs:13+3", 64), ("rs:150+50", 1000)])
def test_sweep(limit, spec, drives):
    line = f"durability {spec} --drives {drives} {DRIVES} --sweep sector-error=1e-18:1e-2:1000"
    side = Side(lambda: command(line), check=lambda result: len(result["sweep"]["points"]) == 1000)
    limit(f"`durability {spec}`, a sweep of 1,000 points, whole command", side, at_most=1, rounds=5)


@pytest.mark.parametrize("placement", ["declustered", "clustered"])
def test_chain(limit, compare, placement):
    line = f"durability closed:10 --drives 1000 --placement {placement} {DRIVES}"
    pool = Side(lambda: command(line), check=lambda result: 4 < result["nines"] < 14)
    work = f"`durability closed:10` on 1,000 drives, {placement}, whole command"
    limit(work, pool, at_most=1, rounds=5)
    alone = Side(lambda: command("reliability closed:10 --afr 1% --mttr 55.6h --json"))
    compare(work, "`reliability closed:10`", pool, alone, rounds=5)


@pytest.mark.parametrize("lifetime", ["exponential", "weibull:1.2"])
def test_simulator(limit, lifetime):
    def simulate(iterations):
        start = perf_counter()
        run = durability(
            "rs:4+2",
            drives=12,
            capacity_bytes=12e12,
            bandwidth_bytes_per_second=96e6,
            mttf_hours=17_361,
            simulate=True,
            lifetime=lifetime,
            iterations=iterations,
            seed=1,
        ).simulation
        return run, perf_counter() - start

    def millions_a_second():
        run, seconds = simulate(1000)
        assert 0.85 < run.ratio < 1.15
        return run.failures / seconds / 1e6

    simulate(10)  # Compiles the loop, or loads it.
    work = f"`durability --simulate`, {lifetime} lifetimes, all cores"
    limit(work, millions_a_second, unit="million failures/s", rounds=3)


def test_plan(limit):
    side = Side(
        lambda: command(f"plan --data 2PB --nines 9 {DRIVES}"), check=lambda result: result["reached"]
    )
    limit("`plan` for 2 PB, whole command", side, rounds=3)
