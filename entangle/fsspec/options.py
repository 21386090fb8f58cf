"""Settle what a filesystem's options mean, before fsspec sees them."""

import os
from functools import partial
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.config import apply_config
from fsspec.utils import tokenize

from entangle.array import Array, Path, home_of
from entangle.errors import BadArgument
from entangle.names.snapshots import find
from entangle.state.commit_history import consistently


class WithFixedOptions(type(AbstractFileSystem)):  # type: ignore[misc]
    """fsspec caches and pickles a filesystem by its options, so they must mean the same later and elsewhere.

    This makes the array's path absolute, and turns a tag, a time or `latest` into a snapshot's id.
    """

    def __call__(cls, array: Path | Array | None = None, **options: Any) -> Any:
        options = apply_config(cls, options if array is None else {"array": array, **options})
        array, at = options.pop("array", None), options.pop("at", None)
        if isinstance(array, Array):
            options["skip_instance_cache"] = True  # fsspec tells options apart by their repr alone.
        elif isinstance(array, str | os.PathLike) and os.fspath(array):
            array = os.path.abspath(os.path.expanduser(array))
        else:
            raise BadArgument(
                f"entangle:// needs the array's folder, as in storage_options={{'array': 'vault'}}, "
                f"not {array!r}"
            )
        fs = super().__call__(array=array, **options)
        if at is not None:
            snapshot = consistently(home_of(fs._array), partial(find, moment=at))
            fs = super().__call__(array=array, at=snapshot.id, **options)
        if isinstance(array, Array):
            fs._fs_token_ = tokenize(fs._fs_token_, id(array))
            if folder := home_of(array).folder:
                fs.storage_options["array"] = folder.address  # An open array may hold a key.
        fs.storage_options.pop("passphrase", None)  # No pickle or JSON holds it.
        return fs
