"""The keys of an encrypted array: a random master key, its wrapping under a passphrase, and derived keys.

Everything is encrypted with AES-256-GCM, under a key that HKDF derives from the master key and a random salt.
A salt is drawn for one file or one catalog run, and nonces count within it. No counter is kept in the array,
so no key and nonce repeat after a crash, or in a copy of the array.

`cryptography` is imported on first use, since plain arrays should not pay for loading it.
"""

import os

from msgspec.structs import replace

from entangle.errors import DataLost
from entangle.format.records import SALT_BYTES, TAG_BYTES, Encryption, Run, Salts, WrappedKey, encode

ARGON2_MEMORY_KIB = 64 << 10
ARGON2_PASSES = 3
"""The cost of RFC 9106's second setting. Each wrapping records its own, so it can be raised."""

_KEY_BYTES = 32
_NONCE_BYTES = 12


class Altered(DataLost):
    """Encrypted bytes pass their checksums, but not their authentication."""


def altered(what: str) -> Altered:
    """Return the error for something that fails its authentication."""
    return Altered(f"{what} fails authentication although its checksums fit, so it was altered on the drives")


def new_salt() -> bytes:
    """Return a random salt."""
    return os.urandom(SALT_BYTES)


class Cipher:
    """AES-256-GCM under one key. Messages are numbered, and a number is never encrypted twice."""

    def __init__(self, key: bytes, what: str) -> None:
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        self._aead, self._invalid, self._what = AESGCM(key), InvalidTag, what

    def encrypt(self, number: int, plain: bytes | memoryview, bound_to: bytes = b"") -> bytes:
        """Return a message's ciphertext and tag. The tag also covers `bound_to`."""
        return self._aead.encrypt(number.to_bytes(_NONCE_BYTES), plain, bound_to)

    def encrypt_into(self, number: int, plain: memoryview, target: memoryview) -> None:
        """Like `encrypt`, into a buffer of the right size."""
        self._aead.encrypt_into(number.to_bytes(_NONCE_BYTES), plain, None, target)

    def decrypt(self, number: int, stored: bytes, bound_to: bytes = b"") -> bytes:
        """Return a message, or raise `Altered`."""
        try:
            return self._aead.decrypt(number.to_bytes(_NONCE_BYTES), stored, bound_to)
        except self._invalid:
            raise altered(self._what) from None

    def decrypt_into(self, number: int, stored: memoryview, target: memoryview) -> None:
        """Like `decrypt`, into a buffer of the right size."""
        try:
            self._aead.decrypt_into(number.to_bytes(_NONCE_BYTES), stored, None, target)
        except self._invalid:
            raise altered(self._what) from None


class MasterKey:
    """The secret of one array. Changing the passphrase leaves it as it is."""

    def __init__(self, secret: bytes | None = None) -> None:
        self._secret = secret or os.urandom(_KEY_BYTES)

    def _derive(self, purpose: bytes, salt: bytes) -> bytes:
        from cryptography.hazmat.primitives.hashes import SHA256
        from cryptography.hazmat.primitives.kdf.hkdf import HKDF

        return HKDF(SHA256(), _KEY_BYTES, salt, purpose).derive(self._secret)

    def content_cipher(self, salt: bytes) -> Cipher:
        """Return the cipher of the file with this salt."""
        return Cipher(self._derive(b"entangle content", salt), "its content")

    def chunk_secret(self, purpose: bytes) -> bytes:
        """Return the key of the chunks' `names`, or the seed of their `cuts`."""
        return self._derive(b"entangle chunk " + purpose, b"")

    def run_cipher(self, salt: bytes) -> Cipher:
        """Return the cipher of the catalog run with this salt."""
        return Cipher(self._derive(b"entangle run", salt), "a part of the catalog")

    def vouch(self, array: int, runs: tuple[Run, ...], salts: Salts, sequence: int) -> bytes:
        """Return the HMAC-SHA-256 of an array's list of encrypted runs, as of the commit that wrote them."""
        import hmac

        vouched = (array, runs, salts, sequence) if sequence else (array, runs, salts)
        return hmac.digest(self._derive(b"entangle commit", b""), encode(vouched), "sha256")

    def vouches_for(self, encryption: Encryption, array: int, runs: tuple[Run, ...]) -> bool:
        """Return whether `vouch` gave a commit's MAC."""
        from hmac import compare_digest

        return compare_digest(encryption.mac, self.vouch(array, runs, encryption.salts, encryption.sequence))

    def wrap(self, passphrase: bytes, array: int) -> WrappedKey:
        """Return this key, encrypted under a passphrase with a new salt."""
        settings = WrappedKey(new_salt(), ARGON2_MEMORY_KIB, ARGON2_PASSES, bytes(_KEY_BYTES + TAG_BYTES))
        cipher = _wrapping_cipher(settings, passphrase)
        return replace(settings, ciphertext=cipher.encrypt(0, self._secret, array.to_bytes(8)))


def _wrapping_cipher(wrapped: WrappedKey, passphrase: bytes) -> Cipher:
    from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

    kdf = Argon2id(
        salt=wrapped.salt,
        length=_KEY_BYTES,
        iterations=wrapped.passes,
        lanes=1,
        memory_cost=wrapped.memory_kib,
    )
    return Cipher(kdf.derive(passphrase), "the key")


def is_weak(wrapped: WrappedKey) -> bool:
    """Return whether a guess at the passphrase costs less than under a new wrapping."""
    return wrapped.memory_kib < ARGON2_MEMORY_KIB or wrapped.passes < ARGON2_PASSES


def unwrap(wrapped: WrappedKey, passphrase: bytes, array: int) -> MasterKey | None:
    """Return an array's master key, or None if the passphrase is wrong."""
    try:
        return MasterKey(
            _wrapping_cipher(wrapped, passphrase).decrypt(0, wrapped.ciphertext, array.to_bytes(8))
        )
    except Altered:
        return None
