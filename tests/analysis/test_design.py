"""`design`, against a brute force over every matrix, with a Markov chain of its own."""

import itertools
import math
from functools import cache, reduce
from operator import xor

import numpy as np
import pytest

import analysis
import codes
from analysis.errors import AnalysisError, Refused
from analysis.search.xor_codes import exhaustive


@cache
def rank(vectors):
    span = {0}
    for vector in vectors:
        span |= {vector ^ other for other in span}
    return len(span).bit_length() - 1


def reads_of(vectors):
    def fewest(lost):
        others = vectors[:lost] + vectors[lost + 1 :]
        sets = (s for size in range(1, len(vectors)) for s in itertools.combinations(others, size))
        return next((len(s) for s in sets if reduce(xor, s) == vectors[lost]), math.inf)

    return max(map(fewest, range(len(vectors))))


@cache
def lumped_nines(safe, n, afr):
    from scipy.linalg import expm

    rates = np.zeros((len(safe) + 1,) * 2)
    for failed, count in enumerate(safe):
        onward = (*safe, 0)[failed + 1] * (failed + 1) / count
        rates[failed, failed + 1] += onward * afr
        rates[failed, -1] += (n - failed - onward) * afr
        rates[failed, max(failed - 1, 0)] += failed * 8760 / 48
        rates[failed, failed] -= rates[failed].sum()
    return -math.log10(expm(5 * rates)[0, -1])


def every_code(k, m, matrices):
    for rows in matrices:
        vectors = (*(1 << i for i in range(k)), *rows)
        if (reads := reads_of(vectors)) <= k:
            yield vectors, reads


def brute_force(k, m, afr):
    best = {}
    for vectors, reads in every_code(k, m, itertools.combinations_with_replacement(range(1, 2**k), m)):
        safe = tuple(
            sum(rank(left) == k for left in itertools.combinations(vectors, k + m - f)) for f in range(m + 1)
        )
        for limit in range(reads, k + 1):
            best[limit] = max(best.get(limit, 0), lumped_nines(safe, k + m, afr))
    return best


def best_find(result, reads=math.inf):
    return next(each for each in result.designs if each.found and each.repair_reads <= reads)


@pytest.mark.parametrize(
    ("k", "m", "afr"),
    [(1, 2, 0.02), (2, 4, 0.5), (3, 3, 0.02), (3, 4, 20), (4, 3, 0.02), (5, 2, 0.02), (4, 1, 0.02)]
    + [pytest.param(k, m, 0.02, marks=pytest.mark.soak) for k, m in [(4, 4), (5, 3), (4, 5)]],
)
def test_the_exhaustive_search_equals_a_brute_force_at_every_limit(k, m, afr):
    expected = brute_force(k, m, afr)
    result = analysis.design(data=k, parity=m, hardware=analysis.Hardware(afr=afr))
    assert result.proven and result.seed is None
    assert min(each.repair_reads for each in result.designs) == min(expected)
    assert {r: best_find(result, r).nines for r in expected} == pytest.approx(expected, abs=1e-4)


def test_every_class_of_matrices_is_tried():
    def least(rows):
        orders = itertools.permutations(range(3))
        return min(
            tuple(sorted(sum((r >> a & 1) << b for a, b in enumerate(o)) for r in rows)) for o in orders
        )

    classes = {least(rows) for rows in itertools.combinations_with_replacement(range(1, 8), 4)}
    assert len(classes) == 87 - 36  # The 4 × 3 matrices, less those with a zero row.
    assert classes <= set(exhaustive.sorted_matrices(3, 4))


def test_the_local_search_reaches_the_proven_best_and_a_seed_repeats_it(monkeypatch):
    proven = best_find(analysis.design(data=4, parity=4, max_reads=2))
    monkeypatch.setattr(exhaustive, "within_reach", lambda data, parity: False)
    monkeypatch.setattr("analysis.search.xor_codes.annealing._STEPS", 300)
    result, again = (analysis.design(data=4, parity=4, max_reads=2, seed=5) for _ in range(2))
    assert (result.proven, result.seed) == (False, 5)
    assert result == again
    assert best_find(result).nines == pytest.approx(proven.nines)


def test_one_read_on_an_odd_number_of_drives_is_mirroring_with_a_third_copy(monkeypatch):
    monkeypatch.setattr(exhaustive, "within_reach", lambda data, parity: False)
    monkeypatch.setattr("analysis.search.xor_codes.annealing._STEPS", 20)
    best = best_find(analysis.design(data=3, parity=4, max_reads=1, seed=1))
    assert best.nines == pytest.approx(analysis.reliability("xor:D1,D2,D3,D3", afr=0.02, mttr_hours=48).nines)


def test_two_checks_beyond_the_groups_are_enough_to_survive_three_failures(monkeypatch):
    monkeypatch.setattr("analysis.search.xor_codes.annealing._STEPS", 20)
    monkeypatch.setattr("analysis.search.xor_codes.search.named_codes", lambda data, parity: [])
    assert best_find(analysis.design(data=10, parity=8, max_reads=2, seed=1)).tolerates == 3


def test_on_hardware_the_search_equals_rating_every_matrix():
    hardware = analysis.Hardware(
        drives={"d1": {"afr": 0.3}}, domains={"shelf": {"drives": ["D2", "P1"], "afr": 0.1}}
    )
    terms = {1: "D1", 2: "D2", 3: "D1+D2"}
    nines = [
        analysis.reliability("xor:" + ",".join(map(terms.get, vectors[2:])), hardware=hardware).nines
        for vectors, _ in every_code(2, 3, itertools.product(terms, repeat=3))
    ]
    result = analysis.design(data=2, parity=3, hardware=hardware)
    assert len(nines) == 25 and result.proven
    assert best_find(result).nines == pytest.approx(max(nines))


def test_a_find_on_labelled_drives_survives_each_host(monkeypatch):
    monkeypatch.setattr("analysis.search.xor_codes.on_hardware._JUDGED_TIMES_DRIVES", 100)
    hosts = {host: {"drives": [f"{host}/a", f"{host}/b"], "afr": 0.1} for host in ("x", "y", "z")}
    result = analysis.design(data=4, parity=2, hardware=analysis.Hardware(domains=hosts), seed=1)
    best = best_find(result)
    assert not result.proven
    for host in hosts.values():
        assert codes.parse(best.code).survives(best.roles[label] for label in host["drives"])


def test_named_families_stand_beside_the_finds_on_either_side_of_the_limit(tmp_path):
    result = analysis.design(data=np.int64(4), parity=4, max_reads=2, plot=tmp_path / "designs.svg")
    assert {"mirror:4", "open:4", "closed:4"} <= {each.code for each in result.designs}
    assert [each.nines for each in result.designs] == pytest.approx(
        sorted((each.nines for each in result.designs), reverse=True)
    )
    first = result.over_limit[0]
    assert (first.code, first.tolerates, first.repair_reads) == ("rs:4+4", 4, 4)
    assert "closed:4" in (tmp_path / "designs.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"data": 0, "parity": 2}, AnalysisError, "data must be a whole number"),
        ({"data": 4, "parity": 2, "max_reads": 1.5}, AnalysisError, "max_reads must be a whole number"),
        ({"data": 10, "parity": 2, "max_reads": 2}, Refused, "allow 5 reads, or take 5 parities"),
        ({"data": 10, "parity": 17}, Refused, "16 may be parities"),
        ({"data": 10**9, "parity": 1}, Refused, "up to 40 drives"),
    ],
)
def test_an_impossible_request_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        analysis.design(**arguments)
