"""Codewords placed on drives, and ways to make a set of them smaller without changing its risk."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

import codes
from analysis.hardware.description import Hardware
from codes import Code


class Codeword(Struct, frozen=True):
    """One use of `code`: its i-th role lies on `drives[i]`, and the `erased` roles are lost already."""

    code: Code
    drives: tuple[str, ...]
    erased: frozenset[str]

    @property
    def erased_drives(self) -> set[str]:
        """The drives whose block of this codeword is lost."""
        return {self.drives[self.code.index(role)] for role in self.erased}

    @property
    def decodable(self) -> bool:
        """Whether the blocks that are left still determine the data."""
        return len(self.erased) <= self.code.proven_tolerance or _survives(self.code, self.erased)

    def without(self, lost: Collection[str]) -> "Codeword":
        """Return the codeword once these drives are lost."""
        roles = {role for role, drive in zip(self.code.drives, self.drives, strict=True) if drive in lost}
        return replace(self, erased=self.erased | roles)


@lru_cache(maxsize=4096)
def _survives(code: Code, erased: frozenset[str]) -> bool:
    return code.survives(erased)


def drives_with_blocks(codewords: Iterable[Codeword]) -> set[str]:
    """Return the drives that hold at least one block that is not erased."""
    return {drive for each in codewords for drive in set(each.drives) - each.erased_drives}


def without_redundant(codewords: Iterable[Codeword], order: Mapping[str, int]) -> list[Codeword]:
    """Drop the codewords that add no fatal set, and sort the rest, most damaged first.

    A codeword adds none if another, with the same code and drives, has lost the same blocks and more.
    `order` gives each drive's place in the list of all drives.
    """
    erasures = defaultdict(set)
    for each in codewords:
        erasures[each.code, each.drives].add(each.erased)
    kept = {
        _canonical(Codeword(code, drives, erased), order)
        for (code, drives), known in erasures.items()
        for erased in known
        if not any(map(erased.__lt__, known))
    }
    return sorted(
        kept, key=lambda each: (-len(each.erased), each.drives, each.code.spec, sorted(each.erased))
    )


def _canonical(codeword: Codeword, order: Mapping[str, int]) -> Codeword:
    """Make MDS codewords on the same drives equal. All their roles are alike, so the erased ones go first."""
    code = codeword.code
    if code.proven_tolerance < code.n - code.k:
        return codeword
    erased = sorted(codeword.erased_drives, key=order.__getitem__)
    others = sorted(set(codeword.drives).difference(erased), key=order.__getitem__)
    return Codeword(code, (*erased, *others), frozenset(code.drives[: len(erased)]))


def connected_groups(codewords: Sequence[Codeword]) -> list[list[Codeword]]:
    """Split the codewords into as many groups as can be, so that no two groups share a drive."""
    together: dict[str, frozenset[str]] = {}
    for each in codewords:
        if not together.get(each.drives[0], frozenset()).issuperset(each.drives):
            joined = frozenset(each.drives).union(*(together.get(drive, ()) for drive in each.drives))
            together.update(dict.fromkeys(joined, joined))
    groups = defaultdict(list)
    for each in codewords:
        groups[together[each.drives[0]]].append(each)
    return list(groups.values())


def single_points_of_failure(codeword: Codeword, present: Sequence[str]) -> Iterator[Codeword]:
    """Model an undecodable codeword pessimistically: the failure of any drive it has left loses data.

    Each such drive becomes a mirrored pair with one half erased. If the codeword has no drive left, every
    drive that is `present` does.
    """
    gone = sorted(codeword.erased_drives)
    for drive in [drive for drive in codeword.drives if drive not in gone] or present:
        partner = next(other for other in gone if other != drive)
        yield Codeword(codes.parse("mirror:1"), (drive, partner), frozenset({"P1"}))


def fatal_domains(codewords: Collection[Codeword], hardware: Hardware) -> tuple[str, ...]:
    """Return the domains whose loss alone destroys data, on top of what is erased already."""

    def is_fatal(drives: set[str]) -> bool:
        touched = ((each, each.without(drives)) for each in codewords if not drives.isdisjoint(each.drives))
        return any(len(after.erased) > len(each.erased) and not after.decodable for each, after in touched)

    return tuple(name for name, domain in hardware.domains.items() if is_fatal(set(domain.drives)))
