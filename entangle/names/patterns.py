"""The patterns of `--exclude` and `--glob`: the lines of a `.gitignore` file that lies in the source folder.

A pattern may also spell out the way to that folder, by its stored name or by its absolute path.
"""

import fnmatch
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from entangle.names.names import encoded
from entangle.state.array_state import log
from entangle.text import plain

_TRAILING_SPACES = re.compile(rb"(?<!\\) +\Z")


class _Rule(NamedTuple):
    """One reading of a pattern. It is tried on `prefix` plus the path from the source folder.

    With no prefix, it is tried on the last part of that path alone.
    """

    pattern: str
    is_negated: bool
    folders_only: bool
    expression: re.Pattern[bytes]
    prefix: bytes | None


@cache
def _compile(glob: bytes) -> re.Pattern[bytes]:
    from wcmatch import glob as wcmatch  # It is slow to load, and most commands have no pattern.

    if glob.endswith(b"/**"):  # That is all inside a folder, but not the folder.
        glob += b"/*"
    (expression,), _ = wcmatch.translate(glob, flags=wcmatch.GLOBSTAR | wcmatch.DOTGLOB | wcmatch.FORCEUNIX)
    return re.compile(expression)


class Patterns:
    """A list of patterns. `unmatched` has those that have not yet matched any name."""

    def __init__(self, patterns: str | Iterable[str]) -> None:
        self._patterns = [patterns] if isinstance(patterns, str) else list(patterns)
        self.unmatched = dict.fromkeys(self._patterns)

    def matcher(
        self, name: bytes, paths: Sequence[bytes] = (), has_namesake: bool = False
    ) -> Callable[[bytes, bool], bool]:
        """Return a test of a stored name, and whether it is a folder's, below the source stored as `name`.

        As in git, the last pattern that matches decides, and the caller tests each folder before what is in
        it. `paths` are the source's absolute paths. If it `has_namesake`, a child with its own name, a
        pattern that starts with that name means the child.
        """
        rules = [
            rule
            for pattern in self._patterns
            for rule in _readings(pattern, b"" if has_namesake else name, paths)
        ]
        start = len(name) + 1 if name else 0

        def matches(stored_name: bytes, is_folder: bool) -> bool:
            found, relative, last_part = False, stored_name[start:], stored_name.rpartition(b"/")[2]
            for pattern, is_negated, folders_only, expression, prefix in rules:
                if (is_folder or not folders_only) and expression.match(
                    last_part if prefix is None else prefix + relative
                ):
                    found = not is_negated
                    self.unmatched.pop(pattern, None)
            return found

        return matches if rules else lambda stored_name, is_folder: False


def _readings(pattern: str, name: bytes, paths: Sequence[bytes]) -> list[_Rule]:
    text = _TRAILING_SPACES.sub(b"", encoded(pattern))
    glob = re.sub(rb"\A\./", b"/", text.removeprefix(b"!")).rstrip(b"/")
    rooted = glob.lstrip(b"/")
    readings: list[tuple[bytes, bytes | None]] = [(rooted, b"" if b"/" in glob else None)]
    if name and rooted.startswith(name + b"/"):
        readings.append((rooted.removeprefix(name + b"/"), b""))
    if glob.startswith(b"/"):
        # A shell's $PWD and ~ may lead through links.
        for absolute in {os.path.normpath(glob), real_path(glob)}:
            readings += [
                (absolute, path.rstrip(b"/") + b"/") for path in paths if _leads_into(absolute, path)
            ]
    return [
        _Rule(pattern, text.startswith(b"!"), text.endswith(b"/"), _compile(each), prefix)
        for each, prefix in readings
    ]


def _leads_into(glob: bytes, folder: bytes) -> bool:
    """Return whether a pattern is meant as an absolute path.

    In a project's list, `/*/cache` and `/tmp/**` are not, even if the project lies in `/tmp`.
    """
    if folder != b"/" and glob.split(b"/")[1] != folder.split(b"/")[1]:
        return False
    return not (glob.endswith(b"/**") and _compile(glob).match(folder))


def real_path(path: bytes) -> bytes:
    """Return an absolute path with its links resolved, except for a link that it ends in."""
    folder, last_part = os.path.split(path)
    return os.path.normpath(os.path.join(os.path.realpath(folder), last_part))


def _anchored(glob: str) -> Callable[[str], bool]:
    """Return a test of whole paths, in which only `**` reaches across a slash."""
    match, depth = re.compile(fnmatch.translate(glob)).match, glob.count("/")
    return lambda path: ("**" in glob or path.count("/") == depth) and match(path) is not None


def _tail(globs: Iterable[str]) -> re.Pattern[str]:
    """Return an expression for a whole name, or any tail of it that starts after a slash."""
    either = "|".join(fnmatch.translate(glob.removeprefix("./").rstrip("/")) for glob in globs)
    return re.compile(f"(?s:.*/)?(?:{either})")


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
