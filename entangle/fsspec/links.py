"""Follow symbolic links among the stored names. None leads out of the array."""

from collections.abc import Iterator

from entangle.errors import StoreError
from entangle.format.records import Kind
from entangle.io.view import View
from entangle.names import listing
from entangle.names.names import shown

_MOST_LINKS = 40


class BrokenLink(StoreError):
    """A link leads to nothing stored. It is no `NotFound`, which zarr would take for an empty chunk."""


def resolve(view: View, name: bytes) -> bytes:
    """Return the name that a path leads to once its links are followed. It need not be stored."""
    entry = listing.entry_or_folder(view, name) if name else None
    if not name or (entry and entry.kind is not Kind.LINK):  # Nothing is stored below a link.
        return name
    return _follow(view, b"", name, iter(range(_MOST_LINKS))) or b""


def _follow(view: View, name: bytes, path: bytes, links_left: Iterator[int]) -> bytes | None:
    """Return where a path leads from the folder `name`, or None if that is above the top."""
    for part in path.split(b"/"):
        if part == b"..":
            if not name:
                return None
            name = name.rpartition(b"/")[0]
        elif part not in (b"", b"."):
            folder, name = name, (name + b"/" + part).lstrip(b"/")
            if (entry := view.entry(name)) and entry.kind is Kind.LINK:
                is_followed = not entry.target.startswith(b"/") and next(links_left, None) is not None
                found = _follow(view, folder, entry.target, links_left) if is_followed else None
                if found is None or (found and listing.entry_or_folder(view, found) is None):
                    raise BrokenLink(f"{shown(name)} is a link to {shown(entry.target)}, which is not stored")
                name = found
    return name
