"""What each family's construction says about its codes, beyond the matrix.

It follows from the spec alone, so a code read back from an array knows as much as one from `parse`.
"""

from typing import NamedTuple


class Structure(NamedTuple):
    """How a family builds its codes. To ask what a code survives, use `Code.is_mds` or `Code.survives`."""

    is_chain: bool = False
    is_closed: bool = False
    is_extendable: bool = False
    """A plain open chain, which can go on into more blocks with no parity changed."""
    is_paired: bool = False
    """Each data drive Di has a parity Pi of its own, as in chains and mirrors."""
    is_replication: bool = False
    """The parities are plain copies of the data drives."""
    is_reed_solomon: bool = False
    is_lrc: bool = False
    is_tamo_barg: bool = False


UNSTRUCTURED = Structure()
"""That of a code of which only the matrix is known, such as the user's own."""

_CLOSED_CHAIN = Structure(is_chain=True, is_paired=True, is_closed=True)

_STRUCTURES = {
    "open": Structure(is_chain=True, is_paired=True, is_extendable=True),
    "open-mirrored": Structure(is_chain=True, is_paired=True),
    "closed": _CLOSED_CHAIN,
    "closed-paired": _CLOSED_CHAIN,
    "closed-triple": _CLOSED_CHAIN,
    "mirror": Structure(is_replication=True, is_paired=True),
    "replica": Structure(is_replication=True),
    "rs": Structure(is_reed_solomon=True),
    "lrc": Structure(is_lrc=True),
    "tamo-barg": Structure(is_tamo_barg=True),
}


def structure(family: str) -> Structure:
    """Return what is known of every code of a family."""
    return _STRUCTURES.get(family, UNSTRUCTURED)
