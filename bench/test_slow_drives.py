"""The share of what slow drives allow that the store gets from them, on 1 GiB in four files.

The limit is the time that the busiest drive needs to move its bytes under an even spread, with no seeks. The
drives' folders are in memory where the system has /dev/shm, so that the real disk is no part of the figure.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import codes
from bench import grown_pool
from bench.processes import GIB, claim_memory, random_file
from bench.slow_drives import BYTES_PER_SECOND

ARRAYS = {"striped": ("rs:9+3", 12), "chain": ("closed:6", 12), "pool": ("rs:4+2", 18)}
WORK = ("put", "get", "scrub", "rebuild")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    parent = "/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path_factory.getbasetemp()
    folder = Path(tempfile.mkdtemp(dir=parent))
    for number in range(4):
        random_file(folder / "data" / f"part{number}", GIB // 4, seed=number)
    yield folder
    shutil.rmtree(folder)


def least_seconds(spec, drives, work):
    code, degraded, verb = codes.parse(spec), work.startswith("degraded"), work.split()[-1]
    one_role = GIB / code.k / BYTES_PER_SECOND
    if drives == code.n:
        return one_role
    each, present = one_role * code.n / drives, drives - degraded
    return {
        "put": each * drives / present,
        "get": one_role * code.k / present,
        "scrub": each,
        "rebuild": (code.k + 1) * each / (present - 1),
    }[verb]


def printed_by(module, *arguments):
    claim_memory(2 * GIB)
    # A child starts out with its parent's peak memory, so a shell goes in between.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.check_output(command, cwd=Path(__file__).parents[1])


def run(root, spec, drives, work):
    return map(float, printed_by("bench.slow_drives", root, spec, drives, work).split())


@pytest.mark.parametrize("state", ["healthy", "degraded"])
@pytest.mark.parametrize("array", ARRAYS)
def test_share_of_what_the_drives_allow(limit, root, array, state):
    spec, drives = ARRAYS[array]
    prefix = "degraded " if state == "degraded" else ""
    shown = f"`{spec}`" + (f" in a pool of {drives}" if array == "pool" else "") + f", {state}"
    order = ["init", *WORK]
    if prefix:  # The rest need an array that was whole when it was written.
        order = ["init", "degraded put", "init", "put", *(prefix + work for work in WORK[1:])]
    peaks = []
    for work in order:
        seconds, peak_mib = run(root, spec, drives, work)
        if work != "init" and work.startswith(prefix):
            share = 100 * least_seconds(spec, drives, work) / seconds
            limit(f"`{work.split()[-1]}`, {shown}", share, unit="%", at_least=60 if array == "pool" else 85)
            peaks.append(peak_mib)
    limit(f"peak memory, {shown}", max(peaks), unit="MiB", at_most=256)


@pytest.mark.parametrize("shape", grown_pool.SHAPES, ids=["grown", "longest segments"])
def test_a_pool_that_has_grown(limit, root, shape):
    grown_pool.fill(root, *grown_pool.SHAPES[shape][:2])
    figures = json.loads(printed_by("bench.grown_pool", root, shape))
    shown = f"`{grown_pool.CODE}` in a pool {shape}"
    limit(f"peak memory, {shown}", figures.pop("peak"), unit="MiB", at_most=256)
    for work, share in figures.items():
        limit(f"`{work}`, {shown}", share, unit="%", at_least=85)
