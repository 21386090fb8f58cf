"""A real scheduler and two worker processes, on loopback."""

import socket
import subprocess
import sys

import pytest

from analysis import simulate
from analysis.datacenter import workers
from analysis.errors import Refused
from tests.analysis.datacenter.small_scenario import small

SCENARIO = small(code="closed:4", stripes=400, network_bytes_per_second=60)
WORKER = """
import asyncio, sys, distributed
async def main():
    async with distributed.Worker(
        sys.argv[1], host="127.0.0.1", nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0",
        local_directory=sys.argv[2],
    ) as worker:
        await worker.finished()
asyncio.run(main())
"""


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    settings = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp", scheduler_kwargs=settings, dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.mark.soak
def test_a_worker_killed_in_mid_run_changes_nothing(scheduler, tmp_path):
    expected = simulate(SCENARIO, iterations=30_000, seed=3, jobs=1)
    command = [sys.executable, "-c", WORKER, scheduler.scheduler_address, tmp_path]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
    killed_at = []

    def kill_one(done, total):
        if done >= 3000 and not killed_at:
            killed_at.append((done, len(scheduler.scheduler.workers)))
            processes[0].kill()

    try:
        scheduler.wait_for_workers(2, timeout=60)
        address = scheduler.scheduler_address
        result = simulate(SCENARIO, iterations=30_000, seed=3, scheduler=address, progress=kill_one)
        assert len(scheduler.scheduler.workers) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert killed_at == [(3000, 2)]
    assert result == expected


@pytest.mark.soak
def test_a_scheduler_without_workers_is_reported(scheduler, monkeypatch):
    monkeypatch.setattr(workers, "WORKER_SECONDS", 1)
    with pytest.raises(Refused, match="has no workers"):
        simulate(SCENARIO, iterations=10, scheduler=scheduler.scheduler_address)


def test_an_address_where_no_scheduler_listens_is_reported(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(Refused, match="cannot reach a Dask scheduler"):
            simulate(SCENARIO, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_malformed_address_is_reported():
    pytest.importorskip("distributed")
    with pytest.raises(Refused, match="cannot reach a Dask scheduler at post://box"):
        simulate(SCENARIO, scheduler="post://box")


def test_without_dask_the_message_has_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(Refused, match=r"pip install '\.\[cluster\]'"):
        simulate(SCENARIO, scheduler="unused")
