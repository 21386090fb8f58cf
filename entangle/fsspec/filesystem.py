"""An array as an fsspec filesystem.

Each call that writes is one commit, unless a transaction gathers it with others.
"""

import inspect
import os
import sys
import threading
from functools import cache, partial
from pathlib import Path
from types import FrameType
from typing import Any

from fsspec.callbacks import DEFAULT_CALLBACK
from fsspec.compression import compr
from fsspec.core import get_compression
from fsspec.implementations.local import make_path_posix

from entangle.access.new_file import NewFile
from entangle.access.open_modes import Store, as_text, check_mode, check_target, new_file
from entangle.access.stored_file import StoredFile
from entangle.array import Array
from entangle.errors import BadArgument, ReadOnly, StoreError
from entangle.fsspec.links import BrokenLink
from entangle.fsspec.open_file import FileForReading
from entangle.fsspec.paths import Transfer, as_list, local_tree
from entangle.fsspec.reading import ReadingFileSystem
from entangle.fsspec.transaction import OneCommit, transaction_of_context
from entangle.ingest import batch
from entangle.ingest.batch import Batch, BatchStep
from entangle.ingest.content import Bytes, Content
from entangle.ingest.own_files import own_folder_test
from entangle.ingest.source_file import LocalFile
from entangle.io.view import View
from entangle.names import names
from entangle.names.attributes import read_attributes
from entangle.state.array_state import log
from entangle.state.keyring import Passphrase
from entangle.text import plain

_HOW = {"overwrite": "w", "create": "x"}


def _write_step(name: bytes, content: Content, how: str, transaction: OneCommit | None) -> BatchStep:
    kept = transaction.keep(content) if transaction else content
    return partial(Batch.write, name=name, content=kept, how=how)


def _compress(compressor: Any, store: Store, name: bytes, content: Content, how: str) -> None:
    """Compress a file once it is closed. A compressor around it would neither close it nor pass errors on."""
    read_into, room = content.reader(), memoryview(bytearray(1 << 20))
    with NewFile(name, how, partial(store, name)) as file, compressor(file, mode="w") as compressing:
        while size_bytes := read_into(room):
            compressing.write(room[:size_bytes])


def _refuse_own_files(view: View, transfers: list[Transfer]) -> None:
    is_own_folder = own_folder_test(view.state)
    is_own = cache(lambda path: is_own_folder(os.fsencode(path), os.stat(path)))
    for each in transfers:
        real = Path(each.source).resolve(strict=True)
        if any(map(is_own, (real, *real.parents))):
            raise StoreError(f"cannot store {plain(each.source)}: it is part of the array itself")


def _is_cache_of_failed_writer(caller: FrameType) -> bool:
    """Return whether one of fsspec's caches uploads a file that is closed on the way out of an error.

    A cache does not say when it opens a file. So this looks at what the frame that handles the error has
    called: a `close`, or an `__exit__` that was given the error. Anything else is a write of its own.
    """
    error = sys.exception()
    if not (error and error.__traceback__) or caller.f_globals["__name__"] != "fsspec.implementations.cached":
        return False
    while caller.f_back and caller.f_back is not error.__traceback__.tb_frame:
        caller = caller.f_back
    named, rest, _, values = inspect.getargvalues(caller)
    arguments = [*map(values.get, named), *values.get(rest or "", ())]
    name = caller.f_code.co_name
    return name == "close" or (name == "__exit__" and any(each is error for each in arguments))


