"""Get passphrases for commands: from the environment, or else from the terminal."""

import sys
import warnings

import entangle
from entangle.errors import Locked
from entangle.state.keyring import VARIABLE, absent, from_environment
from entangle.text import plain


def open_unlocked(array: str) -> entangle.Array:
    """Open an array for a command that needs its names. Call it before a progress bar takes the terminal."""
    missing = absent(f"{array} is encrypted, so this needs its passphrase")
    return entangle.open(
        array, passphrase=lambda: from_environment() or _ask(f"Passphrase for {plain(array)}: ", missing)
    )


def choose(array: str, variable: str = VARIABLE) -> str | bytes:
    """Return a new passphrase. One that is typed is asked for twice."""
    if given := from_environment(variable):
        return given
    missing = absent(f"{array} needs a new passphrase", variable)
    typed = _ask(f"New passphrase for {plain(array)}: ", missing)
    if typed != _ask("The same again: ", missing):
        raise Locked("the two passphrases differ. Nothing was changed.")
    return typed


def _ask(prompt: str, missing: Locked) -> str:
    import getpass

    if not any(stream and stream.isatty() for stream in (sys.stdin, sys.stderr)):
        raise missing
    try:
        # With no terminal to open, getpass warns and reads standard input, which may be the data to store.
        with warnings.catch_warnings(action="error", category=getpass.GetPassWarning):
            typed = getpass.getpass(prompt)
    except (EOFError, getpass.GetPassWarning):
        raise missing from None
    if not typed:
        raise missing
    return typed
