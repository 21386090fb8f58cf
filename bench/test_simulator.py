"""The data-center simulator on the published scenario. Times include drawing the placement."""

import os
import subprocess
import sys
from functools import partial
from time import perf_counter

import pytest

from analysis import Scenario, simulate
from bench.measure import Side

ITERATIONS = 20_000
PEAK_MEMORY = """
import resource, sys, analysis
analysis.simulate(iterations=25_000, seed=1, jobs=1)  # Enough to replace the placement once.
if sys.platform == "linux":  # There, getrusage starts from the parent's peak.
    print(next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


@pytest.fixture(scope="module", autouse=True)
def compiled():
    simulate(iterations=1)


def side(jobs):
    run = partial(simulate, iterations=ITERATIONS, seed=1, jobs=jobs)
    return Side(run, check=lambda result: result.blocked_ratio == pytest.approx(2.59e-4, rel=0.01))


@pytest.mark.parametrize("compat", [None, "simedc"])
def test_iterations_a_second_on_one_core(limit, compat):
    def rate():
        start = perf_counter()
        return simulate(Scenario(compat=compat), iterations=10_000, seed=1, jobs=1).iterations / (
            perf_counter() - start
        )

    work = "simulate, 1,024 nodes, one core" + (", --compat simedc" if compat else "")
    limit(work, rate, unit="iterations/s", at_least=1000, rounds=3)


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_two_cores(compare):
    work = f"simulate, {ITERATIONS:,} iterations on two cores"
    compare(work, "one core", side(2), side(1), speed_at_least=1.8, rounds=3)


def test_peak_memory(limit):
    def peak():
        return float(
            subprocess.run([sys.executable, "-c", PEAK_MEMORY], check=True, capture_output=True).stdout
        )

    limit("simulate, 1,024 nodes, peak memory", peak, unit="MiB", at_most=500)


def test_ten_times_the_nodes(compare):
    # The network grows too. With the same one, iterations end early in a loss and look cheaper.
    large = Scenario(racks=320, network_bytes_per_second=1250 * 2**20)
    run = partial(simulate, iterations=3000, seed=1, jobs=1)
    ours = Side(partial(run, large), check=lambda result: result.disk_crashes > 19_000)
    compare("simulate, 10,240 nodes, 3,000 iterations", "1,024 nodes", ours, run, time_at_most=15, rounds=3)
