import random
from collections import Counter
from math import comb

import pytest

import codes
from analysis import AnalysisError, patterns
from analysis.errors import Refused
from analysis.fatal_sets import engines
from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.formulas import closed_form_counts, published_counts
from analysis.fatal_sets.sketches import sketch
from tests.analysis import brute_force

ENGINES = ("counting", "enumeration")
REFERENCE = {
    "mirror:10": (10, 180, 1485),
    "open:10": (1, 28, 330),
    "closed:10": (0, 10, 180),
    "closed:3": (0, 4, 15),
    "closed:4": (0, 4, 25),
    "open:25": (1, 73, 2325, 45283, 620110, 6439379, 53136732),
    "closed:25": (0, 25, 1200, 28150, 429775, 4797925, 41719025),
    "open-mirrored:10": (0, 10, 189),
    "closed-paired:10": (0, 1, 35),
    "closed-triple:10": (0, 0, 20),
    "lrc:12+2+2": (0, 0, 252),
    "lrc:6+2+2": (0, 0, 30),
}


def random_xor_code(rng):
    k = rng.randint(1, 6)
    sums = [rng.sample(range(1, k + 1), rng.randint(1, k)) for _ in range(rng.randint(1, 5))]
    return codes.parse("xor:" + ",".join("+".join(f"D{term}" for term in terms) for terms in sums))


def random_matrix_code(rng):
    k = rng.randint(1, 5)
    factors = rng.choice([(0, 1, 2, 3), (1, 2, 3, 142), range(256)])
    rows = [[rng.choice(factors) for _ in range(k - 1)] + [7] for _ in range(rng.randint(1, 4))]
    return codes.from_matrix(rows)


@pytest.mark.parametrize("spec", REFERENCE)
def test_both_engines_give_the_reference_counts(spec):
    expected = (0, 0, *REFERENCE[spec])
    assert patterns(spec, len(expected) - 1, engine="counting").fatal == expected
    assert patterns(spec, min(5, len(expected) - 1), engine="enumeration").fatal == expected[:6]


@pytest.mark.parametrize("make", [random_xor_code, random_matrix_code])
@pytest.mark.parametrize("seed", range(40))
def test_random_codes_match_a_rank_test(make, seed):
    code = make(random.Random(seed))
    fatal = brute_force.fatal_counts(code)
    minimal = [found for size in range(code.n + 1) for found in brute_force.minimal_sets(code, size)]
    for engine in ENGINES:
        result = patterns(code, code.n, engine=engine)
        assert (result.fatal, result.tolerates, result.engine) == (fatal, fatal.count(0) - 1, engine)
        assert [found.drives for found in result.minimal] == minimal


@pytest.mark.parametrize("spec", ["rs:9+5", "lrc:12+3+3", "lrc:16+1+2", "closed-paired:9"])
@pytest.mark.quick("^(?!lrc:12)")
def test_engines_agree_on_every_size(spec):
    counted, enumerated = (patterns(spec, 99, engine=engine).fatal for engine in ENGINES)
    assert counted == enumerated
    assert len(counted) == codes.parse(spec).n + 1


@pytest.mark.parametrize("family", ["mirror", "open", "closed", "open-mirrored", "closed-triple", "replica"])
@pytest.mark.parametrize("n", [4, 5, 6, 14, 40])
def test_closed_forms_hold(family, n):
    code = codes.parse(f"{family}:{n}")
    formulas, fatal = closed_form_counts(code), count_fatal(code)
    assert formulas
    assert formulas == {size: fatal[size] for size in formulas}


def test_published_counts_keep_the_papers_errors():
    counts = [list(published_counts(codes.parse(f"{f}:10")).values()) for f in ("mirror", "open", "closed")]
    assert counts == [[10, 80, 1485], [1, 27, 313], [0, 10, 178]]


def test_a_long_ring_is_counted_at_every_size():
    # The survived sets of 100 drives are the spanning trees of a wheel: the Lucas number L(200) − 2.
    lucas = [2, 1]
    while len(lucas) <= 200:
        lucas.append(lucas[-1] + lucas[-2])
    fatal = count_fatal(codes.parse("closed:100"))
    assert (len(fatal), comb(200, 100) - fatal[100]) == (201, lucas[200] - 2)


