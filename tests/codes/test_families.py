import pickle
from itertools import combinations
from math import comb

import galois
import numpy as np
import pytest

import codes
from codes import CodeError
from tests.codes import oracle


def sums(code):
    """Return each parity of an XOR code as the numbers of the data drives in it."""
    parities = zip(code.drives[code.k :], code.matrix[code.k :], strict=True)
    return {drive: "".join(str(index + 1) for index in np.flatnonzero(row)) for drive, row in parities}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("open:3", {"P1": "1", "P2": "12", "P3": "123"}),
        ("closed:3", {"P1": "23", "P2": "12", "P3": "123"}),
        ("open-mirrored:2", {"P1": "1", "P2": "12", "Q1": "2"}),
        ("closed-paired:3", {"P1": "23", "P2": "12", "P3": "123", "Q1": "13"}),
        ("closed-triple:4", {"P1": "234", "P2": "12", "P3": "123", "P4": "1234", "Q1": "24"}),
        ("mirror:2", {"P1": "1", "P2": "2"}),
        ("replica:3", {"P1": "1", "P2": "1"}),
        ("lrc:4+2+0", {"L1": "12", "L2": "34"}),
        ("xor:D1+D2,D2+D3", {"P1": "12", "P2": "23"}),
    ],
)
def test_parities_are_those_of_the_family(spec, expected):
    assert sums(codes.parse(spec)) == expected


@pytest.mark.parametrize(("n", "extra"), [(4, "13"), (5, "13"), (6, "13 5"), (7, "13 57"), (9, "13 57")])
def test_a_paired_chain_mirrors_its_leftover_drive_only_at_even_lengths(n, extra):
    assert list(sums(codes.parse(f"closed-paired:{n}")).values())[n:] == extra.split()


@pytest.mark.parametrize(("k", "m"), [(1, 1), (6, 3), (10, 4), (200, 56)])
def test_reed_solomon_is_the_cauchy_matrix_of_isal(k, m):
    matrix = codes.parse(f"rs:{k}+{m}").matrix
    assert np.array_equal(matrix[:k], np.eye(k))
    assert (oracle.products()[matrix[k:], np.arange(k, k + m)[:, None] ^ np.arange(k)] == 1).all()


@pytest.mark.parametrize(
    ("spec", "failures", "fatal"),
    [
        ("lrc:12+2+2", 3, 0),
        ("lrc:12+2+2", 4, 1820 - 1568),
        ("lrc:6+2+2", 4, 30),
        ("lrc:6+2+3", 4, 0),
        ("lrc:32+2+2", 3, 0),
        ("rs:10+4", 4, 0),
        ("rs:10+4", 5, comb(14, 5)),
        ("closed:10", 2, 0),
        ("closed-paired:10", 3, 1),
        ("closed-triple:10", 3, 0),
        ("closed-triple:10", 4, 20),
    ],
)
def test_fatal_sets_number_as_published(spec, failures, fatal):
    code = codes.parse(spec)
    outcomes = [code.survives(lost) for lost in combinations(code.drives, failures)]
    assert (len(outcomes), outcomes.count(False)) == (comb(code.n, failures), fatal)


@pytest.mark.parametrize(("k", "groups", "extra"), [(30, 2, 2), (24, 4, 2), (45, 3, 1), (255, 17, 2)])
def test_an_lrc_survives_whatever_any_code_of_its_shape_could(k, groups, extra):
    code, size = codes.parse(f"lrc:{k}+{groups}+{extra}"), k // groups
    members = [{*code.drives[g * size : (g + 1) * size], f"L{g + 1}"} for g in range(groups)]
    shared = set(code.drives[-extra:])
    rng, outcomes = np.random.default_rng(k), []
    for _ in range(3000):
        chosen = rng.choice(groups, 2, replace=False)
        near = sorted(shared.union(*(members[group] for group in chosen)))
        lost = {near[index] for index in rng.choice(len(near), extra + 2, replace=False)}
        lost |= {sorted(members[group])[rng.integers(size + 1)] for group in {*range(groups)} - {*chosen}}
        # Each local parity mends one loss in its group, and the rest need a global parity each.
        unmended = sum(max(0, len(lost & group) - 1) for group in members) + len(lost & shared)
        outcomes.append(unmended <= extra)
        assert code.survives(lost) == outcomes[-1]
    assert min(outcomes.count(True), outcomes.count(False)) > 300


@pytest.mark.parametrize(
    ("given", "spec"),
    [(" Closed : 04 ", "closed:4"), ("RS:4 + 2", "rs:4+2"), ("XOR:d2+d1, d3", "xor:D1+D2,D3")],
)
def test_a_spec_is_read_in_any_case_and_spacing(given, spec):
    code = codes.parse(given)
    assert code.spec == spec
    assert code == codes.parse(spec) == codes.parse(code)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("", "the families are"),
        ("raid:5", "the families are"),
        ("closed", "write it as closed:N"),
        ("closed:2", "3 or more"),
        ("closed-triple:1", "3 or more"),
        ("open:0", "1 or more"),
        ("open:-1", "whole numbers"),
        ("open:1.5", "whole numbers"),
        ("open:٣", "whole numbers"),
        ("open:257", "at most 512"),
        ("open:999999999", "at most 512"),
        ("replica:1", "2 or more"),
        ("rs:4", r"rs:K\+M"),
        ("rs:4+0", "M must be"),
        ("rs:250+7", "at most 256"),
        ("lrc:12+5+2", "divide K"),
        ("lrc:12+0+2", "L must be"),
        ("lrc:254+2+2", "at most 255"),
        ("xor:", "not a sum"),
        ("xor:D0+D1", "not a sum"),
        ("xor:D1+P1", "not a sum"),
        ("xor:D1+D1", "twice"),
        ("xor:D999999999", "at most 512"),
        (None, "is text"),
    ],
)
def test_a_bad_spec_is_explained(spec, message):
    with pytest.raises(CodeError, match=message):
        codes.parse(spec)


def test_a_matrix_is_read_as_parity_rows_or_as_a_generator():
    original = codes.parse("rs:3+2")
    code = codes.from_matrix(original.matrix)
    assert code == codes.from_matrix(original.matrix[3:].tolist())
    assert code.drives == original.drives
    assert np.array_equal(code.matrix, original.matrix)


@pytest.mark.parametrize("rows", [[], [[]], [[1, 2], [1]], [[256]], [[-1]], [[1.0]], [[0, 0]], [1], "12", 7])
def test_a_bad_matrix_is_refused(rows):
    with pytest.raises(CodeError, match="row"):
        codes.from_matrix(rows)


def test_building_a_code_leaves_the_users_galois_compiled():
    codes.parse("rs:7+5")
    assert (galois.GF(2**8).ufunc_mode, galois.GF2.ufunc_mode) == ("jit-lookup", "jit-calculate")


def test_a_used_code_can_go_to_another_process():
    code = codes.parse("rs:1+1")
    code.decode({"P1": code.encode([b"a"])[0]}, ["D1"])
    copy = pickle.loads(pickle.dumps(code))
    assert {copy} == {code}
    assert copy.decode({"P1": b"a"}, ["D1"])["D1"].tobytes() == b"a"
