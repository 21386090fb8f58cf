"""Turn the names that users give for drives into a code's roles."""

import re
from collections.abc import Iterable

from analysis.errors import AnalysisError
from analysis.hardware import Hardware
from analysis.hardware.aliases import unknown_drive
from analysis.risk.roles import by_role
from codes import Code


class DriveNames:
    """A code's roles, and the aliases and domains of a hardware description, if there is one."""

    def __init__(self, code: Code, hardware: Hardware | None) -> None:
        self.code, self.is_described = code, hardware is not None
        self.hardware, self.roles = (Hardware(), {}) if hardware is None else by_role(code, hardware)
        """The description with its drives named by role, and the role of each alias."""
        self._known = {name: domain.drives for name, domain in self.hardware.domains.items()}
        self._known |= {alias: (role,) for alias, role in self.roles.items()}
        self._known |= {role: (role,) for role in code.drives}

    def resolve(self, names: str | Iterable[str]) -> tuple[str, ...]:
        """Return the roles that names stand for, in the code's order. Text may join several: `D1+P1`."""
        if isinstance(names, str):
            names = [names] if self._find(names.strip()) else re.split("[+,]", names)
        roles: set[str] = set()
        for name in map(str.strip, names):
            for word in [name] if self._find(name) else name.split():
                if not (found := self._find(word)):
                    raise unknown_drive(word, list(self._known), str(self.code))
                roles.update(found)
        if not roles:
            raise AnalysisError("a set names one drive or more, such as D1+P1")
        return tuple(role for role in self.code.drives if role in roles)

    def _find(self, name: str) -> tuple[str, ...] | None:
        alike = [roles for known, roles in self._known.items() if known.casefold() == name.casefold()]
        return self._known.get(name) or (alike[0] if len(alike) == 1 else None)
