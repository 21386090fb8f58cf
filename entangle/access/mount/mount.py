"""Check the mount point, load FUSE, and serve until the folder is unmounted."""

import errno
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from entangle.commands import quote_path
from entangle.errors import StoreError, reason
from entangle.ingest.own_files import mount_name
from entangle.results import Result
from entangle.state.home import Home
from entangle.state.keyring import passphrases_withheld
from entangle.text import plain

_INSTALL_FUSE = (
    "Install macFUSE."
    if sys.platform == "darwin"
    else "Install the package fuse3, as with: sudo apt-get install fuse3"
)


class MountResult(Result, frozen=True):
    """A mount that has ended. `lost_files` are the paths in it that were read and could not be decoded."""

    folder: str
    lost_files: tuple[str, ...]


def mount(home: Home, folder: str | os.PathLike[str], on_ready: Callable[[], object] | None) -> MountResult:
    """Serve an array at an empty folder, until that is unmounted or the process is told to stop."""
    from entangle.access.mount.operations import Operations  # Other commands start sooner without these.
    from entangle.access.mount.tree import MountTree

    _check_folder(home, folder)
    fuse, shown = _load_fuse(), plain(os.fspath(folder))
    operations = Operations(MountTree(home), on_ready)
    try:
        with passphrases_withheld():  # libfuse starts fusermount3.
            fuse.FUSE(
                operations,
                os.path.realpath(folder),
                encoding=sys.getfilesystemencoding(),
                foreground=True,
                nothreads=True,  # Reads then come in order, which the read-ahead relies on.
                ro=True,
                attr_timeout=0,
                fsname=mount_name(home.array_id),
                subtype="entangle",
            )
    except RuntimeError:
        if not operations.is_started:  # Once it has started, this is how libfuse reports a signal.
            raise StoreError(
                f"FUSE could not mount {shown}. It needs /dev/fuse, fusermount3 and the right to write to "
                f"the folder; a container also needs the capability SYS_ADMIN. {_INSTALL_FUSE}"
            ) from None
    return MountResult(os.fspath(folder), tuple(sorted(path[1:] for path in operations.lost)))


def _load_fuse() -> Any:
    try:
        import mfusepy
    except ImportError:
        raise StoreError(
            "mount needs the mount extra and FUSE. In Entangle's source folder, run: pip install '.[mount]'\n"
            f"{_INSTALL_FUSE}"
        ) from None
    except (OSError, AttributeError) as error:  # The library is absent, or has a version that it cannot use.
        raise StoreError(f"mount needs FUSE ({error}). {_INSTALL_FUSE}") from None
    return mfusepy


def _check_folder(home: Home, folder: str | os.PathLike[str]) -> None:
    shown, quoted = plain(os.fspath(folder)), quote_path(os.fspath(folder))
    try:
        names = os.listdir(folder)
    except OSError as error:
        advice = {
            errno.ENOENT: f". To make it, run: mkdir -p {quoted}",
            errno.ENOTCONN: f". An earlier mount was killed. Run: fusermount3 -u {quoted}",
        }
        raise StoreError(
            f"cannot mount at {shown}: {reason(error)}{advice.get(error.errno or 0, '')}"
        ) from None
    if names:
        raise StoreError(f"cannot mount at {shown}: it is not empty")
    for own in [home.shown if home.folder else None, *home.addresses.values()]:
        if own is not None and Path(folder).resolve().is_relative_to(Path(own).resolve()):
            raise StoreError(f"cannot mount at {shown}: it is part of the array, which would wait for itself")
