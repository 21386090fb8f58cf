"""Drives: flat sets of named objects. All of the store's I/O goes through this interface."""

import os
from typing import NoReturn

from entangle.drives.base import Drive
from entangle.drives.folder.drive import FolderDrive
from entangle.errors import BadArgument, StoreError

Place = str | os.PathLike[str] | Drive
"""A drive, or its path or URL."""


class UnreachableDrive(Drive):
    """A placeholder for a drive that cannot be reached. Every call fails with the reason."""

    in_memory = True

    def __init__(self, address: str, why: str) -> None:
        self.address, self._why = address, why

    def _fail(self, *arguments: object, **options: object) -> NoReturn:
        raise ConnectionError(self._why)

    create = read = exists = list = delete = sync = lock = prepare = _fail


def drive_at(place: Place) -> Drive:
    """Return the drive at a path or URL, touching nothing."""
    if isinstance(place, Drive):
        return place
    address = os.fspath(place)
    scheme, is_url, _ = address.partition("://")
    if not address:
        raise BadArgument("a drive's path is empty")
    if not is_url:
        return FolderDrive(address)
    if scheme.lower() == "memory":
        return UnreachableDrive(address, "it was in the memory of the program that made it")
    if scheme.lower() != "s3":
        raise BadArgument(f"a drive is a folder or an s3://bucket/prefix URL, not a {scheme}:// one")
    try:
        from entangle.drives.s3.drive import S3Drive
    except ModuleNotFoundError as error:
        raise StoreError(
            f"S3 drives need the s3 extra ({error}). In Entangle's source folder, run: pip install '.[s3]'"
        ) from None
    return S3Drive(address)
