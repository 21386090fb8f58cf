"""Match the drives that a description names with the roles of a code."""

import difflib
import re
from collections.abc import Iterable, Sequence
from itertools import combinations

from analysis.errors import AnalysisError
from analysis.hardware.description import Hardware, aliases_of
from codes import Code


def unknown_drive(alias: str, known: Sequence[str], owner: str, likely: Iterable[str] = ()) -> AnalysisError:
    """Return the error for a drive that `owner` does not have, with the closest `likely` or `known` one."""
    spellings = {name.lower(): name for name in likely or known}
    close = difflib.get_close_matches(alias.lower(), sorted(spellings), n=1, cutoff=0.5)
    guess = f"did you mean {spellings[close[0]]!r}? It" if close else "it"
    return AnalysisError(f"{owner} has no drive {alias!r}; {guess} has {', '.join(known)}")


def named_roles(code: Code, hardware: Hardware) -> dict[str, str]:
    """Return the role of each alias that is a role's name, in any letter case. Refuse what looks mistyped."""
    aliases = aliases_of(hardware)
    roles = {alias: alias.upper() for alias in aliases if alias.upper() in code.drives}
    others = [alias for alias in aliases if alias not in roles]
    unnamed = [role for role in code.drives if role not in roles.values()]
    letters = "".join({role[0] for role in code.drives})
    for alias in others:
        like_a_role = re.fullmatch(f"[{letters}][0-9]+", alias.upper())
        mistyped = roles and re.fullmatch(f"[{letters}]+[-_ ]?[0-9OIL]+|[A-Z][0-9]+", alias.upper())
        if like_a_role or mistyped or not unnamed:
            raise unknown_drive(alias, code.drives, str(code), likely=unnamed)
    if (named := len(others) + len(set(roles.values()))) > code.n:
        hint = _likely_twins(aliases) if named <= code.n + 2 else ""
        raise AnalysisError(f"the hardware names {named} drives, but {code} has {code.n}{hint}")
    _refuse_respellings(others)
    return roles


def _likely_twins(aliases: Sequence[str]) -> str:
    """Point at the two aliases that are most alike, unless they differ only at the end."""
    pairs = [pair for pair in combinations(aliases, 2) if pair[0][:-1] != pair[1][:-1]]
    likeness = {pair: difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs}
    best = max(pairs, key=likeness.__getitem__, default=None)
    return f"; by {best[1]!r}, did you mean {best[0]!r}?" if best and likeness[best] >= 0.7 else ""


def _refuse_respellings(aliases: Sequence[str]) -> None:
    """Two spellings of one alias would count as two drives, and hide a risk that they share."""
    seen: dict[str, str] = {}
    for alias in aliases:
        if (first := seen.setdefault(alias.lower().rstrip("/"), alias)) != alias:
            raise AnalysisError(f"by {alias!r}, did you mean {first!r}? Spell each drive in one way")
