"""Get passphrases for commands: from the environment, or else from the terminal."""

import sys
import unicodedata
import warnings

import entangle
from entangle.errors import Locked, StoreError
from entangle.state.keyring import VARIABLE, Prompt, encoded, from_environment, not_given
from entangle.text import plain


def open_unlocked(array: str) -> entangle.Array:
    """Open an array for a command that needs its names. Call it before a progress bar takes the terminal."""
    prompt = Prompt(lambda: from_environment() or _ask(f"Passphrase for {plain(array)}: ", not_given(array)))
    return entangle.open(array, passphrase=prompt)


def choose(array: str, variable: str = VARIABLE) -> str | bytes:
    """Return a new passphrase, which can be typed again. One that is typed is asked for twice."""
    given: str | bytes | None = from_environment(variable)
    if given is None:
        missing = Locked(
            f"{array} needs a new passphrase, and none was given.\n"
            f"Set {variable}, or name a file that holds it in {variable}_FILE."
        )
        given = _ask(f"New passphrase for {plain(array)}: ", missing)
        if given != _ask("The same again: ", missing):
            raise StoreError("the two passphrases differ. Nothing was changed.")
    if not all(map(_can_be_typed, encoded(given).decode(errors="surrogateescape"))):
        raise StoreError(
            "the new passphrase could not be typed again: it is not UTF-8, or holds a control character.\n"
            "If it is in a file, save that as UTF-8."
        )
    return given


def _can_be_typed(character: str) -> bool:
    """A byte that is not UTF-8 arrives as a surrogate (Cs), and UTF-16 has control characters (Cc)."""
    return character == "\t" or (
        unicodedata.category(character) not in ("Cc", "Cs") and character != "\ufeff"
    )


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
