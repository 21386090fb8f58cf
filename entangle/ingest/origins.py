"""Keep one source from replacing another of the same name: two machines both have a `photos`.

The array records the host and path that each synced name comes from. A source from elsewhere that still has
most of the stored files has moved, and is accepted. Any other is refused.
"""

import os
from collections.abc import Set

from msgspec.structs import replace

from entangle.errors import StoreError
from entangle.format.records import Kind, Origin
from entangle.ingest.source_disks import SourceDisks
from entangle.ingest.source_match import SourceMatch
from entangle.ingest.walk import Root, Source
from entangle.names.names import lineage, parents, shown
from entangle.names.patterns import real_path
from entangle.names.snapshots import has_names


class Origins:
    """The recorded origins, sorted by what one sync does to them.

    The `others` stay, with their names: they lie outside the sources, or where those have nothing. The rest
    are replaced by the sources. Unless those are to `take_over`, making this refuses one that is a stranger.
    """

    def __init__(self, match: SourceMatch, *, take_over: bool, allow_empty: bool) -> None:
        self._match, host = match, os.fsencode(os.uname().nodename)
        self._given = {root: Origin(root.name, host, real_path(root.path), False) for root in match.roots}
        self.others: list[Origin] = []
        replaced: list[Origin] = []
        for origin in match.origins:
            locations = match.locations(origin.name)
            stays = not locations or (not take_over and all(map(Source.is_absent, locations)))
            (self.others if stays else replaced).append(origin)
        self.disks = SourceDisks(match, replaced, take_over, allow_empty)
        for root in match.roots:
            self._check_kinds(root, take_over)
        before, now = set(map(_place, replaced)), set(map(_place, self._given.values()))
        for name in () if take_over else sorted({place.name for place in before ^ now}):
            self._refuse_if_stranger(name, unmoved=before & now)

    def _check_kinds(self, root: Root, take_over: bool) -> None:
        """Refuse a name below a stored file, and a link or file where a whole source folder used to be."""
        catalog = self._match.state.catalog
        for parent in parents(root.name):
            if (entry := catalog.entry(parent)) and entry.kind is not Kind.FOLDER:
                raise StoreError(f"{shown(parent)} is not stored as a folder, so nothing can go below it")
        if root.kind() is not Kind.FOLDER and not take_over and any(catalog.entries(root.name + b"/")):
            raise StoreError(
                f"{shown(root.name)} is stored as a folder, and {shown(root.path)} is not one. Nothing was "
                "changed. To follow a link, end it with a slash. To store it as it is, add --replace."
            )

    def _refuse_if_stranger(self, name: bytes, unmoved: Set[Origin]) -> None:
        """Refuse unless the sources have most of what came to this name from elsewhere."""
        match, owner = self._match, self._match.synced_as(name)
        sharing = [root for root in match.roots if root.name == name and self._given[root] in unmoved]
        files = (item for item in match.files(name) if all(r.locate(item[0]).is_absent() for r in sharing))
        if match.has_most(files, lenient=owner is None):
            return
        path, stored = shown(match.locations(name)[0].path), shown(name) or "the top of the array"
        if owner is None:
            raise StoreError(
                f"{path} lacks most of the files that are stored as {stored}, so it may be another source. "
                "Nothing was changed. To keep both, give it another name with --as. "
                "If it is the same source, or is to take that one's place, sync once with --replace."
            )
        origin = min(
            (each for each in match.origins if each.name == owner), key=lambda o: _place(o) in unmoved
        )
        raise StoreError(
            f"{stored} is synced from {shown(origin.host)}:{shown(origin.path)}, and {path} lacks most of "
            "its files. Nothing was changed. To keep both, give this source another name with --as. "
            "If it is to take that one's place, sync once with --replace."
        )

    def kept_names(self) -> set[bytes]:
        """Return the names of the other origins that are stored inside the sources' names."""
        return {origin.name for origin in self.others if self._match.locations(origin.name)}

    def after(self, left_out: Set[bytes], is_finished: bool) -> tuple[Origin, ...]:
        """Return the origins to record, if these stored names could not be brought up to date."""
        incomplete = {top for name in left_out for top in lineage(name)}
        synced = (
            replace(
                origin,
                complete=is_finished and root.name not in incomplete,
                disks=self.disks.of(root, left_out),
            )
            for root, origin in self._given.items()
        )
        recorded = (each for each in synced if not each.complete or has_names(self._match.state, each))
        return tuple(sorted((*self.others, *recorded), key=lambda origin: (origin.name, origin.path)))


def _place(origin: Origin) -> Origin:
    """Return an origin without what changes from night to night."""
    return Origin(origin.name, origin.host, origin.path, False)
