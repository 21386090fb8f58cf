"""Name the types of minimal fatal sets, most of which belong to entanglement chains."""

from collections.abc import Iterable

from codes import Code
from codes.structure import structure

TYPES = {
    "A": "the last data drive and its parity",
    "B": "two neighbouring data drives and the parity between them",
    "C": "two data drives and all parities between them",
    "D": "the last data drive, its parity and P1",
    "tail": "a data drive and all parities from its own to the last",
    "wrap": "another set that crosses the closure",
    "extra": "a set with an extra parity",
    "copies": "every copy of a drive",
    "other": "a set with no name of its own",
}


def type_of(code: Code, drives: Iterable[str]) -> str:
    """Return the key in `TYPES` for a minimal fatal set."""
    if not code.is_chain:
        return "copies" if structure(code.family).is_replication else "other"
    numbers: dict[str, list[int]] = {"D": [], "P": [], "Q": []}
    for drive in sorted(drives, key=code.index):
        numbers[drive[0]].append(int(drive[1:]))
    data, parities = numbers["D"], numbers["P"]
    if numbers["Q"]:
        return "extra"
    if len(data) == 2 and parities == list(range(*data)):
        return "B" if len(parities) == 1 else "C"
    if code.is_closed:
        return "D" if data == [code.k] and parities == [1, code.k] else "wrap"
    return "A" if data == [code.k] else "tail"
