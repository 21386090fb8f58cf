"""The paths that this processor may lack: NEON under qemu, and GFNI and AVX-512 through SIMDe."""

import platform
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.codes import oracle

HERE = Path(__file__).parent
NATIVE = HERE.parents[1] / "codes" / "native"
SOURCES = [HERE / "run_jobs.c", *(file for file in NATIVE.glob("*.c") if file.name != "module.c")]
FLAGS = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", f"-I{NATIVE}"]


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    compiler, emulator = "aarch64-linux-gnu-gcc", "qemu-aarch64"
    if absent := [tool for tool in (compiler, emulator) if not shutil.which(tool)]:
        pytest.skip(f"running the NEON path here needs {' and '.join(absent)}")
    program = tmp_path_factory.mktemp("arm") / "run_jobs"
    subprocess.run([compiler, "-O3", *FLAGS, "-static", *SOURCES, "-o", program], check=True)
    return [emulator, program]


@pytest.fixture(scope="module")
def simde(tmp_path_factory):
    if platform.machine() != "x86_64" or not shutil.which("gcc") or not Path("/usr/include/simde").is_dir():
        pytest.skip("emulating GFNI and AVX-512 needs x86-64, gcc and SIMDe (Debian's libsimde-dev)")
    folder = tmp_path_factory.mktemp("simde")
    emulated, program = (
        [NATIVE / f"{name}.c" for name in ("gfni", "gfni_avx2", "avx512")],
        folder / "run_jobs",
    )
    subprocess.run(["gcc", "-O1", "-w", f"-I{HERE / 'simde'}", "-c", *emulated], cwd=folder, check=True)
    others = [source for source in SOURCES if source not in emulated]
    subprocess.run(["gcc", "-O1", *FLAGS, *others, *folder.glob("*.o"), "-o", program], check=True)
    return [program]


@pytest.mark.parametrize(
    ("host", "name"),
    [("arm", "neon"), ("arm", "portable"), ("simde", "gfni"), ("simde", "gfni-avx2"), ("simde", "avx512")],
)
@pytest.mark.quick("neon")
def test_an_emulated_path_makes_the_same_bytes_as_galois(request, host, name):
    command = [*request.getfixturevalue(host), name]
    rng = np.random.default_rng(0)
    every_factor = np.pad(np.arange(256, dtype=np.uint8)[:, None], [(0, 0), (0, 256)])
    jobs = [(every_factor, np.arange(256, dtype=np.uint8)[None])]
    for size in (0, 1, 63, 64, 65, 127, 200, 1000, 4097, 9001):
        for targets in range(1, 11):
            sources = rng.integers(0, 256, (rng.integers(1, 12), size), np.uint8)
            jobs.append((oracle.random_steps(rng, len(sources), targets), sources))
    # Large enough for stores to go around the cache: a chain of two, and a dense row.
    steps = np.array([[1, 1, 0, 0, 0], [1, 0, 1, 0, 0], [7, 9, 0, 0, 0]], np.uint8)
    jobs.append((steps, rng.integers(0, 256, (2, (4 << 20) + 64), np.uint8)))
    given = b"".join(
        struct.pack("<3I", len(sources), len(steps), sources.shape[1]) + steps.tobytes() + sources.tobytes()
        for steps, sources in jobs
    )
    made = subprocess.run(command, input=given, capture_output=True, check=True).stdout
    assert len(jobs) == 102
    assert made == b"".join(oracle.combined(*job).tobytes() for job in jobs)
