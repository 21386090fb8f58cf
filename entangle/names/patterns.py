"""The patterns of `--exclude` and `--glob`: the lines of a `.gitignore` file that lies in the source folder.

A pattern may also spell out the way to that folder, by its stored name or by its absolute path.
"""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from entangle.errors import BadArgument, StoreError, reason
from entangle.names.names import Name, encoded, shown

_MAX_CHARACTERS = 1 << 20
_TOKEN = rb"(?s)\\.|\[[!^]?+\]?+(?:\[:[^\]]*:\]|\\.|[^\]])*+\]|\*\*+|//|."
"""One piece of a pattern as git reads it: an escape, a set in brackets, several stars, or anything else."""
_UNKNOWN_CLASS = (
    rb"\[:(?!(?:alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit):)[^\]]*:\]"
)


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

    tokens = re.findall(_TOKEN, glob)
    if any(token in (b"\\", b"[", b"//") or re.search(_UNKNOWN_CLASS, token[1:]) for token in tokens):
        return re.compile(b"(?!)")  # In git a malformed pattern matches nothing. The library would guess.
    # The library would end a set at a slash. No set matches one, nor is there a NUL in any name.
    glob = b"".join(each.replace(b"/", b"\0") if each.startswith(b"[") else each[:2] for each in tokens)
    if glob.endswith(b"/**"):  # That is all inside a folder, but not the folder.
        glob += b"/*"
    (expression,), _ = wcmatch.translate(glob, flags=wcmatch.GLOBSTAR | wcmatch.DOTGLOB | wcmatch.FORCEUNIX)
    return re.compile(expression)


class PatternList:
    """The lines of `files`, and then `patterns`, of which `unmatched` has those that have not matched."""

    def __init__(self, patterns: str | Iterable[str], files: Name | Iterable[Name] = ()) -> None:
        given = [patterns] if isinstance(patterns, str) else list(patterns)
        paths = [files] if isinstance(files, str | bytes | os.PathLike) else files
        self._patterns = [*(line for path in paths for line in _read_patterns(encoded(path))), *given]
        self.unmatched = dict.fromkeys(given)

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
        if not rules:
            return lambda stored_name, is_folder: False
        start = len(name) + 1 if name else 0
        # Most names match no rule, and one expression finds that out sooner than many.
        any_rule = {
            prefix: re.compile(b"|".join(rule.expression.pattern for rule in rules if rule.prefix == prefix))
            for prefix in {rule.prefix for rule in rules}
        }

        def matches(stored_name: bytes, is_folder: bool) -> bool:
            texts = {}
            for prefix, expression in any_rule.items():
                text = stored_name.rpartition(b"/")[2] if prefix is None else prefix + stored_name[start:]
                if expression.match(text):
                    texts[prefix] = text
            found = False
            for pattern, is_negated, folders_only, expression, prefix in rules if texts else ():
                if prefix in texts and (is_folder or not folders_only) and expression.match(texts[prefix]):
                    found = not is_negated
                    self.unmatched.pop(pattern, None)
            return found

        return matches


def _read_patterns(path: bytes) -> list[str]:
    """Return the lines of a file, without the blank ones and the comments."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read(_MAX_CHARACTERS + 1)
    except OSError as error:
        raise StoreError(f"cannot read the patterns in {shown(path)}: {reason(error)}") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:  # UTF-16 with no byte order mark decodes, and would match nothing.
        raise BadArgument(f"{shown(path)} is not UTF-8 text. Save it again as UTF-8.")
    if len(text) > _MAX_CHARACTERS:
        raise BadArgument(f"{shown(path)} is larger than the limit of 1 MiB for a list of patterns")
    lines = os.fsdecode(text.encode()).split("\n")  # As names are, in any locale.
    return [line for line in lines if line.strip() and not line.startswith("#")]


def _readings(pattern: str, name: bytes, paths: Sequence[bytes]) -> list[_Rule]:
    text = (spelt := encoded(pattern)).rstrip(b" ")
    if (len(text) - len(text.rstrip(b"\\"))) % 2:  # An escaped space stays.
        text = spelt[: len(text) + 1]
    glob = re.sub(rb"\A\./", b"/", text.removeprefix(b"!")).removesuffix(b"/")
    rooted = glob.removeprefix(b"/")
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
