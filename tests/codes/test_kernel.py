import mmap
import subprocess
import sys
import threading

import numpy as np
import pytest

from codes import CodeError, kernel
from tests.codes import oracle

SIZES = [0, 1, 15, 63, 64, 65, 127, 128, 129, 255, 256, 321, 1000, 4095, 4096, 4161, 9001, 70_001]
GUARD = 0xA5
native = pytest.mark.skipif("portable" not in kernel.available(), reason="the C extension is not built")


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout


def test_every_product_equals_that_of_galois(each_kernel):
    steps = np.zeros((256, 257), np.uint8)
    steps[:, 0] = range(256)
    targets = np.empty((256, 256), np.uint8)
    kernel.combine(steps.tobytes(), [bytes(range(256))], targets)
    assert kernel.name() == kernel.describe() == each_kernel
    assert np.array_equal(targets, oracle.products())


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.quick("^(?!numpy|galois|neon)|-(0|1|63)$")
def test_any_length_and_alignment_is_right_and_stays_inside_the_targets(each_kernel, size):
    rng = np.random.default_rng(size)
    for count in range(1, 10):
        sources = rng.integers(0, 256, (rng.integers(1, 12), size + 70), np.uint8)
        room = np.full((count, size + 131), GUARD, np.uint8)
        start = rng.integers(1, 65)
        sources, targets = sources[:, start : start + size], room[:, start : start + size]
        steps = oracle.random_steps(rng, len(sources), count)
        kernel.combine(steps.tobytes(), sources, list(targets) if count % 2 else targets)
        assert np.array_equal(targets, oracle.combined(steps, sources))
        targets[:] = GUARD
        assert (room == GUARD).all()


@pytest.mark.parametrize("rows", range(1, 15))
def test_any_number_of_dense_rows_is_right(each_kernel, rows):
    rng = np.random.default_rng(rows)
    matrix, sources = rng.integers(0, 256, (rows, 7), np.uint8), rng.integers(0, 256, (7, 999), np.uint8)
    targets = np.empty((rows, 999), np.uint8)
    kernel.combine(np.pad(matrix, [(0, 0), (0, rows)]).tobytes(), sources, targets)
    assert np.array_equal(targets, oracle.multiply(matrix, sources))


@pytest.mark.parametrize(
    "steps",
    [
        [[2, 3, 0, 0, 0, 0], [5, 1, 0, 0, 0, 0], [9, 9, 0, 0, 0, 0], [0, 7, 0, 0, 0, 0]],
        [[1, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 0, 0, 1, 1, 0]],
        [[2, 3, 0, 0, 0, 0], [4, 1, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 0, 6, 0, 1, 0]],
    ],
    ids=["dense", "chained", "mixed"],
)
@pytest.mark.parametrize("gap", [1, 27], ids=["unevenly aligned", "evenly aligned"])
@pytest.mark.parametrize(
    "name", [name for name in kernel.available() if name in ("gfni", "gfni-avx2", "avx512", "avx2")]
)
def test_calls_far_beyond_the_cache_are_right(use_kernel, name, gap, steps):
    use_kernel(name)
    period, size = 1021, 12 * 2**20 + 37
    steps = np.array(steps, np.uint8)
    pattern = np.random.default_rng(0).integers(0, 256, (2, period), np.uint8)
    room = np.full((4, size + gap), GUARD, np.uint8)
    kernel.combine(steps.tobytes(), np.tile(pattern, size // period + 1)[:, :size], room[:, :size])
    assert np.array_equal(room[:, :period], oracle.combined(steps, pattern))
    assert np.array_equal(room[:, period:size], room[:, : size - period])
    assert (room[:, size:] == GUARD).all()


def test_every_kind_of_buffer_serves(each_kernel):
    with mmap.mmap(-1, 100) as mapped:
        mapped[:] = b"\x08" * 100
        sources = (b"\x01" * 100, bytearray(b"\x02" * 100), memoryview(b"\x04" * 101)[1:], mapped)
        target = bytearray(100)
        kernel.combine(b"\1\1\1\1\0", sources, [memoryview(target)])
    assert target == b"\x0f" * 100


def test_nothing_to_read_gives_zeros_and_nothing_to_write_is_fine(each_kernel):
    target = bytearray(b"x" * 100)
    kernel.combine(b"\0", [], [target])
    kernel.combine(b"", [target], [])
    kernel.combine(b"", [], [])
    assert target == bytes(100)


SHARED = memoryview(bytearray(12))


@pytest.mark.parametrize(
    ("steps", "sources", "targets", "message"),
    [
        (b"\1", [b"ab"], [bytearray(2)], "a row for each target"),
        (b"\1\0", [b"abc"], [bytearray(2)], "one size"),
        (b"\1\0", [b"ab"], [b"cd"], "writable"),
        (b"\1\1", [b"ab"], [bytearray(2)], "earlier targets"),
        (b"\1\0", [SHARED[:8]], [SHARED[4:]], "overlap"),
        (b"\0\0\0\0", [], [SHARED, SHARED], "overlap"),
        (b"\1\0", [memoryview(b"abcd")[::2]], [bytearray(2)], "contiguous"),
        (b"\1\0", [np.zeros(2, np.uint16)], [bytearray(2)], "unsigned bytes"),
        (b"\1\0", np.zeros(1, np.uint8), [bytearray(1)], "unsigned bytes"),
        (b"\1\0", ["ab"], [bytearray(2)], "bytes-like"),
    ],
)
def test_a_bad_call_is_refused(each_kernel, steps, sources, targets, message):
    with pytest.raises(CodeError, match=message):
        kernel.combine(steps, sources, targets)


def test_an_unknown_kernel_is_named_with_those_that_exist(use_kernel):
    use_kernel("turbo")
    with pytest.raises(CodeError, match=r"ENTANGLE_KERNEL is 'turbo'.*no such kernel.*numpy, galois"):
        kernel.combine(b"", [], [])


@native
def test_a_kernel_for_another_processor_is_refused(use_kernel):
    use_kernel("avx2" if "neon" in kernel.available() else " NEON ")
    with pytest.raises(CodeError, match="this processor cannot run it"):
        kernel.name()


def test_without_the_extension_numpy_serves_and_says_why(use_kernel, monkeypatch):
    monkeypatch.setitem(sys.modules, "codes._native", None)
    use_kernel("")
    assert kernel.describe().startswith("numpy (the C extension is not built")
    use_kernel("portable")
    with pytest.raises(CodeError, match="not built"):
        kernel.name()


@native
def test_other_threads_run_during_a_call(use_kernel):
    use_kernel("portable")
    source, target, ran = bytes(2**22), bytearray(2**22), []
    go = threading.Event()
    other = threading.Thread(target=lambda: (go.wait(), ran.append(True)))
    kernel.name()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # So the other thread runs only if this one lets go of the GIL.
    try:
        other.start()
        go.set()
        for _ in range(2000):
            kernel.combine(b"\2\0", [source], [target])
            if ran:
                break
        assert ran
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_importing_and_planning_load_no_numpy():
    program = "import sys, codes; codes.parse('closed:4').repair_plan(['D1']); print('numpy' in sys.modules)"
    assert python(program) == "False\n"


@native
def test_the_extension_codes_blocks_without_numpy(use_kernel):
    use_kernel("")
    program = """if True:
        import sys, codes
        parities = [bytearray(1), bytearray(1)]
        codes.parse("open:2").encoder.run([b"a", b" "], parities)
        print(b"".join(parities), "numpy" in sys.modules)
    """
    assert python(program) == "b'aA' False\n"
