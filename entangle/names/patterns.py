"""The patterns of `--exclude` and `--glob`."""

import fnmatch
import os
import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from entangle.state.array_state import log
from entangle.text import plain


def _anchored(glob: str) -> Callable[[str], bool]:
    """Return a test of whole paths, in which only `**` reaches across a slash."""
    match, depth = re.compile(fnmatch.translate(glob)).match, glob.count("/")
    return lambda path: ("**" in glob or path.count("/") == depth) and match(path) is not None


def _tail(globs: Iterable[str]) -> re.Pattern[str]:
    """Return an expression for a whole name, or any tail of it that starts after a slash."""
    either = "|".join(fnmatch.translate(glob.removeprefix("./").rstrip("/")) for glob in globs)
    return re.compile(f"(?s:.*/)?(?:{either})")


def name_matcher(glob: str) -> Callable[[str], bool]:
    """Return a test of stored names, by the rules of `Excludes`. `**/` may also stand for no folder."""
    globs = {glob, glob.replace("**/", "")}
    if glob.startswith("/"):
        tests = [_anchored(each) for each in globs]
        return lambda name: any(test(f"/{name}") for test in tests)
    match = _tail(globs).match
    return lambda name: match(name) is not None


class Excludes:
    """Says which sources are left out, and remembers the patterns that have not matched.

    A pattern with a leading slash must match a whole stored name, or a source's absolute path. Any other
    may match a tail of the stored name.
    """

    def __init__(self, patterns: str | Iterable[str]) -> None:
        globs = [patterns] if isinstance(patterns, str) else list(patterns)
        self._unmatched = dict.fromkeys(globs)
        self._tails = {glob: _tail([glob]) for glob in globs if not glob.startswith("/")}
        self._any_tail = _tail(self._tails) if self._tails else None
        self._real_folder = lru_cache(maxsize=64)(os.path.realpath)
        # A shell's $PWD and ~ may lead through links, so paths are also compared with links resolved.
        self._anchored = {
            glob: (_anchored(os.path.normpath(glob)), _anchored(self._real_path(glob.rstrip("/"))))
            for glob in globs
            if glob.startswith("/") and glob.strip("/")
        }

    def _real_path(self, path: str) -> str:
        folder, leaf = os.path.split(path)
        return os.path.join(self._real_folder(folder), leaf)

    def match(self, path: bytes, name: bytes) -> bool:
        """Return whether the source at `path`, to be stored as `name`, is left out."""
        matched = []
        if self._any_tail is not None and self._any_tail.match(text := os.fsdecode(name)):
            matched = [glob for glob, tail in self._tails.items() if tail.match(text)]
        if self._anchored:
            source = os.fsdecode(path).rstrip("/")
            rooted, absolute, real = "/" + os.fsdecode(name), os.path.abspath(source), self._real_path(source)
            matched += [
                glob
                for glob, (as_typed, resolved) in self._anchored.items()
                if as_typed(rooted) or as_typed(absolute) or resolved(real)
            ]
        for glob in matched:
            self._unmatched.pop(glob, None)
        return bool(matched)

    def warn_of_unmatched(self) -> None:
        """Name each pattern that has left nothing out."""
        for glob in self._unmatched:
            hint = ". With a leading slash, it must be a whole stored name or an absolute path"
            log.warning(f"--exclude '{plain(glob)}' matched nothing{hint if glob.startswith('/') else ''}")
