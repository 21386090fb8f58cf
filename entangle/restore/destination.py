"""The folder that `get` writes to. Nothing is written outside it, and files appear atomically.

A file is written as a part file and renamed. A small one in an empty folder is written with no name and then
linked, where the system can do that: it changes the folder once instead of three times.
"""

import errno
import os
from contextlib import suppress

from entangle.drives.folder.transfers import flush
from entangle.errors import reason
from entangle.format.records import Entry, Kind
from entangle.names.attributes import read_attributes
from entangle.restore import part_files
from entangle.restore.cursor import identity
from entangle.restore.hard_links import HardLinks, Original
from entangle.restore.selection import Selection
from entangle.restore.set_attributes import AttributeSetter
from entangle.restore.sparse import write_sparse
from entangle.restore.target_folders import Replace, TargetFolders
from entangle.restore.verify import AccessDiffers, Differs, require_equal

_NAMELESS_BYTES = 1 << 20


class Destination:
    """Takes the names of a selection in order, and writes them below `root`."""

    def __init__(self, root: bytes, selection: Selection, replace: Replace) -> None:
        self._selection, self._replace = selection, replace
        self._setter, self._part = AttributeSetter(root), part_files.new_name()
        self._folders = TargetFolders(root, selection, replace, self._setter)
        self._hard_links = HardLinks(root, selection)
        self._open_files: int | None = None
        """The folder through which a nameless file is linked, for as long as that works."""
        if hasattr(os, "O_TMPFILE"):
            with suppress(OSError):
                self._open_files = os.open("/proc/self/fd", os.O_RDONLY)

    def add(self, name: bytes, entry: Entry) -> bool:
        """Make a folder, a file or a link. Return False if an equal file or link was there, and stays."""
        if entry.kind is Kind.FOLDER:
            self._folders.add(name, entry)
            return True
        folder, _, leaf = name.rpartition(b"/")
        where = self._folders.enter(folder)
        is_plain = entry.kind is Kind.FILE and not entry.hard_link
        if is_plain and self._folders.is_empty and self._write_nameless(where, leaf, name, entry):
            return True
        exists = self._folders.claim(leaf)
        try:
            if exists and self._replace is Replace.NOTHING:
                self._require_equal(where, leaf, name, entry)
                return self._join(where, leaf, name, entry)
            entry = self._folders.shielded(name, entry)
            original = self._hard_links.find(name, entry) if entry.hard_link else None
            if original and self._link_to(original, where, leaf, name):
                return True
            if entry.kind is Kind.LINK:
                self._write_link(where, leaf, name, entry)
            else:
                self._write_file(where, leaf, name, entry, exists)
            if entry.hard_link:
                self._hard_links.note(name, entry, os.lstat(leaf, dir_fd=where))
            return True
        except BaseException:
            with suppress(OSError):
                os.unlink(self._part, dir_fd=where)
            raise

    def _require_equal(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> None:
        try:
            require_equal(folder, leaf, entry, self._selection.pieces(name, entry))
        except PermissionError as error:
            raise FileExistsError(
                f"it exists, and it cannot be compared ({reason(error)}); --force replaces it"
            ) from None
        except Differs as error:
            if not (isinstance(error, AccessDiffers) and self._is_best_here(folder, leaf, name, entry)):
                raise FileExistsError(f"it exists, and {error}; --force replaces it") from None

    def _is_best_here(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> bool:
        """Return whether a new file would get the same mode, owner and ACL, as on a disk that has none."""
        existing = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
        try:
            with open(self._create_part(folder), "wb") as trial:
                self._setter.set_on_file(trial.fileno(), name, self._folders.shielded(name, entry))
                new, old = (read_attributes(each, os.fstat(each)) for each in (trial.fileno(), existing))
            return new._replace(mtime_ns=0) == old._replace(mtime_ns=0)
        finally:
            os.close(existing)
            with suppress(OSError):
                os.unlink(self._part, dir_fd=folder)

    def _join(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> bool:
        """Make an equal file a hard link again if it should be one. Return whether that changed it."""
        if not entry.hard_link:
            return False
        status = os.lstat(leaf, dir_fd=folder)
        original = self._hard_links.note(name, self._folders.shielded(name, entry), status)
        return original.identity != identity(status) and self._link_to(original, folder, leaf, name)

    def _create_part(self, folder: int) -> int:
        return os.open(self._part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)

    def _write_nameless(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> bool:
        """Return False if the file must go the other way, which also explains any refusal."""
        if self._open_files is None or (size_bytes := entry.size_bytes) > _NAMELESS_BYTES:
            return False
        entry = self._folders.shielded(name, entry)
        try:
            descriptor = os.open(b".", os.O_WRONLY | os.O_TMPFILE, entry.mode & 0o777 | 0o600, dir_fd=folder)
        except OSError:
            return self._give_up_nameless()
        try:
            write_sparse(descriptor, self._selection.pieces(name, entry), size_bytes)
            self._setter.set_on_file(descriptor, name, entry, self._folders.has_acl)
            try:
                os.link(b"%d" % descriptor, leaf, src_dir_fd=self._open_files, dst_dir_fd=folder)
            except OSError:
                return self._give_up_nameless()
        finally:
            os.close(descriptor)
        return True

    def _give_up_nameless(self) -> bool:
        if self._open_files is not None:
            os.close(self._open_files)
        self._open_files = None
        return False

    def _write_file(self, folder: int, leaf: bytes, name: bytes, entry: Entry, replaces: bool) -> None:
        descriptor = self._create_part(folder)
        try:
            write_sparse(descriptor, self._selection.pieces(name, entry), entry.size_bytes)
            self._setter.set_on_file(descriptor, name, entry, self._folders.has_acl)
            if replaces:
                _flush_if_possible(descriptor)
        finally:
            os.close(descriptor)
        self._rename_part(folder, leaf)

    def _write_link(self, folder: int, leaf: bytes, name: bytes, entry: Entry) -> None:
        try:
            os.symlink(entry.target, self._part, dir_fd=folder)
        except OSError as error:
            if error.errno in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise OSError(error.errno, f"this disk takes no symbolic links ({reason(error)})") from None
            raise
        self._setter.set_on_link(folder, self._part, name, entry)
        self._rename_part(folder, leaf)

    def _link_to(self, original: Original, folder: int, leaf: bytes, name: bytes) -> bool:
        """Make a name a hard link. Return False if it cannot be one."""
        root = self._folders.root
        try:
            os.link(original.name, self._part, src_dir_fd=root, dst_dir_fd=folder, follow_symlinks=False)
        except OSError as error:
            self._setter.warn(f"hard links are restored as copies ({reason(error)})", name)
            return False
        # Something else may have taken the original's path.
        if is_original := identity(os.lstat(self._part, dir_fd=folder)) == original.identity:
            self._rename_part(folder, leaf)
        with suppress(FileNotFoundError):  # Renaming onto another name of the same file leaves both.
            os.unlink(self._part, dir_fd=folder)
        return is_original

    def _rename_part(self, folder: int, leaf: bytes) -> None:
        try:
            os.rename(self._part, leaf, src_dir_fd=folder, dst_dir_fd=folder)
        except OSError as error:
            # FAT and SMB forbid characters such as ? and :, and each driver reports that in its own way.
            refused = error.errno in (errno.EINVAL, errno.EILSEQ, errno.ENOENT)
            if refused and os.access(self._part, os.F_OK, dir_fd=folder, follow_symlinks=False):
                raise OSError(error.errno, f"this disk does not allow the name ({reason(error)})") from None
            raise

    def close(self) -> None:
        """Finish the folders, and warn of the attributes that could not be set."""
        self._give_up_nameless()
        self._folders.close()
        self._setter.warnings.warn()


def _flush_if_possible(descriptor: int) -> None:
    try:
        flush(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
