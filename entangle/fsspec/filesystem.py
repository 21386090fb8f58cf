"""An array as an fsspec filesystem.

Each call that writes is one commit, unless a transaction gathers it with others.
"""

import os
import threading
from functools import partial
from typing import Any

from fsspec.callbacks import DEFAULT_CALLBACK
from fsspec.compression import compr
from fsspec.core import get_compression
from fsspec.implementations.local import make_path_posix

from entangle.access.open_modes import as_text, check_mode, check_target, new_file
from entangle.access.stored_file import StoredFile
from entangle.array import Array
from entangle.errors import BadArgument, NotFound, ReadOnly
from entangle.fsspec.files import CompressingFile, FileForReading
from entangle.fsspec.links import BrokenLink, resolve, resolve_folder_of
from entangle.fsspec.paths import Transfer, as_list, local_tree
from entangle.fsspec.reading import ReadingFileSystem
from entangle.fsspec.transaction import OneCommit, transaction_of_context
from entangle.ingest import batch
from entangle.ingest.batch import Batch, Step
from entangle.ingest.content import Bytes, Content
from entangle.ingest.source_file import LocalFile
from entangle.io.view import View
from entangle.names import names
from entangle.names.attributes import read_attributes
from entangle.state.keyring import Passphrase

_HOW = {"overwrite": "w", "create": "x"}


class EntangleFileSystem(ReadingFileSystem):
    """The files of the `array` in this folder or, read-only, those of its snapshot `at`.

    Without a `passphrase`, an encrypted array takes the environment's, which is never pickled.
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

    def _change(self, *steps: Step) -> None:
        if transaction := self._joined():
            transaction.add(self._committed_view(), steps)
        else:
            self._commit(steps)

    def _commit(self, steps: tuple[Step, ...]) -> None:
        if steps:
            with self._committing:  # Threads queue here faster than they would poll for the drives' locks.
                batch.commit(self._home, steps, self._allow_degraded)
            self.invalidate_cache()

    def _target(self, view: View, path: Any) -> bytes:
        """Return the name that a write goes to: through a link, or in its place if it is broken."""
        try:
            return self._file_name(view, path)
        except BrokenLink:
            return resolve_folder_of(view, self._name(path))

    def _write_step(self, name: bytes, content: Content, how: str) -> Step:
        if transaction := self._joined():
            content = transaction.keep(content)
        return partial(Batch.write, name=name, content=content, how=how)

    def _write_whole_step(self, view: View, path: Any, content: Content, mode: str) -> Step:
        if mode not in _HOW:
            raise BadArgument(f"mode is 'overwrite' or 'create', not {mode!r}")
        name = self._target(view, path)
        check_target(view, name, _HOW[mode])
        return self._write_step(name, content, _HOW[mode])

    def open(
        self,
        path: Any,
        mode: str = "rb",
        block_size: int | None = None,
        cache_options: Any = None,
        compression: str | None = None,
        **options: Any,
    ) -> Any:
        text_options = {key: options.get(key) for key in ("encoding", "errors", "newline")}
        how, compress = check_mode(mode), compr[get_compression(self._strip_protocol(path), compression)]
        file = self._open(path, how + "b", **options)
        if compress is not compr[None]:
            file = compress(file, mode=how) if how == "r" else CompressingFile(compress, file)
        if how != "r" and (transaction := self._joined()):
            transaction.files.append(file)
        return file if "b" in mode else as_text(file, **text_options)

    def _open(self, path: Any, mode: str = "rb", autocommit: bool = True, **_: Any) -> Any:
        if (how := check_mode(mode)) == "r":
            view = self._view()
            return FileForReading(
                self, self._strip_protocol(path), StoredFile(view, self._file_name(view, path))
            )
        view = self._view_for_change()
        if not autocommit and not self._joined():
            raise BadArgument("to put off a commit, write within `with fs.transaction`, not with autocommit")
        transaction = self._joined()

        def store(name: bytes, content: Content, how: str) -> None:
            if transaction:  # Another thread may close the file.
                step = partial(Batch.write, name=name, content=transaction.keep(content), how=how)
                transaction.add(self._committed_view(), [step])
            else:
                self._change(self._write_step(name, content, how))

        file: Any = new_file(view, self._target(view, path), how, store)
        file.fs, file.path = self, self._strip_protocol(path)
        return file

    def pipe(self, path: Any, value: Any = None, mode: str = "overwrite", **_: Any) -> None:
        view, values = self._view_for_change(), path if isinstance(path, dict) else {path: value}
        self._change(*(self._write_whole_step(view, each, Bytes(values[each]), mode) for each in values))

    def pipe_file(self, path: Any, value: Any, mode: str = "overwrite", **_: Any) -> None:
        self.pipe(path, value, mode)

    def _put_step(self, view: View, transfer: Transfer, callback: Any, mode: str) -> Step:
        if transfer.is_folder:
            source = os.fsencode(transfer.source)
            name, attributes = (
                resolve(view, self._name(transfer.target)),
                read_attributes(source, os.stat(source)),
            )
            return partial(Batch.make_folder, name=name, attributes=attributes)
        content = LocalFile(transfer.source, callback.relative_update)
        callback.set_size(content.size_bytes)
        return self._write_whole_step(view, transfer.target, content, mode)

    def put_file(
        self, lpath: Any, rpath: Any, callback: Any = DEFAULT_CALLBACK, mode: str = "overwrite", **_: Any
    ) -> None:
        transfer = Transfer(os.fspath(lpath), rpath, os.path.isdir(lpath))
        self._change(self._put_step(self._view_for_change(), transfer, callback, mode))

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
                target = (resolve if each.is_folder else resolve_folder_of)(view, self._name(each.target))
                steps.append(partial(Batch.copy, source=self._source(view, each, recursive), target=target))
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
        pairs = [
            (resolve_folder_of(view, self._name(source)), resolve_folder_of(view, self._name(target)))
            for source, target, _ in tree.transfers(
                path1, path2, self._tree(view).is_folder, recursive, maxdepth
            )
        ]
        self._change(partial(Batch.move, pairs=pairs))

    def mkdir(self, path: Any, create_parents: bool = True, **_: Any) -> None:
        if not create_parents:
            self.info(self._parent(path))
        self.makedirs(path)

    def makedirs(self, path: Any, exist_ok: bool = False) -> None:
        view = self._view_for_change()
        if (found := self._type(view, path)) is None:
            self._change(partial(Batch.make_folder, name=resolve(view, self._name(path))))
        elif not (exist_ok and found == "directory"):
            raise batch.already_exists(self._name(path) or b"/")

    def rm_file(self, path: Any) -> None:
        self._remove(self._view_for_change(), [path], recursive=False)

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
            is_name = recursive and "*" not in each and "?" not in each
            if is_name and not self._type(view, each):
                raise NotFound(f"nothing is stored as {names.shown(self._name(each))}")
            paths += tree.expand(each, recursive and maxdepth is not None, maxdepth)
        self._remove(view, paths, recursive and maxdepth is None)

    def _remove(self, view: View, paths: list[str], recursive: bool) -> None:
        chosen = {resolve_folder_of(view, self._name(path)) for path in paths}
        if b"" in chosen and any(view.entries()):  # zarr would take an `OSError` for success.
            raise BadArgument(
                "the array's top folder cannot be removed or overwritten. Use a folder in it, such as "
                "entangle://data. To remove every file, remove the pattern *"
            )
        tops = (
            name for name in chosen if name and not (recursive and chosen.intersection(names.parents(name)))
        )
        self._change(*(partial(Batch.remove, name=name, recursive=recursive) for name in sorted(tops)[::-1]))
