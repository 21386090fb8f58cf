"""Hypothesis strategies. They need the `testing` extra; the drives do not."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from codes import Code, parse

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


def _strategies() -> Any:
    try:
        from hypothesis import strategies
    except ModuleNotFoundError:
        raise ModuleNotFoundError("the strategies need Hypothesis. Run: pip install hypothesis") from None
    return strategies


def codes() -> SearchStrategy[Code]:
    """Draw small codes of every family, users' own XOR codes included."""
    st = _strategies()

    def sized(form: str, *bounds: tuple[int, int]) -> Any:
        return st.builds(form.format, *(st.integers(*bound) for bound in bounds))

    sums = st.sets(st.integers(1, 5), min_size=1).map(
        lambda terms: "+".join(f"D{term}" for term in sorted(terms))
    )
    specs = st.one_of(
        *(sized(family + ":{}", (1, 6)) for family in ("mirror", "open", "open-mirrored")),
        *(sized(family + ":{}", (3, 6)) for family in ("closed", "closed-paired", "closed-triple")),
        sized("replica:{}", (2, 4)),
        sized("rs:{}+{}", (1, 8), (1, 4)),
        st.builds(
            lambda size, groups, extra: f"lrc:{size * groups}+{groups}+{extra}", *[st.integers(1, 3)] * 3
        ),
        st.lists(sums, min_size=1, max_size=5).map(lambda rows: "xor:" + ",".join(rows)),
    )
    drawn: SearchStrategy[Code] = specs.map(parse)
    return drawn


def losses(code: Code) -> SearchStrategy[frozenset[str]]:
    """Draw sets of the code's drives, survivable and fatal: from none to one more than it has parities."""
    st = _strategies()
    drawn: SearchStrategy[frozenset[str]] = st.frozensets(
        st.sampled_from(code.drives), max_size=code.n - code.k + 1
    )
    return drawn
