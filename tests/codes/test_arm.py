"""The kernel's C, cross-compiled for 64-bit Arm and run under qemu."""

import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.codes import oracle

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
HERE = Path(__file__).parent
NATIVE = HERE.parents[1] / "codes" / "native"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    if absent := [tool for tool in (COMPILER, EMULATOR) if not shutil.which(tool)]:
        pytest.skip(f"running the NEON path here needs {' and '.join(absent)}")
    path = tmp_path_factory.mktemp("arm") / "run_jobs"
    sources = [HERE / "run_jobs.c", *(file for file in NATIVE.glob("*.c") if file.name != "module.c")]
    flags = ["-O3", "-std=gnu11", "-Wall", "-Wextra", "-Werror", "-static", f"-I{NATIVE}"]
    subprocess.run([COMPILER, *flags, *sources, "-o", path], check=True)
    return path


@pytest.mark.parametrize("name", ["neon", "portable"])
def test_arm_makes_the_same_bytes_as_galois(program, name):
    rng = np.random.default_rng(0)
    every_factor = np.pad(np.arange(256, dtype=np.uint8)[:, None], [(0, 0), (0, 256)])
    jobs = [(every_factor, np.arange(256, dtype=np.uint8)[None])]
    for size in (0, 1, 63, 64, 65, 127, 200, 1000, 4097, 9001):
        for targets in range(1, 11):
            sources = rng.integers(0, 256, (rng.integers(1, 12), size), np.uint8)
            jobs.append((oracle.random_steps(rng, len(sources), targets), sources))
    given = b"".join(
        struct.pack("<3I", len(sources), len(steps), sources.shape[1]) + steps.tobytes() + sources.tobytes()
        for steps, sources in jobs
    )
    made = subprocess.run([EMULATOR, program, name], input=given, capture_output=True, check=True).stdout
    assert len(jobs) == 101
    assert made == b"".join(oracle.combined(*job).tobytes() for job in jobs)
