"""Alpha entanglement, Tamo-Barg and `matrix:` codes, against their definitions and reference values."""

import itertools

import galois
import numpy as np
import pytest

import analysis
import codes
from analysis.fatal_sets.minimal import MinimalSets
from codes import Code, CodeError, alpha
from tests.codes import oracle

XOR = "xor:D1+D2,D3+D4,D5+D6,D1+D3+D5,D2+D4+D6,D1+D2+D3+D4+D5+D6"


def smallest_fatal_sets(code):
    search = MinimalSets(code, steps=10**8)
    found = ((size, len(list(search.of_size(size)))) for size in itertools.count(1))
    return next(pair for pair in found if pair[1])


def test_the_strands_through_the_first_drive():
    through = [next(s for s in alpha.strands(c, 3, 2, 3, 12) if 1 in s) for c in range(3)]
    assert through == [[1, 3, 5, 7, 9, 11], [4, 7, 10, 1], [7, 12, 1, 6]]


@pytest.mark.parametrize("n", [3, 4, 9])
def test_one_class_of_one_strand_is_the_closed_chain(n):
    lattice, ring = codes.parse(f"ae:1,1,1:{n}"), codes.parse(f"closed:{n}")
    assert (lattice.drives, lattice.parity) == (ring.drives, ring.parity)


@pytest.mark.parametrize(
    ("spec", "drives", "rotated", "unrotated"),
    [
        ("ae:2,2,2:8", 24, (6, 4), (5, 2)),
        ("ae:2,2,3:12", 36, (7, 10), (5, 2)),
        ("ae:3,3,3:9", 36, (8, 9), (7, 6)),
        ("ae:3,5,5:25", 100, (11, 10), (7, 5)),
    ],
)
def test_rotating_the_strands_enlarges_the_smallest_fatal_sets(monkeypatch, spec, drives, rotated, unrotated):
    code, strands = codes.parse(spec), alpha.strands
    assert (code.n, smallest_fatal_sets(code)) == (drives, rotated)
    monkeypatch.setattr(alpha, "strands", lambda *arguments: map(sorted, strands(*arguments)))
    assert smallest_fatal_sets(codes.families._parse.__wrapped__(spec)) == unrotated


@pytest.mark.parametrize(
    ("spec", "reads", "size", "count", "nines"),
    [
        ("closed:6", 2, 3, 6, 7.67),
        (XOR, 2, 4, 18, 11.02),
        ("tamo-barg:6+6:2", 2, 5, 36, 14.59),
        ("tamo-barg:6+6:3", 3, 6, 108, 17.99),
        ("rs:6+6", 6, 7, 792, 21.02),
        ("closed:12", 2, 3, 12, 7.36),
        ("tamo-barg:12+12:2", 2, 8, 510, 25.11),
    ],
)
@pytest.mark.quick("^(?!tamo-barg:12)")
def test_nines_and_repair_reads_at_equal_space(spec, reads, size, count, nines):
    code = codes.parse(spec)
    assert analysis.patterns(code, size).fatal == (*[0] * size, count)
    result = analysis.reliability(code, mttf_hours=8760 / 0.02, mttr_hours=48, model="lumped")
    assert result.nines == pytest.approx(nines, abs=0.006)
    assert {len(code.repair_plan([drive]).reads) for drive in code.drives} == {reads}


def test_the_last_parity_row_of_a_tamo_barg_code():
    assert codes.parse("tamo-barg:6+6:2").parity[-1].hex() == "86bc8bf95019"


