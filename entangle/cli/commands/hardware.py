"""`entangle hardware`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import click
import tomli_w

import entangle
from entangle.cli import options, output
from entangle.cli.roles import roles_line
from entangle.commands import Commands
from entangle.lab.array_status import sentences
from entangle.text import plain, some

if TYPE_CHECKING:
    from entangle.lab.array_hardware.describe import ArrayHardware
    from entangle.lab.array_risk.domains import DomainStatus


@click.command()
@options.array
@click.argument(
    "file", required=False, help="A TOML file of failure rates and domains. It replaces the last."
)
@options.as_json
def hardware_command(array: str, file: str | None) -> None:
    """Store the description of the array's hardware on its drives, or print it.

    What it prints can be saved, edited and stored again. An empty file removes the description.

    Example: entangle hardware vault hardware.toml
    """
    from entangle.lab import hardware

    result = hardware(entangle.open(array), file)

    def render() -> None:
        if file is None:
            _print_file(array, result)
        else:
            output.say(f"Stored the description on the drives of {plain(array)}.")
            render_roles(result.roles)
            render_survival(result.domains)

    output.finish(result, render)
    if file is not None:
        warn_of_fatal(result.domains)


def _print_file(array: str, result: ArrayHardware) -> None:
    """Print the description as its file, with all else in comments."""
    notes = [f"{plain(alias)} is {name}." for alias, name in result.roles.items()]
    if not result.description:
        notes.append(f"No description is stored. To store one, run: {plain(Commands(array).hardware())}")
    for domain in result.domains:
        if domain.name not in result.description.get("domains", ()):
            notes.append(f"Seen, not stored: {some(domain.drives, 20)} are on {plain(domain.name)}.")
    notes += filter(None, [sentences.fatal_domains(result.domains)])
    text = tomli_w.dumps(result.description)
    output.say(("".join(f"# {note}\n" for note in notes) + text).rstrip("\n"))


def render_roles(roles: Mapping[str, str]) -> None:
    """Print which drive of the array each alias stands for."""
    if roles:
        output.say(f"Roles: {roles_line(roles)}.")


def render_survival(domains: Sequence[DomainStatus]) -> None:
    """Print the domains that the array can lose."""
    if survived := sentences.survived_domains(domains):
        output.say(survived)


def warn_of_fatal(domains: Sequence[DomainStatus]) -> None:
    """Warn of the domains that the array cannot lose."""
    if fatal := sentences.fatal_domains(domains):
        output.warn(fatal[0].lower() + fatal[1:])
