"""The answers to the kernel's calls, under the names that mfusepy gives them. One thread makes all calls.

The kernel keeps one size and one page cache for a path, whoever has it open. So that it never mixes two
versions of a file:

- a path keeps its version until the last program has closed it;
- the kernel drops a file's pages when it is opened, which is its default, and caches no attributes;
- a read is answered whole or with an error, since a short one would be taken for the end of the file.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import count
from typing import Any

from entangle.access.mount.tree import FolderListing, MountTree, Node
from entangle.errors import DataLost, StoreError
from entangle.format.records import Kind, Owner
from entangle.io.view import View
from entangle.names.attributes import safe_mode
from entangle.names.names import MAX_PART_BYTES
from entangle.state.array_state import log
from entangle.text import plain

_TYPES = {Kind.FILE: stat.S_IFREG, Kind.FOLDER: stat.S_IFDIR, Kind.LINK: stat.S_IFLNK}
_READ_BYTES = 128 << 10
_BLOCK_BYTES = 4096
# From fuse_common.h. The first asks for a file's attributes before every read. The others make a listing
# carry attributes, which mfusepy does not fill in.
_AUTO_INVAL_DATA, _READDIRPLUS, _READDIRPLUS_AUTO = 1 << 12, 1 << 13, 1 << 14


class _Absent(Exception):
    """Nothing is at the path. A drive's own `FileNotFoundError` must not be taken to mean that."""


def _with_errno(call: Callable[..., Any]) -> Callable[..., Any]:
    """Turn every failure of the store into an I/O error, and log its reason."""

    @wraps(call)
    def answer(self: "Operations", path: str, *arguments: Any) -> Any:
        try:
            return call(self, path, *arguments)
        except _Absent:
            raise OSError(errno.ENOENT, path) from None
        except (StoreError, OSError) as error:
            if path not in self.failed:
                self.failed.add(path)
                log.warning(f"cannot read {plain(path[1:])}: {error}")
            raise OSError(errno.EIO, path) from None

    return answer


@dataclass
class _OpenFile:
    node: Node
    view: View
    size_bytes: int
    handles: int = 0


class Operations:
    """A read-only filesystem. The paths in `failed` gave an I/O error; those in `lost`, for lost bytes."""

    use_ns = True

    def __init__(self, tree: MountTree, on_ready: Callable[[], object] | None) -> None:
        self._tree, self._on_ready = tree, on_ready
        self._files: dict[str, _OpenFile] = {}
        self._listings: dict[int, FolderListing] = {}
        self._listing_numbers = count(1)
        self._last_view: View | None = None
        self._owner = Owner(os.geteuid(), os.getegid())
        self.is_started = False
        self.failed: set[str] = set()
        self.lost: set[str] = set()

    def init_with_config(self, connection: Any, config: Any) -> None:
        connection.want &= ~(_AUTO_INVAL_DATA | _READDIRPLUS | _READDIRPLUS_AUTO)
        self.is_started = True
        if self._on_ready is not None:
            self._on_ready()

    def _node(self, path: str) -> Node:
        if (node := self._files[path].node if path in self._files else self._tree.node(path)) is None:
            raise _Absent
        return node

    @_with_errno
    def getattr(self, path: str, handle: int | None) -> dict[str, int]:
        entry = self._node(path).entry
        return {
            "st_mode": _TYPES[entry.kind] | safe_mode(entry, self._owner),  # A copy takes it over.
            "st_nlink": 1,  # For a folder, this tells `find` that the number of subfolders is unknown.
            "st_size": len(entry.target) if entry.kind is Kind.LINK else entry.size_bytes,
            "st_blocks": -(-entry.data_bytes // 512),
            "st_blksize": _READ_BYTES,
            **dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), entry.mtime_ns),
            "st_uid": self._owner.uid,
            "st_gid": self._owner.gid,
        }

    @_with_errno
    def statfs(self, path: str) -> dict[str, int]:
        used_bytes, free_bytes = self._tree.usage()
        free_blocks = free_bytes // _BLOCK_BYTES
        return {
            **dict.fromkeys(("f_bsize", "f_frsize"), _BLOCK_BYTES),
            "f_blocks": -(-used_bytes // _BLOCK_BYTES) + free_blocks,
            **dict.fromkeys(("f_bfree", "f_bavail"), free_blocks),
            "f_namemax": MAX_PART_BYTES,
        }

    @_with_errno
    def readlink(self, path: str) -> str:
        if (entry := self._node(path).entry).kind is not Kind.LINK:
            raise _Absent
        return os.fsdecode(entry.target)

    @_with_errno
    def opendir(self, path: str) -> int:
        if (node := self._node(path)).entry.kind is not Kind.FOLDER:
            raise _Absent
        children, loss = self._tree.listing(path, node)
        handle = next(self._listing_numbers)
        self._listings[handle] = FolderListing([(".", Kind.FOLDER), ("..", Kind.FOLDER), *children], loss)
        return handle

    @_with_errno
    def readdir_with_offset(self, path: str, offset: int, handle: int) -> Iterator[tuple[str, int, int]]:
        """Give the names that are known. If some are lost, fail after the last of the others."""
        children, loss = self._listings[handle]
        if loss is not None and offset >= len(children):
            raise loss
        return ((children[at][0], _TYPES[children[at][1]], at + 1) for at in range(offset, len(children)))

    def releasedir(self, path: str, handle: int) -> None:
        del self._listings[handle]

    @_with_errno
    def open(self, path: str, flags: int) -> int:
        if path not in self._files:
            if (node := self._node(path)).entry.kind is not Kind.FILE:
                raise _Absent
            view, self._last_view = self._tree.view(node.snapshot, self._last_view), None
            self._files[path] = _OpenFile(node, view, node.entry.size_bytes)
        self._files[path].handles += 1
        return 0

    @_with_errno
    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        file = self._files[path]
        if offset >= (end := min(offset + size, file.size_bytes)):
            return b""
        try:
            return b"".join(map(bytes, file.view.chunks(file.node.name, file.node.entry, offset, end)))
        except DataLost:
            self.lost.add(path)
            raise

    @_with_errno
    def release(self, path: str, handle: int) -> None:
        file = self._files[path]
        file.handles -= 1
        if file.handles:
            return
        del self._files[path]
        if self._last_view is not None:
            self._last_view.close()
        self._last_view = file.view
        file.view.state.damage.save()
        file.view.warn_once()

    def destroy(self, path: str) -> None:
        for view in [self._last_view, *(file.view for file in self._files.values())]:
            if view is not None:
                view.close()
                view.state.damage.save()
