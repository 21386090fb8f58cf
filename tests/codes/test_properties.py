"""What a code says about itself, and its life as a value whose matrix is built late."""

import copy
import dataclasses
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest

import codes
from codes import Code, CodeError
from codes.structure import structure

FLAGS = ("is_chain", "is_closed", "is_extendable", "is_paired", "is_replication", "is_reed_solomon", "is_mds")


def stored(code):
    """The same code as an array gives it back: with its matrix, and without `parse`."""
    return Code(spec=code.spec, drives=code.drives, k=code.k, parity=code.parity)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("open:4", "is_chain is_extendable is_paired"),
        ("open-mirrored:4", "is_chain is_paired"),
        ("closed:4", "is_chain is_closed is_paired"),
        ("closed-paired:4", "is_chain is_closed is_paired"),
        ("closed-triple:4", "is_chain is_closed is_paired"),
        ("mirror:3", "is_paired is_replication"),
        ("mirror:1", "is_paired is_replication is_mds"),
        ("replica:3", "is_replication is_mds"),
        ("rs:4+2", "is_reed_solomon is_mds"),
        ("lrc:4+2+2", ""),
        ("xor:D1+D2+D3", "is_mds"),
        ("xor:D1,D3", ""),
    ],
)
def test_a_code_says_what_it_is(spec, expected):
    for code in (codes.parse(spec), stored(codes.parse(spec))):
        assert [
            flag for flag in FLAGS if getattr(code if hasattr(code, flag) else structure(code.family), flag)
        ] == expected.split()


def test_is_mds_means_that_any_set_of_as_many_drives_as_parities_may_fail():
    random = np.random.default_rng(1)
    matrices = [codes.from_matrix(random.integers(1, 12, (3, 3))) for _ in range(60)]
    named = map(codes.parse, ("rs:5+3", "lrc:4+1+2", "lrc:6+1+3", "lrc:4+2+1", "lrc:2+2+0", "open:1"))
    answers = []
    for code in (*matrices, *named):
        answers.append(all(map(code.survives, itertools.combinations(code.drives, code.n - code.k))))
        assert code.is_mds == answers[-1]
    assert 10 < sum(answers) < len(answers) - 10


def test_a_matrix_is_not_mds_for_bearing_the_name():
    assert not Code("rs:2+2", ("D1", "D2", "P1", "P2"), 2, (b"\1\1", b"\1\1")).is_mds


def test_an_mds_matrix_too_wide_to_check_is_not_guessed_at(monkeypatch):
    rows = [[1, 1, 1], [1, 2, 3], [1, 7, 20]]
    assert codes.from_matrix(rows).is_mds
    monkeypatch.setattr("codes.code._MAX_MDS_SUBSETS", 5)
    with pytest.raises(CodeError, match="too wide"):
        _ = codes.from_matrix(rows).is_mds


def test_local_groups():
    assert codes.parse("lrc:4+2+1").local_groups == (("D1", "D2", "L1"), ("D3", "D4", "L2"))
    assert codes.parse("rs:4+2").local_groups == ()


def test_a_codes_shape_is_known_without_building_its_matrix():
    script = """
import sys, codes
from analysis.fatal_sets.counting import count_fatal
rs, lrc = codes.parse("rs:10+4"), codes.parse("lrc:12+2+2")
assert len({rs, lrc, codes.parse("RS:10+4")}) == 2 and rs != lrc
assert rs.is_mds and not lrc.is_mds and (lrc.n, len(lrc.local_groups)) == (16, 2)
assert count_fatal(rs, 5) == (0, 0, 0, 0, 0, 2002)
sys.exit(" ".join({"galois", "numpy"} & set(sys.modules)) or None)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("spec", ["rs:7+2", "lrc:6+2+1", "closed:4", "xor:D1+D2"])
def test_a_code_equals_its_copies_however_they_were_made(spec):
    code = codes.parse(spec)
    hashed = hash(code)
    for twin in (
        stored(code),
        pickle.loads(pickle.dumps(code)),
        copy.deepcopy(code),
        dataclasses.replace(code),
    ):
        assert (twin, hash(twin)) == (code, hashed)
    assert dataclasses.replace(code, parity=(bytes(code.k), *code.parity[1:])) != code
    with pytest.raises(dataclasses.FrozenInstanceError):
        code.parity = ()


def test_numpy_integers_make_a_code():
    code = codes.parse("closed:12")
    twin = Code(code.spec, code.drives, np.int64(12), code.parity)
    data = np.arange(24, dtype=np.uint8).reshape(12, 2)
    assert np.array_equal(twin.encode(data), code.encode(data))
    assert codes.from_matrix(np.array([[1, 200]], np.uint64)).parity == (bytes([1, 200]),)


def test_a_wide_repair_plan_has_a_short_repr():
    assert len(repr(codes.parse("xor:" + "+".join(f"D{i}" for i in range(1, 200))).repair_plan(["D1"]))) < 200
    assert repr(codes.parse("mirror:2").repair_plan(["D1"])) == "RepairPlan(wanted=('D1',), reads=('P1',))"
