"""Decide which of the drives that a hardware file names plays which role in an array."""

import re
from collections.abc import Mapping, Sequence

from analysis.errors import AnalysisError
from analysis.hardware import Hardware
from analysis.hardware.aliases import unknown_drive
from analysis.hardware.description import aliases_of, with_names
from analysis.risk.roles import assign_roles
from codes import Code
from entangle.layouts import LAYOUTS


def safest_roles(code: Code, layout: str, hardware: Hardware, drives: Sequence[str]) -> dict[str, str]:
    """Return each drive's role. One that is named for a role keeps it, and on a tie the order decides."""
    roles = assign_roles(code, hardware, drives)
    if (weakest := LAYOUTS[layout].weakest_code(code)) != code:
        roles = assign_roles(weakest, hardware, sorted(roles, key=lambda drive: code.index(roles[drive])))
    return roles


def name_simulated(
    code: Code, layout: str, names: Sequence[str], hardware: Hardware, matched: Mapping[str, str]
) -> dict[str, str]:
    """Give each alias that is not `matched` one of the simulated drives, which can stand for any hardware."""
    free = [name for name in names if name not in matched.values()]
    aliases = [alias for alias in aliases_of(hardware) if alias not in matched]
    letters = "".join({name[0] for name in names})
    for alias in aliases:
        if not free or re.fullmatch(f"[{letters}][0-9]+", alias.upper()):
            raise unknown_drive(alias, names, "the array")
    if len(aliases) > len(free):
        named = len(names) - len(free) + len(aliases)
        raise AnalysisError(f"the hardware names {named} drives, but the array has {len(names)}")
    if not aliases or set(names) != set(code.drives):  # In a pool, roles change from segment to segment.
        return {**matched, **dict(zip(aliases, free, strict=False))}
    stand_ins = iter([*aliases, *(f"unnamed drive {number}" for number in range(len(free) - len(aliases)))])
    drives = [next(stand_ins) if name in free else name for name in code.drives]
    roles = safest_roles(code, layout, with_names(hardware, matched), drives)
    return {**matched, **{alias: roles[alias] for alias in aliases}}
