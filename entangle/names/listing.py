"""List names."""

import os
from collections.abc import Callable, Iterator

from msgspec import Struct

from entangle.errors import DataLost, StoreError
from entangle.format.catalog.lost_names import NameRange
from entangle.format.records import Entry, Kind
from entangle.io.view import View
from entangle.names import names
from entangle.names.names import Name
from entangle.remedy import Step, advise
from entangle.text import some

_KINDS = [kind.name.lower() for kind in Kind]
_IMPLIED_FOLDER = Entry(Kind.FOLDER, 0o755, 0, 0)
"""Stands for a folder that has names below it, but no entry of its own."""


class FileInfo(Struct, frozen=True, gc=False):
    """A stored name. `kind` is `file`, `folder` or `link`; only files have a size.

    `uid` and `gid` are None for what had no owner, as a stream has none.
    """

    name: str
    size: int
    kind: str
    mode: int
    mtime_ns: int
    uid: int | None = None
    gid: int | None = None


class NamesLost(DataLost):
    """A listing lacks the names in these `ranges`."""

    def __init__(self, ranges: tuple[NameRange, ...], advice: str) -> None:
        super().__init__(f"the catalog has lost {some(list(map(str, ranges)))}. {advice}")
        self.ranges = ranges


def ls(view: View, prefix: Name, glob: str | None = None) -> Iterator[FileInfo]:
    """Return the names that start with `prefix` and match `glob`, in byte order.

    If the catalog has lost some, it gives all the others and then raises `DataLost`.
    """
    return _listed(view, tidy_prefix(prefix), glob)


def tidy_prefix(prefix: Name) -> bytes:
    """Return how stored names start, for a prefix that may start with `./`."""
    start = names.encoded(prefix).removeprefix(b"./")
    return b"" if start == b"." else start


def _listed(view: View, prefix: bytes, glob: str | None) -> Iterator[FileInfo]:
    entries = view.entries(prefix)
    for name, entry in entries if glob is None else filter(glob_matcher(view, prefix, glob), entries):
        yield file_info(name, entry)
    raise_if_names_lost(view)


def glob_matcher(view: View, prefix: bytes, glob: str) -> Callable[[tuple[bytes, Entry]], bool]:
    """Return a test of whether `--exclude` with this pattern would have left a name out.

    The pattern is read from the folder that the name was synced as. `put` records no source, so for its names
    that is the top folder in the prefix, or the array's only folder, or else the array's top.
    """
    from entangle.names.patterns import PatternList  # Most listings have no pattern.

    origins = view.snapshot.origins if view.snapshot else view.retrying(lambda state: state.catalog.origins())
    paths = {origin.name: [origin.path] for origin in origins}
    if not paths:
        tops = [prefix.partition(b"/")[0]] if b"/" in prefix else list(children(view, b""))
        paths = {tops[0]: []} if len(tops) == 1 else {}
    patterns = PatternList(glob)
    matchers = {
        top: patterns.matcher(top, paths.get(top, []), any(view.entries(top + b"/" + top + b"/")))
        for top in (b"", *paths)
    }

    top_of = names.nearest_parent(matchers.__contains__)

    def matches(name: bytes, is_folder: bool = True) -> bool:
        return not (is_folder and name in matchers) and matchers[top_of(name) or b""](name, is_folder)

    matching_parent = names.nearest_parent(matches)
    return lambda item: bool(matching_parent(item[0])) or matches(item[0], item[1].kind is Kind.FOLDER)


def file_info(name: bytes, entry: Entry) -> FileInfo:
    """Return what users see of an entry."""
    kind, owner = _KINDS[entry.kind], entry.owner or ()
    return FileInfo(os.fsdecode(name), entry.size_bytes, kind, entry.mode, entry.mtime_ns, *owner)


def raise_if_names_lost(view: View) -> None:
    """Raise `NamesLost` if the view's listings have lacked any."""
    if ranges := view.losses.ranges():
        raise NamesLost(ranges, advise(Step.SEE_STATUS, view.state.home.commands))


def stat(view: View, name: Name) -> FileInfo:
    """Describe one name. The empty name, or `.`, is the folder that holds all others."""
    if names.encoded(name) in (b"", b".", b"./"):
        return file_info(b"", _IMPLIED_FOLDER)
    stored_as = names.checked(name)
    if (entry := entry_or_folder(view, stored_as)) is None:
        raise names.absent(stored_as, names.ls_command(view))
    return file_info(stored_as, entry)


def entry_or_folder(view: View, name: bytes) -> Entry | None:
    """Return a name's entry, or that of a folder if there are only names below it."""
    entry = view.entry(name)
    if entry is None and not any(view.entries(name + b"/")):
        raise_if_names_lost(view)
        return None
    return entry or _IMPLIED_FOLDER


def listdir(view: View, folder: Name) -> list[FileInfo]:
    """Return what is directly in a folder, in byte order. It skips over all that is further down."""
    found = stat(view, folder)
    prefix = os.fsencode(found.name) + b"/" if found.name else b""
    if found.kind != "folder":
        raise StoreError(f"{names.shown(prefix[:-1])} is a {found.kind}, not a folder")
    entries = children(view, prefix)
    raise_if_names_lost(view)
    return [file_info(name, entries[name]) for name in sorted(entries)]


def children(view: View, prefix: bytes) -> dict[bytes, Entry]:
    """Return the entries directly below a prefix that is empty or ends in a slash, apart from lost ones."""
    found: dict[bytes, Entry] = {}
    scan = view.entries(prefix)
    while item := next(scan, None):
        name, entry = item
        if (slash := name.find(b"/", len(prefix))) < 0:
            found[name] = entry
        else:
            found.setdefault(name[:slash], _IMPLIED_FOLDER)
            scan = view.entries(prefix, name[:slash] + b"0")  # The byte after the slash.
    return found
