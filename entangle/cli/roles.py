"""Show which drive was given which role."""

from collections.abc import Mapping

from entangle.text import plain


def roles_line(roles: Mapping[str, str]) -> str:
    """List the drives that are not named by their roles; an empty string if there is none."""
    return ", ".join(f"{plain(alias)} is {role}" for alias, role in roles.items() if alias.upper() != role)
