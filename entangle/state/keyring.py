"""Where an encrypted array's passphrase comes from, and the master key once that has opened it."""

import logging
import os
import unicodedata
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from msgspec import Struct
from msgspec.structs import replace

from entangle.errors import BadArgument, Locked, StoreError, WrongPassphrase, reason
from entangle.format.encryption.keys import MasterKey, is_weak, unwrap
from entangle.format.records import Commit, Encryption, WrappedKey

log = logging.getLogger("entangle")

VARIABLE, NEW_VARIABLE = "ENTANGLE_PASSPHRASE", "ENTANGLE_NEW_PASSPHRASE"
_VARIABLES = VARIABLE, f"{VARIABLE}_FILE", NEW_VARIABLE, f"{NEW_VARIABLE}_FILE"
_MOST_BYTES = 4096

Passphrase = str | bytes | Callable[[], str | bytes]
"""A passphrase, or a function that is called for it only if the array is encrypted."""


class Prompt(Struct, frozen=True):
    """A way to ask for a passphrase. Unlike a passphrase, it does not show that encryption is expected."""

    ask: Callable[[], str | bytes]

    def __call__(self) -> str | bytes:
        return self.ask()


def encoded(passphrase: Passphrase) -> bytes:
    """Return a passphrase in UTF-8 and normal form C, so that it is the same on every keyboard."""
    given = passphrase() if callable(passphrase) else passphrase
    if not isinstance(given, str | bytes):
        raise BadArgument(f"a passphrase is text or bytes, not {type(given).__name__}")
    text = given if isinstance(given, str) else given.decode(errors="surrogateescape")
    data = unicodedata.normalize("NFC", text).encode(errors="surrogateescape")
    if not 0 < len(data) <= _MOST_BYTES:
        raise BadArgument(f"a passphrase has from 1 to {_MOST_BYTES:,} bytes, not {len(data):,}")
    return data


def from_environment(variable: str = VARIABLE) -> bytes | None:
    """Return the passphrase in a variable, or else in the file that `VARIABLE_FILE` names, if any."""
    if text := os.environ.get(variable):
        return os.fsencode(text)
    if not (path := os.environ.get(f"{variable}_FILE")):
        return None
    where = f"{path}, which {variable}_FILE names"
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise Locked(f"cannot read the passphrase in {where}: {reason(error)}.") from None
    lines = data.removeprefix(BOM_UTF8).strip(b"\r\n").splitlines()
    if len(lines) != 1 or len(data) > _MOST_BYTES or data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        raise Locked(f"{where}, must hold the passphrase as one line of UTF-8.")
    return lines[0]


def variable_in_use() -> str | None:
    """Return the name of the variable that gives a passphrase, if one does."""
    return next(filter(os.environ.get, (VARIABLE, f"{VARIABLE}_FILE")), None)


def environment_for_programs() -> dict[str, str]:
    """Return the environment without the passphrases, for a program that we start."""
    return {name: value for name, value in os.environ.items() if name not in _VARIABLES}


@contextmanager
def passphrases_withheld() -> Iterator[None]:
    """Keep the variables from the programs that libraries start. `os.environ` is a copy, and keeps them."""
    for name in _VARIABLES:
        os.unsetenv(name)
    try:
        yield
    finally:
        for name in os.environ.keys() & _VARIABLES:
            os.putenv(name, os.environ[name])


def not_given(array: str) -> Locked:
    """Return the error for an encrypted array without a passphrase."""
    return Locked(
        f"{array} is encrypted, so this needs its passphrase, and none was given.\n"
        f"Set {VARIABLE}, or name a file that holds it in {VARIABLE}_FILE."
    )


class Keyring:
    """Holds the master key of the array that messages call `shown`."""

    def __init__(self, shown: str) -> None:
        self._shown = shown
        self._keys: dict[int, MasterKey] = {}
        self._weak: dict[WrappedKey, bytes] = {}
        """The passphrase of a wrapping that is yet to be strengthened. No other is kept."""
        self._is_given = False
        self.encrypted: set[int] = set()
        """The identities of the arrays that are known to be encrypted."""
        self.is_scratch = False
        """Set for the lab's throwaway arrays, which a passphrase in the environment is not meant for."""

    def generate(self, head: Commit, passphrase: Passphrase) -> Encryption:
        """Make the master key of a new array, and return its record."""
        key = self._keys[head.array] = MasterKey()
        return Encryption(key.wrap(encoded(passphrase), head.array), (), key.vouch(head.array, (), (), 0))

    def check(self, head: Commit) -> None:
        """Refuse labels that deny the array's encryption, since a write would then store plain text."""
        if head.encryption is not None:
            self.encrypted.add(head.array)
        elif head.array in self.encrypted:
            raise StoreError(
                f"{self._shown} is encrypted, but its newest label says that it is not, so a drive was "
                "altered. Nothing was changed."
            )

    def offer(self, head: Commit, passphrase: Passphrase | None) -> None:
        """Take the passphrase that an array is opened with. If the array is encrypted, check it at once."""
        self.check(head)
        self._is_given = not (passphrase is None or isinstance(passphrase, Prompt))
        if passphrase is not None and head.encryption is not None:
            self.unlock(head, passphrase)

    def refuse_plain_text(self, head: Commit) -> None:
        """Refuse a write to a plain array while a passphrase is given: the user expects encryption."""
        if head.encryption is not None or self.is_scratch:
            return
        if source := "passphrase=" if self._is_given else variable_in_use():
            raise StoreError(
                f"{self._shown} is not encrypted, but {source} gives a passphrase, so nothing was written.\n"
                f"To encrypt, make a new array with init --encrypt. To write plain text, go without {source}"
            )

    def lacks_key(self, head: Commit) -> bool:
        """Return whether the key is out of reach, for work that can do without. Warn of a bad passphrase."""
        if head.array not in self._keys and variable_in_use():
            try:
                self.unlock(head)
            except (Locked, WrongPassphrase, BadArgument) as error:
                log.warning(f"{error}\nFiles are counted, and not named.")
        return head.array not in self._keys

    def unlock(self, head: Commit, passphrase: Passphrase | None = None) -> MasterKey:
        """Return the master key. The passphrase is by default the environment's."""
        if head.encryption is None:
            raise StoreError(f"{self._shown} is not encrypted. Only a new array can be, with --encrypt.")
        if head.array not in self._keys:
            if (given := from_environment() if passphrase is None else passphrase) is None:
                raise not_given(self._shown)
            wrapped, secret = head.encryption.key, encoded(given)
            if (key := unwrap(wrapped, secret, head.array)) is None:
                raise WrongPassphrase(f"wrong passphrase for {self._shown}.")
            self._keys[head.array] = key
            self._weak = {wrapped: secret} if is_weak(wrapped) else {}
        return self._keys[head.array]

    def strengthened(self, head: Commit) -> Encryption | None:
        """Return a commit's `encryption`, with the key wrapped anew if we opened a weak wrapping of it."""
        if head.encryption is None or head.encryption.key not in self._weak:
            return head.encryption
        wrapped = self._keys[head.array].wrap(self._weak[head.encryption.key], head.array)
        return replace(head.encryption, key=wrapped)
