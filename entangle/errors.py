"""The errors of the store. Each message says what is wrong, where, and what to do next."""

from errno import EEXIST, EISDIR, ENOENT, EROFS


class StoreError(Exception):
    """The operation failed or was refused."""


class BadArgument(StoreError, ValueError):
    """An argument could never be right, whatever the array holds."""


class NotFound(StoreError, FileNotFoundError):
    """Nothing is stored under the name asked for."""

    errno = ENOENT


class AlreadyExists(StoreError, FileExistsError):
    """A name that must be new is stored already."""

    errno = EEXIST


class IsAFolder(StoreError, IsADirectoryError):
    """The name is that of a folder, where a file is needed."""

    errno = EISDIR


class ReadOnly(StoreError, PermissionError):
    """A snapshot cannot be changed."""

    errno = EROFS


class Locked(StoreError):
    """The array is encrypted, and no passphrase was given, or none could be read."""


class WrongPassphrase(StoreError):
    """The passphrase that was given does not open the array."""


class ArrayFull(StoreError):
    """The drives have no room for the write."""


class DataLost(StoreError):
    """Too many blocks are gone to decode the bytes asked for."""


class OutOfReach(DataLost):
    """The bytes cannot be decoded just now, but drives that could not be read may still hold them."""


def reason(error: OSError) -> str:
    """Return the system's words for an error, without its number and path."""
    return error.strerror or str(error)
