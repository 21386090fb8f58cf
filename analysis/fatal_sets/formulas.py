"""Counts of fatal sets in closed form: the true ones, and those that the paper prints.

The paper is Estrada-Galiñanes, Pâris and Felber, Simple Data Entanglement Layouts with High Reliability.
"""

from collections.abc import Callable
from math import comb

from codes import Code


def _mds_counts(code: Code) -> dict[int, int]:
    return {size: comb(code.n, size) if size > code.n - code.k else 0 for size in range(code.n + 1)}


def _mirror_counts(code: Code) -> dict[int, int]:
    return {size: comb(code.n, size) - comb(code.k, size) * 2**size for size in range(code.n + 1)}


def _open_counts(code: Code) -> dict[int, int]:
    n = code.k
    return {2: 1, 3: 3 * n - 2, 4: 4 * n**2 - 7 * n} if n >= 3 else {}


def _closed_counts(code: Code) -> dict[int, int]:
    n = code.k
    if n < 4:
        return {}
    return {2: 0, 3: n} if n == 4 else {2: 0, 3: n, 4: 2 * n**2 - 2 * n}


_CLOSED_FORMS: dict[str, Callable[[Code], dict[int, int]]] = {
    "rs": _mds_counts,
    "replica": _mds_counts,
    "mirror": _mirror_counts,
    "open": _open_counts,
    "closed": _closed_counts,
    "open-mirrored": lambda code: {2: 0},
    "closed-triple": lambda code: {2: 0, 3: 0},
}


def closed_form_counts(code: Code) -> dict[int, int]:
    """Return the number of fatal sets for each size that has a known formula; there may be none."""
    formula = _CLOSED_FORMS.get(code.family)
    return formula(code) if formula else {}


def published_counts(code: Code) -> dict[int, int]:
    """Return the paper's counts of fatal sets of 2, 3 and 4 drives, errors included; none for other codes."""
    n = code.k
    counts = {
        "mirror": (n, n * (n - 2), n * comb(2 * n - 2, 2) - comb(n, 2)),
        "open": (1, 3 * n - 3, comb(2 * n - 2, 2) + (n - 1) * (2 * n - 3) + n - 3),
        "closed": (0, n, n * (2 * n - 3) + n - 2),
    }
    return dict(enumerate(counts.get(code.family, ()) if n >= 3 else (), 2))