@pytest.mark.parametrize(
    ("k", "m", "r"), [(3, 5, 1), (2, 4, 2), (6, 3, 2), (6, 6, 3), (8, 7, 4), (14, 10, 7)]
)
def test_a_tamo_barg_stripe_is_the_values_of_its_polynomial(k, m, r):
    times, size = oracle.products(), r + 1
    two = galois.GF(2**8, irreducible_poly=0x11D)(2)

    def product(factors):
        total = 1
        for factor in factors:
            total = times[total, factor]
        return total

    def point(c, g):
        return c * size + g if size & r == 0 else int(two ** (c + 255 * g // size))

    members = [(c, g) for c in range((k + m) // size) for g in range(size)]
    members.sort(key=lambda member: (member[0] >= k // r, member[0] < k // r and member[1] == r))
    stripes = []
    for x in itertools.starmap(point, members):
        level = product(x ^ point(0, g) for g in range(size))
        stripes.append([product([x] * i + [level] * j) for i in range(r) for j in range(k // r)])
    stripes, code = np.array(stripes, np.uint8), codes.parse(f"tamo-barg:{k}+{m}:{r}")
    assert oracle.rank(stripes) == k
    assert np.array_equal(code.encode(stripes[:k]), stripes[k:])
    assert code.proven_tolerance == m - k // r + 1
    assert code.is_mds == (k == r)
    assert sorted(itertools.chain(*code.local_groups)) == sorted(code.drives)
    assert all(oracle.determines(code, group[1:], group[:1]) for group in code.local_groups)


def test_a_matrix_has_no_proven_tolerance_for_bearing_the_name():
    code = codes.parse("tamo-barg:4+5:2")
    assert Code(code.spec, code.drives, 4, (code.parity[0],) * 5).proven_tolerance == 0


@pytest.mark.parametrize(
    "spec", ["ae:2,1,1:3", "tamo-barg:4+5:2", "tamo-barg:6+2:3", "matrix:1,1,1,0/1,2,4,8/0,0,3,6"]
)
def test_every_loss_decodes_exactly_where_the_rank_allows(spec):
    code = codes.parse(spec)
    data = np.random.default_rng(1).integers(0, 256, (code.k, 9), np.uint8)
    blocks = dict(zip(code.drives, [*data, *code.encode(data)], strict=True))
    outcomes = []
    for lost in (lost for size in range(1, code.n) for lost in itertools.combinations(code.drives, size)):
        kept = {drive: block for drive, block in blocks.items() if drive not in lost}
        outcomes.append(oracle.determines(code, kept, lost))
        assert code.survives(lost) == outcomes[-1]
        if outcomes[-1]:
            assert all(np.array_equal(block, blocks[d]) for d, block in code.decode(kept, lost).items())
        else:
            with pytest.raises(codes.Unrecoverable):
                code.decode(kept, lost)
    assert len(outcomes) == 2**code.n - 2
    assert 0 < sum(outcomes) < len(outcomes)


@pytest.mark.parametrize(
    ("typed", "spec"),
    [
        (" AE: 2, 2, 02 : 8", "ae:2,2,2:8"),
        ("Tamo-Barg:6 + 6:2", "tamo-barg:6+6:2"),
        ("MATRIX: 1, 01 / 1, 255", "matrix:1,1/1,255"),
    ],
)
def test_a_spec_has_one_spelling(typed, spec):
    assert codes.parse(typed).spec == spec
    assert codes.parse(typed) == codes.parse(spec)


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ("ae:2,2,2", "ae:A,S,P:N"),
        ("ae:0,1,1:4", "A must be"),
        ("ae:4,2,2:8", "A must be"),
        ("ae:2,3,2:12", "S must be"),
        ("ae:2,0,2:12", "S must be"),
        ("ae:1,1,1:0", "N must be"),
        ("ae:2,2,3:6", "right-handed strand"),
        ("ae:3,2,2:200", "at most 512"),
        ("tamo-barg:6+6", r"K\+M:R"),
        ("tamo-barg:6+6:0", "power of 2"),
        ("tamo-barg:5+7:5", "power of 2"),
        ("tamo-barg:5+4:2", "R must divide K"),
        ("tamo-barg:6+5:2", r"must divide K \+ M"),
        ("tamo-barg:8+1:2", "M must be at least"),
        ("tamo-barg:100+158:2", "at most 255"),
        ("matrix:", "parity rows"),
        ("matrix:4+2", "parity rows"),
        ("matrix:1,1/", "parity rows"),
        ("matrix:1,256", "0 to 255"),
        ("matrix:1,1/1", "2 factors"),
        ("matrix:1,1/0,0", "zeros"),
    ],
)
def test_a_bad_spec_is_refused_with_its_reason(spec, reason):
    with pytest.raises(CodeError, match=reason):
        codes.parse(spec)


def test_parity_rows_that_look_like_a_generator_can_be_given():
    rows = codes.parse("replica:4").matrix[1:]
    assert codes.from_matrix(rows, generator=False).n == codes.parse("matrix:1/1/1").n == 4
    assert codes.from_matrix(rows).n == codes.from_matrix(rows, generator=True).n == 3
    with pytest.raises(CodeError, match="identity"):
        codes.from_matrix([[1, 1], [1, 2], [1, 3]], generator=True)


def test_a_name_tells_codes_apart_and_claims_no_family():
    mine, other = (codes.from_matrix([[1, 2]], name=name) for name in ("Mine", "open:2"))
    assert (str(mine), str(other), other.family, other.is_chain) == (
        "matrix:Mine",
        "matrix:open:2",
        "matrix",
        False,
    )
    assert mine != other


@pytest.mark.parametrize("name", ["", " ", "two\nlines", "\x1b[2J", "caf\udce9", "x" * 101, 7, "1,1/1,2"])
def test_a_name_that_could_mislead_is_refused(name):
    with pytest.raises(CodeError, match="name"):
        codes.from_matrix([[1, 2]], name=name)
