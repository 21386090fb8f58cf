"""Expand the paths of a call, and choose the targets of a copy, by fsspec's rules.

fsspec's own methods take every name with a `[`, `*` or `?` for a pattern, skip folders that they cannot read,
and cannot be told whether to follow links.
"""

import os
from collections.abc import Callable, Iterator
from glob import has_magic
from typing import Any, NamedTuple

from fsspec.implementations.local import LocalFileSystem, trailing_sep
from fsspec.utils import other_paths, stringify_path

from entangle.errors import BadArgument, NotFound

Details = dict[str, Any]
"""What fsspec knows of a name: at least `name` and `type`."""


def as_list(paths: Any) -> list[str]:
    """Return one path or several as a list of strings."""
    return list(map(stringify_path, paths if isinstance(paths, list | tuple | set) else [paths]))


class Transfer(NamedTuple):
    """One name of a copy."""

    source: str
    target: str
    is_folder: bool


class Tree(NamedTuple):
    """A filesystem, with the functions that decide which of its links count as folders."""

    fs: Any
    is_folder: Callable[[str], bool]
    list_folder: Callable[[str], list[Details]]

    def walk(self, top: str, maxdepth: int | None) -> Iterator[Details]:
        """Yield what is below a folder, down to a depth."""
        folders = [(top, 1)] if maxdepth != 0 else []
        while folders:
            folder, depth = folders.pop()
            for child in self.list_folder(folder):
                yield child
                if child["type"] == "directory" and depth != maxdepth:
                    folders.append((child["name"], depth + 1))

    def is_pattern(self, path: str) -> bool:
        """Return whether a path has wildcards, and is not itself a name."""
        return has_magic(path) and not self.fs.lexists(self.fs._strip_protocol(path))

    def expand(self, paths: Any, recursive: bool, maxdepth: int | None) -> dict[str, bool]:
        """Return the paths in order, with patterns and folders expanded, and whether each is a folder."""
        require_depth(maxdepth)
        found = {}
        for path in map(self.fs._strip_protocol, as_list(paths)):
            tops, depth = [path], maxdepth
            if self.is_pattern(path):
                tops, depth = self.fs.glob(path, maxdepth, follow_links=False), maxdepth and maxdepth - 1
            for top in tops:
                if top not in found or maxdepth:
                    found[top] = self.is_folder(top)
                    below = self.walk(top, depth) if recursive and found[top] else ()
                    found |= {each["name"]: each["type"] == "directory" for each in below}
        if not found:
            raise NotFound(f"nothing matches {paths}")
        return dict(sorted(found.items()))

    def transfers(
        self,
        source: Any,
        target: Any,
        is_folder: Callable[[str], bool],
        recursive: bool,
        maxdepth: int | None,
    ) -> list[Transfer]:
        """Return where a copy puts each name. `is_folder` looks at the target's filesystem."""
        if isinstance(source, list) and isinstance(target, list):
            pairs = zip(as_list(source), as_list(target), strict=True)
            return [Transfer(each, to, self.is_folder(each)) for each, to in pairs]
        found, is_one = self.expand(source, recursive, maxdepth), not isinstance(source, list)
        if is_one and (not recursive or maxdepth is not None):
            found = {path: False for path in found if not found[path]}
        if not found:
            return []
        source, target = as_list(source)[0], stringify_path(target)
        is_inside = isinstance(target, str) and (trailing_sep(target) or is_folder(target))
        is_inside = len(found) == 1 if self.is_pattern(source) else is_inside and not trailing_sep(source)
        # `other_paths` cuts a source at its last slash, so one at the top must have one too.
        rooted = ["/" + path.lstrip("/") if path else "" for path in found]
        targets = other_paths(rooted, target, exists=is_inside, flatten=not is_one)
        transfers = [Transfer(path, to, found[path]) for path, to in zip(found, targets, strict=True)]
        copies_top = not (is_inside or self.is_pattern(source) or is_folder(target))
        return _with_folders(transfers, target.rstrip("/"), copies_top) if is_one else transfers


def _with_folders(transfers: list[Transfer], top: str, copies_top: bool) -> list[Transfer]:
    """Add the folders that a copy makes on the way, so that the copy of a private one is private too.

    fsspec leaves folders out under a pattern or a `maxdepth`. With `copies_top`, the target `top` is one too.
    """
    by_target = {each.target.rstrip("/"): each for each in transfers}
    for source, target, _ in transfers:
        while source and target.rstrip("/") != top:
            source, target = source.rpartition("/")[0], target.rstrip("/").rpartition("/")[0]
            if not source or target in by_target or (target == top and not copies_top):
                break
            by_target[target] = Transfer(source, target, True)
    return sorted(by_target.values())


def require_depth(maxdepth: int | None) -> None:
    """Refuse a depth that would find nothing."""
    if maxdepth is not None and maxdepth < 1:
        raise BadArgument(f"maxdepth must be at least 1, not {maxdepth}")


def _list_local(folder: str) -> list[Details]:
    with os.scandir(folder) as entries:
        return [{"name": each.path, "type": "directory" if each.is_dir() else "file"} for each in entries]


def local_tree() -> Tree:
    """Return this machine's files, with all links followed."""
    fs = LocalFileSystem()
    return Tree(fs, fs.isdir, _list_local)
