"""The folder that `get` writes to. Nothing is written outside it, and files appear atomically."""

import errno
import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from entangle.drives.folder.drive import flush
from entangle.errors import reason
from entangle.format.records import Entry, Kind
from entangle.names.attributes import Restorer
from entangle.restore import part_files
from entangle.restore.hard_links import HardLinks
from entangle.restore.sparse import write_sparse
from entangle.restore.target_folders import TargetFolders
from entangle.restore.verify import difference


class Destination:
    """Takes stored names in byte order. The arguments are those of `TargetFolders`."""

    def __init__(
        self,
        root: bytes,
        force: bool,
        own: set[tuple[int, int]],
        stored: Callable[[bytes], Entry | None],
        is_chosen: Callable[[bytes], bool],
    ) -> None:
        self._force = force
        self._restorer, self._hard_links = Restorer(root), HardLinks(root)
        self._folders = TargetFolders(root, force, own, stored, is_chosen, self._restorer)

    def add(self, name: bytes, entry: Entry, chunks: Iterable[memoryview]) -> bool:
        """Make a folder, a file or a link. Return False if an equal file or link was there, and stays."""
        if entry.kind is Kind.FOLDER:
            self._folders.add(name, entry)
            return True
        folder, _, leaf = name.rpartition(b"/")
        where = self._folders.enter(folder)
        replaces = self._folders.claim(leaf)
        if replaces and not self._force:
            try:
                unlike = difference(leaf, entry, chunks, where)
            except PermissionError as error:
                unlike = f"it cannot be compared ({reason(error)})"
            if unlike:
                raise FileExistsError(f"it exists, and {unlike}; --force replaces it")
            self._hard_links.note(name, entry, where)
            return False
        part = part_files.new_name()
        try:
            if entry.kind is Kind.LINK:
                _make_link(entry.target, part, where)
                self._restorer.restore_link(where, part, name, entry.mtime_ns)
            elif not self._hard_links.link(name, entry, part, where):
                descriptor = os.open(part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=where)
                try:
                    write_sparse(descriptor, chunks)
                    self._restorer.restore(descriptor, name, entry.mode, entry.mtime_ns)
                    if replaces:
                        _flush_if_possible(descriptor)
                finally:
                    os.close(descriptor)
            _give_name(part, leaf, where)
        except BaseException:
            with suppress(OSError):
                os.unlink(part, dir_fd=where)
            raise
        self._hard_links.note(name, entry, where)
        return True

    def close(self) -> None:
        """Finish the folders, and warn of the modes and times that could not be set."""
        self._folders.close()
        self._restorer.warn()
        self._hard_links.warn()


def _make_link(target: bytes, leaf: bytes, folder: int) -> None:
    try:
        os.symlink(target, leaf, dir_fd=folder)
    except OSError as error:
        if error.errno in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise OSError(error.errno, f"this disk takes no symbolic links ({reason(error)})") from None
        raise


def _give_name(part: bytes, leaf: bytes, folder: int) -> None:
    try:
        os.rename(part, leaf, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError as error:
        # FAT and SMB forbid characters such as ? and :, and each driver reports that in its own way.
        refused = error.errno in (errno.EINVAL, errno.EILSEQ, errno.ENOENT)
        if refused and os.access(part, os.F_OK, dir_fd=folder, follow_symlinks=False):
            raise OSError(error.errno, f"this disk does not allow the name ({reason(error)})") from None
        raise


def _flush_if_possible(descriptor: int) -> None:
    try:
        flush(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
