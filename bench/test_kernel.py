"""Coding speed on one thread, through `Code`, in bytes of data a second.

"In cache" codes one stripe over and over. "Streaming" walks through stripes that no cache holds. Both
sides read the same buffers. A decode remakes as many data blocks as the code has parities.
"""

import importlib
from functools import cache, partial

import numpy as np
import pytest

import codes
from bench import isal
from bench.measure import Side
from codes import kernel

KIB, MIB = 2**10, 2**20
STREAMING_BYTES = 512 * MIB
ROUND_BYTES = 128 * MIB
ROUNDS = 15

each_spec = pytest.mark.parametrize("spec", ["rs:10+4", "rs:6+3"])
each_block = pytest.mark.parametrize("block_bytes", [64 * KIB, MIB])
each_job = pytest.mark.parametrize("job", ["encode", "decode"])


@cache
def noise():
    return np.random.default_rng(0).integers(0, 2**64, STREAMING_BYTES // 8, np.uint64).view(np.uint8)


def stripes_of(code, block_bytes, streaming):
    count = STREAMING_BYTES // (code.k * block_bytes) if streaming else 1
    return noise()[: count * code.k * block_bytes].reshape(count, code.k, block_bytes)


def title(spec, job, block_bytes, how):
    size = f"{block_bytes // MIB} MiB" if block_bytes >= MIB else f"{block_bytes // KIB} KiB"
    return f"`{spec}` {job}, {size} blocks, {how}"


def in_turn(calls):
    """Return work that makes these calls, and returns the result of the last."""
    *most, last = calls

    def run():
        for call in most:
            call()
        return last()

    return run


def optional(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def survivors(code, data, parity):
    return dict(list(zip(code.drives, [*data, *parity], strict=True))[len(parity) :])


@pytest.fixture(params=list(isal.ROUTINES))
def held_to(request, monkeypatch):
    """Hold both sides to one instruction set, or with None let each choose."""
    if request.param:
        if request.param not in kernel.available():
            pytest.skip(f"the {request.param} kernel cannot run here")
        monkeypatch.setenv("ENTANGLE_KERNEL", request.param)
    kernel._selected.cache_clear()
    yield request.param
    kernel._selected.cache_clear()


def encoders(code, stripes, repeats, peer, held_to):
    """Return the two sides, which write to the same parities."""
    m = code.n - code.k
    parities = np.empty((len(stripes), m, stripes.shape[2]), np.uint8)
    parities.fill(0)  # So that no round pays for page faults.
    pairs = list(zip(stripes, parities, strict=True))
    # The last stripe's survivors give its data back only if its parities are right.
    lost = code.drives[:m]

    def check(_):
        return np.array_equal([*code.decode(survivors(code, *pairs[-1]), lost).values()], stripes[-1, :m])

    def side(call):
        return Side(in_turn([call(*pair) for pair in pairs] * repeats), partial(parities[-1].fill, 0), check)

    ours = side(partial(partial, code.encode))
    return ours, peer and side(peer.multiplier(peer.cauchy(code.k, m)[code.k :], held_to))


def decoders(code, stripes, repeats, peer, held_to):
    """Return the two sides. Beside ISA-L, both write to one buffer that is made beforehand."""
    m = code.n - code.k
    blocks = [survivors(code, data, code.encode(data)) for data in stripes]
    made = np.empty_like(stripes[0, :m])
    ours = Side(
        in_turn(
            [partial(code.decode, each, code.drives[:m], made if peer else None) for each in blocks] * repeats
        ),
        partial(made.fill, 0),
        check=lambda made: np.array_equal([*made.values()], stripes[-1, :m]),
    )
    if not peer:
        return ours, None
    prepare = peer.multiplier(peer.invert(peer.cauchy(code.k, m)[m:])[:m], held_to)
    run = in_turn([prepare([*each.values()], made) for each in blocks] * repeats)
    return ours, Side(run, partial(made.fill, 0), lambda _: np.array_equal(made, stripes[-1, :m]))


@pytest.mark.parametrize("where", ["in cache", "streaming"])
@each_block
@each_job
@each_spec
def test_beside_isal(compare, held_to, spec, job, block_bytes, where):
    code = codes.parse(spec)
    stripes = stripes_of(code, block_bytes, where == "streaming")
    repeats = max(1, ROUND_BYTES // stripes.size)
    compare(
        title(spec, job, block_bytes, f"{where}, {kernel.name()}"),
        f"ISA-L held to {held_to}" if held_to else "ISA-L",
        *(encoders if job == "encode" else decoders)(code, stripes, repeats, isal.load(), held_to),
        speed_at_least=0.9 if held_to else 1.0,
        rounds=ROUNDS,
        size_bytes=stripes.size * repeats,
    )


def pyeclib_side(job, k, m, stripes):
    if not (module := optional("pyeclib.ec_iface")) or "isa_l_rs_cauchy" not in module.VALID_EC_TYPES:
        return None
    driver = module.ECDriver(k=k, m=m, ec_type="isa_l_rs_cauchy")
    given = [data.tobytes() for data in stripes]
    if job == "encode":
        return [partial(driver.encode, data) for data in given], lambda made: driver.decode(made[m:])
    return [partial(driver.decode, driver.encode(data)[m:]) for data in given], bytes


def zfec_side(job, k, m, stripes):
    if not (zfec := optional("zfec")):
        return None
    encode, decoder = zfec.Encoder(k, k + m).encode, zfec.Decoder(k, k + m)
    given = [tuple(block.tobytes() for block in data) for data in stripes]

    def decode(blocks):
        return decoder.decode(tuple(blocks[m:]), tuple(range(m, k + m)))

    if job == "encode":
        return [partial(encode, data) for data in given], lambda made: b"".join(decode(made))
    return [partial(decode, encode(data)) for data in given], b"".join


@pytest.mark.parametrize("where", ["in cache", "streaming"])
@each_block
@each_job
@each_spec
@pytest.mark.parametrize(
    ("peer", "prepare", "target"), [("pyeclib", pyeclib_side, 2), ("zfec", zfec_side, 20)]
)
def test_beside_python_libraries(compare, peer, prepare, target, spec, job, block_bytes, where):
    """These peers take bytes, so they get copies of the data. Both sides allocate what they return."""
    code = codes.parse(spec)
    m = code.n - code.k
    stripes = stripes_of(code, block_bytes, where == "streaming")
    stripes = stripes[: ROUND_BYTES // stripes[0].size]
    repeats = max(1, ROUND_BYTES // 2 // stripes.size)
    if job == "encode":
        expected = code.encode(stripes[-1])
        calls = [partial(code.encode, data) for data in stripes]
        ours = Side(in_turn(calls * repeats), check=partial(np.array_equal, expected))
    else:
        ours, _ = decoders(code, stripes, repeats, None, None)
    theirs = None
    if prepared := prepare(job, code.k, m, stripes):
        calls, data_of = prepared
        theirs = Side(in_turn(calls * repeats), check=lambda made: data_of(made) == stripes[-1].tobytes())
    work = title(spec, job, block_bytes, where)
    compare(work, peer, ours, theirs, speed_at_least=target, size_bytes=stripes.size * repeats)


@pytest.mark.parametrize("block_bytes", [64 * KIB, MIB, 32 * MIB])
def test_a_closed_chain_beside_memcpy(compare, block_bytes):
    code = codes.parse("closed:10")
    stripes = stripes_of(code, block_bytes, streaming=True)
    parities = stripes.copy()
    pairs = list(zip(stripes, parities, strict=True))

    def check(made):
        expected = np.bitwise_xor.accumulate(stripes[-1])
        expected[0] ^= expected[-1]
        return np.array_equal(made, expected)

    compare(
        title(code, "encode", block_bytes, "streaming"),
        "memcpy of each stripe",
        Side(in_turn([partial(code.encode, *pair) for pair in pairs]), check=check),
        in_turn([partial(np.copyto, parity, data) for data, parity in pairs]),
        speed_at_least=0.9,
        rounds=ROUNDS,
        size_bytes=stripes.size,
    )
