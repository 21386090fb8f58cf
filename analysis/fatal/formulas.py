"""Counts of fatal sets in closed form: the true ones, and those that the paper prints.

The paper is Estrada-Galiñanes, Pâris and Felber, Simple Data Entanglement Layouts with High Reliability.
"""

from math import comb

from codes import Code


def closed_form_counts(code: Code) -> dict[int, int]:
    """Return the number of fatal sets for each size that has a known formula; there may be none."""
    n = code.k
    if code.family in ("rs", "replica"):
        return {size: comb(code.n, size) * (size > code.n - n) for size in range(code.n + 1)}
    if code.family == "mirror":
        return {size: comb(2 * n, size) - comb(n, size) * 2**size for size in range(2 * n + 1)}
    if code.family == "open" and n >= 3:
        return {2: 1, 3: 3 * n - 2, 4: 4 * n**2 - 7 * n}
    if code.family == "closed" and n >= 4:
        return {2: 0, 3: n} | ({4: 2 * n**2 - 2 * n} if n >= 5 else {})
    return {"open-mirrored": {2: 0}, "closed-triple": {2: 0, 3: 0}}.get(code.family, {})


def published_counts(code: Code) -> dict[int, int]:
    """Return the paper's counts of fatal sets of 2, 3 and 4 drives, errors included; none for other codes."""
    n = code.k
    counts = {
        "mirror": (n, n * (n - 2), n * comb(2 * n - 2, 2) - comb(n, 2)),
        "open": (1, 3 * n - 3, comb(2 * n - 2, 2) + (n - 1) * (2 * n - 3) + n - 3),
        "closed": (0, n, n * (2 * n - 3) + n - 2),
    }
    return dict(enumerate(counts.get(code.family, ()) if n >= 3 else (), 2))
