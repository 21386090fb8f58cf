"""Files come back exactly when linear algebra says that they can."""

from functools import cache
from itertools import combinations

import galois
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import codes
import entangle
from entangle import testing
from entangle.layouts import placement
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content
from tests.entangle.fault_injection.page_reader import times


@cache
def inverses():
    return {a: times(a, bytes(range(256))).index(1) for a in range(1, 256)}


def rank(rows):
    rows, found = [bytes(row) for row in rows], 0
    while rows:
        row = rows.pop()
        if any(row):
            found += 1
            pivot = next(index for index, value in enumerate(row) if value)
            unit = scaled(inverses()[row[pivot]], row)
            rows = [bytes(a ^ b for a, b in zip(r, scaled(r[pivot], unit), strict=True)) for r in rows]
    return found


@cache
def table(factor):
    return times(factor, bytes(range(256)))


def scaled(factor, row):
    return row.translate(table(factor))


def outcome(rig, name, offset=0, length=None):
    try:
        return rig.array.read(name, offset, length)
    except entangle.DataLost:
        return None


def survivable(code, lost):
    return (
        rank(row for name, row in zip(code.drives, code.matrix.tolist(), strict=True) if name not in lost)
        == code.k
    )


@settings(max_examples=150)
@given(st.data(), testing.codes(), st.integers(1, 3), st.integers(0, 3 * BLOCK))
def test_a_file_comes_back_exactly_when_the_rank_allows(data, code, stripes, extra):
    rig, stored = FaultyArray(code.n, code=code), content(0, stripes * code.k * BLOCK + extra)
    rig.array.put("file", stored)
    lost = data.draw(testing.losses(code))
    with rig.unplugged([rig.drives[code.index(name)] for name in lost]):
        assert outcome(rig, "file") == (stored if survivable(code, lost) else None)


@pytest.mark.parametrize("spec", ["open:4", "closed:4", "closed-triple:3", "mirror:3", "rs:3+3", "lrc:4+2+2"])
@pytest.mark.quick("^(?!lrc)")
def test_every_set_of_lost_drives(spec):
    code = codes.parse(spec)
    rig, stored = FaultyArray(code.n, code=code), content(0, 2 * code.k * BLOCK + 17)
    rig.array.put("file", stored)
    tried = 0
    for size in range(code.n + 1):
        for lost in combinations(code.drives, size):
            with rig.unplugged([rig.drives[code.index(name)] for name in lost]):
                assert outcome(rig, "file") == (stored if survivable(code, lost) else None), lost
            tried += 1
    assert tried == 2**code.n


@pytest.mark.soak
@settings(max_examples=200)
@given(st.integers(1, 3), st.integers(1, 4), st.data())
def test_an_open_chain_gives_every_block_that_the_whole_segment_determines(n, stripes, data):
    rig, links = FaultyArray(2 * n, code=f"open:{n}"), n * stripes
    stored = content(0, links * BLOCK)
    rig.array.put("file", stored)
    bad = data.draw(st.sets(st.tuples(st.booleans(), st.integers(0, links - 1))))
    for is_parity, link in bad:
        objects = rig.drives[is_parity * n + link % n].inner.objects
        (name,) = (name for name in objects if name.endswith(".seg"))
        damaged = bytearray(objects[name])
        damaged[link // n * BLOCK] ^= 1
        objects[name] = bytes(damaged)

    def row(is_parity, link):
        return [int(column == link or (is_parity and column < link)) for column in range(links)]

    good = [
        row(is_parity, link)
        for is_parity in (False, True)
        for link in range(links)
        if (is_parity, link) not in bad
    ]
    for link in range(links):
        determined = rank([*good, row(False, link)]) == rank(good)
        expected = stored[link * BLOCK :][:BLOCK] if determined else None
        assert outcome(rig, "file", link * BLOCK, BLOCK) == expected


def test_losing_the_last_pair_of_an_open_chain_costs_only_the_end_of_each_segment(monkeypatch):
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 5 * BLOCK)
    rig, stored = FaultyArray(6, code="open:3"), content(0, 30 * BLOCK)
    rig.array.put("file", stored)
    with rig.unplugged([rig.drives[2], rig.drives[5]]):
        assert [link for link in range(30) if outcome(rig, "file", link * BLOCK, BLOCK) is None] == [14, 29]


def test_the_rank_oracle_agrees_with_galois():
    field = galois.GF(2**8, irreducible_poly=0x11D, compile="python-calculate")
    matrices = np.random.default_rng(0).integers(0, 3, (20, 4, 4)) * 91
    ranks = [rank(matrix.tolist()) for matrix in matrices]
    assert ranks == [np.linalg.matrix_rank(field(matrix)) for matrix in matrices]
    assert len(set(ranks)) > 1
