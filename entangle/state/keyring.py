"""Where an encrypted array's passphrase comes from, and the master key once that has opened it."""

import logging
import os
import unicodedata
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable

from entangle.errors import BadArgument, Locked, StoreError, WrongPassphrase, reason
from entangle.format.encryption.keys import MasterKey, unwrap
from entangle.format.records import Commit, Encryption

log = logging.getLogger("entangle")

VARIABLE = "ENTANGLE_PASSPHRASE"
_MOST_BYTES = 4096
_UNCHANGED = " Nothing was changed."

Passphrase = str | bytes | Callable[[], str | bytes]
"""A passphrase, or a function that is called for it only if the array is encrypted."""


class _NotGiven(Locked):
    pass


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


def absent(what: str, variable: str = VARIABLE) -> Locked:
    """Return the error for a passphrase that was not given."""
    return _NotGiven(
        f"{what}, and none was given.{_UNCHANGED}\n"
        f"Set {variable}, or name a file that holds it in {variable}_FILE."
    )


class Keyring:
    """Holds the master key of the array that messages call `shown`. It never keeps the passphrase."""

    def __init__(self, shown: str) -> None:
        self._shown = shown
        self._keys: dict[int, MasterKey] = {}
        self.encrypted: set[int] = set()
        """The identities of the arrays that are known to be encrypted."""

    def generate(self, head: Commit, passphrase: Passphrase) -> Encryption:
        """Make the master key of a new array, and return its record."""
        key = self._keys[head.array] = MasterKey()
        return Encryption(key.wrap(encoded(passphrase), head.array), (), key.vouch(head.array, (), ()))

    def check(self, head: Commit) -> None:
        """Refuse labels that deny the array's encryption, since a write would then store plain text."""
        if head.encryption is not None:
            self.encrypted.add(head.array)
        elif head.array in self.encrypted:
            raise StoreError(
                f"{self._shown} is encrypted, but its newest label says that it is not, so a drive was "
                "altered. Nothing was changed."
            )

    def lacks_key(self, head: Commit) -> bool:
        """Return whether the key is out of reach, for work that can do without. Warn of a bad passphrase."""
        try:
            self.unlock(head)
        except _NotGiven:
            return True
        except (Locked, WrongPassphrase, BadArgument) as error:
            log.warning(f"{str(error).removesuffix(_UNCHANGED)} Files are counted, and not named.")
            return True
        return False

    def unlock(self, head: Commit, passphrase: Passphrase | None = None) -> MasterKey:
        """Return the master key, or raise `Locked`. The passphrase is by default the environment's."""
        if head.encryption is None:
            raise StoreError(f"{self._shown} is not encrypted. Only a new array can be, with --encrypt.")
        if head.array not in self._keys:
            given = from_environment() if passphrase is None else passphrase
            if given is None:
                raise absent(f"{self._shown} is encrypted, so this needs its passphrase")
            if (key := unwrap(head.encryption, encoded(given), head.array)) is None:
                raise WrongPassphrase(f"wrong passphrase for {self._shown}.{_UNCHANGED}")
            self._keys[head.array] = key
        return self._keys[head.array]