def test_minimal_sets_have_their_types():
    closed = {found.drives: found.type for found in patterns("closed:10").minimal}
    assert Counter(closed.values()) == {"B": 9, "C": 8, "D": 1, "wrap": 2}
    assert closed["D10", "P1", "P10"] == "D"
    assert closed["D1", "D2", "D10", "P10"] == closed["D9", "P1", "P9", "P10"] == "wrap"
    assert Counter(found.type for found in patterns("open:10").minimal) == {"A": 1, "B": 9, "C": 8, "tail": 2}
    assert {found.type for found in patterns("open-mirrored:4", 3).minimal} == {"B", "tail", "extra"}
    assert {found.type for found in patterns("mirror:3").minimal} == {"copies"}


def test_tolerance_looks_past_the_sizes_asked_for():
    result = patterns("rs:40+20", 2)
    assert (result.tolerates, result.tolerates_bound, result.fatal) == (20, False, (0, 0, 0))


def test_tolerance_is_proven_from_the_matrix_and_not_the_name():
    rows = codes.parse("rs:30+6").matrix[30:].tolist()
    assert codes.from_matrix(rows).proven_tolerance == 6
    assert codes.from_matrix([[*row, row[0]] for row in rows]).proven_tolerance == 1
    assert codes.parse("lrc:40+5+5").proven_tolerance == 6


def test_a_small_budget_shortens_the_counts_but_keeps_them_exact():
    code = codes.parse("lrc:12+2+2")
    whole = patterns(code, code.n, engine="enumeration").fatal
    partial = [count_fatal(code, steps=steps) for steps in (0, 30, 100, 300, 600, 10_000)]
    assert [counts == whole[: len(counts)] for counts in partial] == [True] * 6
    assert len(partial[0]) < len(partial[3]) < len(partial[-1]) == len(whole)


def test_a_long_list_of_minimal_sets_says_where_it_stops():
    result = patterns("rs:40+3")
    assert (len(result.minimal), result.minimal_up_to, result.fatal[4]) == (10_000, 3, comb(43, 4))


def test_sizes_beyond_reach_are_sampled_or_refused(monkeypatch):
    code = codes.parse("closed-triple:12")
    true = count_fatal(code)
    monkeypatch.setattr(engines, "_cheap_counts", lambda code: ((0,), "counting"))
    monkeypatch.setattr(engines, "_MANY_STEPS", 30)
    monkeypatch.setattr(engines, "_MUCH_WORK", 100_000)
    monkeypatch.setattr("analysis.fatal_sets.summary._SAMPLING_WORK", 10**8)
    result = patterns(code, 7, seed=1)
    assert [estimate.failures for estimate in result.sampled] == [4, 5, 6, 7]
    assert [e.interval[0] <= true[e.failures] <= e.interval[1] for e in result.sampled] == [True] * 4
    assert result.fatal[7] == pytest.approx(true[7], rel=0.05)
    assert patterns(code, 7, seed=result.seed) == result
    for engine in ENGINES:
        with pytest.raises(Refused, match="reaches sets of up to"):
            patterns(code, 7, engine=engine)


@pytest.mark.parametrize("arguments", [{"max_failures": -1}, {"max_failures": 2.5}, {"engine": "guess"}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(AnalysisError, match=next(iter(arguments))):
        patterns("closed:4", **arguments)


def test_a_sketch_marks_the_failed_drives_and_cuts_long_runs():
    assert sketch(codes.parse("open:3"), ("D3", "P3")).split("\n") == [
        " D1    D2   [D3]",
        " |     |     |",
        " P1 -- P2 --[P3]",
    ]
    top = sketch(codes.parse("open:90"), ("D50", "P50", "D51")).split("\n")[0]
    assert top.split() == ["D1", "D2", "...", "D49", "[D50]", "[D51]", "D52", "...", "D90"]
