"""`passphrase`: wrap an encrypted array's master key under a new passphrase."""

from msgspec.structs import replace

from entangle.results import Result
from entangle.state.commit_history import read_state
from entangle.state.home import Home
from entangle.state.keyring import Passphrase, encoded
from entangle.writing import operations
from entangle.writing.session import writing


class PassphraseResult(Result, frozen=True):
    """`drives` are those whose labels now hold the key under the new passphrase, which is all of them."""

    drives: tuple[str, ...]


def change_passphrase(home: Home, new: Passphrase) -> PassphraseResult:
    """Change the passphrase in one commit. An absent drive would keep the old one, so none may be."""
    head = read_state(home).head
    wrapped = home.keyring.unlock(head).wrap(encoded(new), head.array)  # A prompt must not hold the locks.
    with writing(home, operations.PASSPHRASE) as session:
        state = session.state
        if state.head.encryption:
            session.update(encryption=replace(state.head.encryption, key=wrapped))
        session.commit()
        return PassphraseResult(tuple(state.names(session.usable)))
