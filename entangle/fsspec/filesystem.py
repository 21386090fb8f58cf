"""An array as an fsspec filesystem.

Each call that writes is one commit, unless a transaction gathers it with others.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from glob import has_magic
from typing import Any

from fsspec.callbacks import DEFAULT_CALLBACK

from entangle.access.open_modes import as_text, check_target, open_file
from entangle.array import Array, home_of
from entangle.errors import BadArgument, ReadOnly
from entangle.fsspec.reading import ReadingFileSystem
from entangle.fsspec.transaction import OneCommit
from entangle.ingest import batch
from entangle.ingest.batch import Batch, Step
from entangle.ingest.content import Bytes, Content
from entangle.ingest.source_file import LocalFile
from entangle.names import names
from entangle.state.keyring import Passphrase


class _Call(threading.local):
    """What the outermost call on this thread has gathered so far."""

    steps: list[Step] | None = None
    moves: list[tuple[bytes, bytes]] | None = None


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
        self._allow_degraded = allow_degraded
        self._call, self._committing = _Call(), threading.RLock()

    def open(self, path: Any, mode: str = "rb", *arguments: Any, **options: Any) -> Any:
        if "b" in mode:
            return super().open(path, mode, *arguments, **options)
        text_options = {key: options.pop(key, None) for key in ("encoding", "errors", "newline")}
        return as_text(super().open(path, mode.replace("t", "") + "b", *arguments, **options), **text_options)

    def _open(self, path: str, mode: str = "rb", autocommit: bool = True, **_: Any) -> Any:
        if "r" not in mode:
            self._require_writable()
        if "r" not in mode and not autocommit and not self._intrans:
            raise BadArgument("to put off a commit, write within `with fs.transaction`, not with autocommit")
        file: Any = open_file(self._view(), self._file_name(path), mode, self._write)
        if "r" in mode:
            file.size = file.raw.size_bytes
        return file

    def _require_writable(self) -> None:
        if self._at:
            raise ReadOnly(f"snapshot {self._at} is read-only. To write, leave out the option at")

    def _commit(self, steps: list[Step]) -> None:
        if steps:
            with self._committing:  # Threads queue here faster than they would poll for the drives' locks.
                batch.commit(home_of(self._array), steps, self._allow_degraded)
            self.invalidate_cache()

    @contextmanager
    def _one_commit(self) -> Iterator[list[Step]]:
        """Gather the steps of a call, and of the calls that it makes. If it raises, they are dropped."""
        self._require_writable()
        if self._call.steps is not None:
            yield self._call.steps
            return
        steps = self._call.steps = []
        try:
            yield steps
        finally:
            self._call.steps = None
        if self._intrans:
            self.transaction.steps.extend(steps)
        else:
            self._commit(steps)

    def _change(self, step: Step) -> None:
        with self._one_commit() as steps:
            steps.append(step)

    def _write(self, name: bytes, data: Content, how: str) -> None:
        kept = self.transaction.spool.keep(data) if self._intrans else data
        self._change(partial(Batch.write, name=name, content=kept, how=how))

    def _write_whole(self, path: Any, data: Content, mode: str) -> None:
        if mode not in ("overwrite", "create"):
            raise BadArgument(f"mode is 'overwrite' or 'create', not {mode!r}")
        name, how = self._file_name(path), "x" if mode == "create" else "w"
        if how == "x" and not self._intrans:
            check_target(self._view(), name, how)
        self._write(name, data, how)

    def pipe_file(self, path: Any, value: Any, mode: str = "overwrite", **_: Any) -> None:
        data = value if isinstance(value, bytes) else memoryview(value).tobytes()
        self._write_whole(path, Bytes(data), mode)

    def put_file(
        self, lpath: Any, rpath: Any, callback: Any = DEFAULT_CALLBACK, mode: str = "overwrite", **_: Any
    ) -> None:
        if not os.path.isdir(lpath):
            data = LocalFile(os.fspath(lpath), callback.relative_update)
            callback.set_size(data.size_bytes)
            self._write_whole(rpath, data, mode)
        elif name := self._name(rpath):
            self._change(partial(Batch.make_folder, name=name))

    def pipe(self, *arguments: Any, **options: Any) -> None:
        with self._one_commit():
            super().pipe(*arguments, **options)

    def put(self, *arguments: Any, **options: Any) -> None:
        with self._one_commit():
            super().put(*arguments, **options)

    def copy(self, *arguments: Any, **options: Any) -> None:
        with self._one_commit(), self._rooted_sources():
            super().copy(*arguments, **options)

    def cp_file(self, path1: Any, path2: Any, **_: Any) -> None:
        source, target = self._name(path1), self._name(path2)
        if self._call.moves is None:
            self._change(partial(Batch.copy, source=source, target=target))
        else:
            self._call.moves.append((source, target))

    def mv(
        self, path1: Any, path2: Any, recursive: bool = False, maxdepth: int | None = None, **_: Any
    ) -> None:
        """Rename, with the targets that `copy` would choose. No bytes are copied."""
        if not isinstance(path1, list):
            if self._strip_protocol(path1) == self._strip_protocol(path2):
                return
            recursive = recursive or self.isdir(path1)
        pairs = self._call.moves = []
        try:
            self.copy(path1, path2, recursive=recursive, maxdepth=maxdepth, on_error="raise")
        finally:
            self._call.moves = None
        self._change(partial(Batch.move, pairs=pairs))

    def mkdir(self, path: Any, create_parents: bool = True, **_: Any) -> None:
        if not create_parents and not self._intrans:
            self.info(self._parent(path))
        self.makedirs(path)

    def makedirs(self, path: Any, exist_ok: bool = False) -> None:
        name, found = self._name(path), self._type(path)
        if found and not (exist_ok and found == "directory"):
            raise batch.already_exists(name or b"/")
        if name and (not found or self._intrans):  # The transaction may have removed it.
            self._change(partial(Batch.make_folder, name=name))

    def rm_file(self, path: Any) -> None:
        self._change(partial(Batch.remove, name=self._file_name(path)))

    def rmdir(self, path: Any) -> None:
        if self._type(path) in ("file", "link"):
            raise NotADirectoryError(f"{names.shown(self._name(path))} is not a folder")
        self.rm_file(path)

    def rm(self, path: Any, recursive: bool = False, maxdepth: int | None = None) -> None:
        chosen = set()
        for each in self._strip_protocol(list(path) if isinstance(path, list | tuple | set) else [path]):
            if maxdepth is not None or (has_magic(each) and not self.exists(each)):
                chosen.update(self.expand_path(each, recursive and maxdepth is not None, maxdepth))
            else:
                chosen.add(each)
        whole = recursive and maxdepth is None
        stored = set(map(self._file_name, chosen))
        with self._one_commit() as steps:
            for name in sorted(stored, reverse=True):
                if not (whole and stored.intersection(names.parents(name))):
                    steps.append(partial(Batch.remove, name=name, recursive=whole))