class EntangleFileSystem(ReadingFileSystem):
    """The files of the `array` in this folder or, read-only, those of its snapshot `at`.

    Without a `passphrase`, an encrypted array takes the environment's. Neither is ever pickled.
    """

    protocol = "entangle"
    transaction_type = OneCommit

    def __init__(
        self,
        array: str | Array,
        at: str | None = None,
        passphrase: Passphrase | None = None,
        allow_degraded: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(array, at, passphrase, **options)
        self._allow_degraded, self._committing = allow_degraded, threading.RLock()

    def start_transaction(self) -> Any:
        self.transaction.start()
        return self.transaction

    def _joined(self) -> OneCommit | None:
        """Return the transaction that a call is part of, if any."""
        if self._at:
            return None
        return self._transaction if self._intrans else transaction_of_context(self._home)

    def _view(self) -> View:
        view, transaction = self._committed_view(), self._joined()
        return transaction.applied_to(view) if transaction else view

    def _view_for_change(self) -> View:
        if self._at:
            raise ReadOnly(f"snapshot {self._at} is read-only. To write, leave out the option at")
        return self._view()

    def _change(self, *steps: BatchStep, transaction: OneCommit | None = None) -> None:
        if transaction := transaction or self._joined():
            transaction.add(self._committed_view(), steps)
        else:
            self._commit(steps)

    def _commit(self, steps: tuple[BatchStep, ...]) -> None:
        if steps:
            with self._committing:  # Threads queue here faster than they would poll for the drives' locks.
                batch.commit(self._home, steps, self._allow_degraded)
            self.invalidate_cache()

    def _target(self, view: View, path: Any) -> bytes:
        """Return the name that a write goes to: through a link, or in its place if it is broken."""
        try:
            return self._file_name(view, path)
        except BrokenLink:
            return self._stored_name(view, path)

    def _write_whole_step(self, view: View, path: Any, content: Content, mode: str) -> BatchStep:
        if mode not in _HOW:
            raise BadArgument(f"mode is 'overwrite' or 'create', not {mode!r}")
        name = self._target(view, path)
        check_target(view, name, _HOW[mode])
        return _write_step(name, content, _HOW[mode], self._joined())

    def open(
        self,
        path: Any,
        mode: str = "rb",
        block_size: Any = None,
        cache_options: Any = None,
        compression: Any = None,
        **options: Any,
    ) -> Any:
        how, path = check_mode(mode), self._strip_protocol(path)
        compress = compr[compression] if (compression := get_compression(path, compression)) else None
        if how == "r":
            view = self._view()
            file: Any = FileForReading(self, path, StoredFile(view, self._file_name(view, path)))
            file = compress(file, mode=how) if compress else file
        elif options.get("autocommit", True) or self._joined():
            file = self._new_file(path, how, compress)
        else:
            raise BadArgument("to put off a commit, write within `with fs.transaction`, not with autocommit")
        return file if "b" in mode else as_text(file, *map(options.get, ("encoding", "errors", "newline")))

    _open = open

    def _new_file(self, path: str, how: str, compress: Any) -> Any:
        view, transaction = self._view_for_change(), self._joined()  # Another thread may close the file.

        def store(name: bytes, content: Content, how: str) -> None:
            joined = transaction or self._joined()
            self._change(_write_step(name, content, how, joined), transaction=joined)

        file: Any = new_file(
            view, self._target(view, path), how, partial(_compress, compress, store) if compress else store
        )
        file.fs, file.path = self, path
        if transaction:
            transaction.files.append(file)
        return file

    def pipe(self, path: Any, value: Any = None, mode: str = "overwrite", **_: Any) -> None:
        view, values = self._view_for_change(), path if isinstance(path, dict) else {path: value}
        self._change(*(self._write_whole_step(view, each, Bytes(values[each]), mode) for each in values))

    def pipe_file(self, path: Any, value: Any, mode: str = "overwrite", **_: Any) -> None:
        self.pipe(path, value, mode)

    def _put_step(self, view: View, transfer: Transfer, callback: Any, mode: str) -> BatchStep:
        if transfer.is_folder:
            source = os.fsencode(transfer.source)
            name = self._stored_name(view, transfer.target, follow=True)
            return partial(Batch.make_folder, name=name, attributes=read_attributes(source, os.stat(source)))
        content = LocalFile(transfer.source, callback.relative_update)
        callback.set_size(content.size_bytes)
        return self._write_whole_step(view, transfer.target, content, mode)

    def put_file(
        self, lpath: Any, rpath: Any, callback: Any = DEFAULT_CALLBACK, mode: str = "overwrite", **_: Any
    ) -> None:
        transfer = Transfer(os.fspath(lpath), rpath, os.path.isdir(lpath))
        view = self._view_for_change()
        _refuse_own_files(view, [transfer])
        self._change(self._put_step(view, transfer, callback, mode))

    def put(
        self,
        lpath: Any,
        rpath: Any,
        recursive: bool = False,
        callback: Any = DEFAULT_CALLBACK,
        maxdepth: int | None = None,
        mode: str = "overwrite",
        **_: Any,
    ) -> None:
        view, lpath = self._view_for_change(), lpath if isinstance(lpath, list) else make_path_posix(lpath)
        transfers = local_tree().transfers(lpath, rpath, self._tree(view).is_folder, recursive, maxdepth)
        _refuse_own_files(view, transfers)
        if _is_cache_of_failed_writer(sys._getframe(1)):
            for source, target, _is_folder in transfers:
                log.warning(f"{plain(target)} was not stored, as it was closed during {sys.exception()!r}")
                os.remove(source)  # The cache would otherwise serve it.
            return
        callback.set_size(len(transfers))
        self._change(*(self._put_step(view, each, DEFAULT_CALLBACK, mode) for each in transfers))
        callback.absolute_update(len(transfers))

    def copy(
        self,
        path1: Any,
        path2: Any,
        recursive: bool = False,
        maxdepth: int | None = None,
        on_error: str | None = None,
        **_: Any,
    ) -> None:
        view = self._view_for_change()
        tree, steps = self._tree(view, follow_below=False), []
        for each in tree.transfers(path1, path2, tree.is_folder, recursive, maxdepth):
            if on_error != "ignore" or self._type(view, each.source):
                target = self._stored_name(view, each.target, follow=each.is_folder)
                source = self._stored_name(view, each.source, follow=each.is_folder or not recursive)
                steps.append(partial(Batch.copy, source=source, target=target))
        self._change(*steps)

    def cp_file(self, path1: Any, path2: Any, **_: Any) -> None:
        self.copy([path1], [path2])

    def mv(
        self, path1: Any, path2: Any, recursive: bool = False, maxdepth: int | None = None, **_: Any
    ) -> None:
        """Rename, with the targets that `copy` would choose. No bytes are copied."""
        view = self._view_for_change()
        tree = self._tree(view, follow_given=False, follow_below=False)
        if not isinstance(path1, list):
            if self._strip_protocol(path1) == self._strip_protocol(path2):
                return
            recursive = recursive or tree.is_folder(path1)
        moves = tree.transfers(path1, path2, self._tree(view).is_folder, recursive, maxdepth)
        pairs = [
            (self._stored_name(view, each.source), self._stored_name(view, each.target)) for each in moves
        ]
        self._change(partial(Batch.move, pairs=pairs))

    def mkdir(self, path: Any, create_parents: bool = True, **_: Any) -> None:
        if not create_parents:
            self.info(self._parent(path))
        self.makedirs(path)

    def makedirs(self, path: Any, exist_ok: bool = False) -> None:
        view = self._view_for_change()
        if (found := self._type(view, path)) is None:
            self._change(partial(Batch.make_folder, name=self._stored_name(view, path, follow=True)))
        elif not (exist_ok and found == "directory"):
            raise batch.already_exists(self._name(path) or b"/")

    def rm_file(self, path: Any) -> None:
        view = self._view_for_change()
        self._remove(view, [self._info(view, path, follow_links=False)["name"]], recursive=False)

    def rmdir(self, path: Any) -> None:
        if self._type(self._view(), path, follow_links=False) == "file":
            raise NotADirectoryError(f"{names.shown(self._name(path))} is not a folder")
        self.rm_file(path)

    def rm(self, path: Any, recursive: bool = False, maxdepth: int | None = None) -> None:
        view = self._view_for_change()
        paths: list[str] = []
        tree = self._tree(view, follow_given=False, follow_below=False)
        for each in as_list(path):
            # To start `run[1]` afresh, zarr removes it whether it is there or not. That must spare `run1`.
            if not tree.is_pattern(each) or (recursive and "*" not in each and "?" not in each):
                self._info(view, each, follow_links=False)
            paths += tree.expand(each, recursive and maxdepth is not None, maxdepth)
        self._remove(view, paths, recursive and maxdepth is None)

    def _remove(self, view: View, paths: list[str], recursive: bool) -> None:
        chosen = {self._stored_name(view, path) for path in paths}
        if b"" in chosen and any(view.entries()):  # zarr would take an `OSError` for success.
            raise BadArgument(
                "the array's top folder cannot be removed or overwritten. Use a folder in it, such as "
                "entangle://data. To remove every file, remove the pattern *"
            )
        tops = [name for name in chosen if name and (not recursive or chosen.isdisjoint(names.parents(name)))]
        self._change(*(partial(Batch.remove, name=name, recursive=recursive) for name in sorted(tops)[::-1]))
