"""An encrypted array's catalog: one set of runs in the clear, and one encrypted.

The clear runs hold what upkeep needs: segments, commits, hardware and `footprints`. The encrypted runs hold
all else, sorted by plain name as ever. A writer without the key merges the first, and only copies the second.
The commit lists the encrypted runs under a MAC, so none can be dropped, reordered or brought in.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import cast

from msgspec.structs import replace

from entangle.format.catalog.catalog import Catalog, StartRun
from entangle.format.catalog.encrypted_runs import EncryptedPacking, OpaqueRunReader
from entangle.format.catalog.footprints import Footprint, footprint_key, merged, widened
from entangle.format.catalog.keys import CLEAR, NAMES, PACK, SEGMENT, numbered_key
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.catalog.packs import Packs
from entangle.format.catalog.runs import Copies, Fetch, Gap, Item, Packing, PageLost, RunReader
from entangle.format.encryption.keys import MasterKey, altered, new_salt
from entangle.format.records import Commit, Encryption, Entry, Extent, Run, Segment, decode, encode


class EncryptedCatalog(Catalog):
    """Sends each key to its set of runs. `find_key` returns the master key, or raises if there is none."""

    def __init__(
        self,
        head: Commit,
        find_key: Callable[[], MasterKey],
        lacks_key: Callable[[], bool],
        fetch: Fetch,
        copies: Copies,
        advice: str,
    ) -> None:
        self._key, self._lacks_key = cache(find_key), cache(lacks_key)
        self._secret = Catalog((), fetch, copies, advice, self._secret_packing)
        super().__init__((), fetch, copies, advice)
        self.move_to(head)

    def move_to(self, head: Commit) -> None:
        self._array, self._encryption, self._verified = head.array, cast(Encryption, head.encryption), False
        self._salts = salts = dict(self._encryption.salts)
        self._secret_runs = tuple(run for run in head.runs if run.id in salts)
        self._secret.reset(self._secret_runs)
        self._opaque = {run: OpaqueRunReader(run, self._fetch, self._copies) for run in self._secret_runs}
        self.reset(tuple(run for run in head.runs if run.id not in salts))

    def _secret_packing(self, run_id: int) -> Packing:
        """Return the packing of an encrypted run. One that is being written gets a new salt."""
        salt = self._salts.setdefault(run_id, new_salt())
        return EncryptedPacking(lambda: self._key().run_cipher(salt))

    def unlock(self) -> None:
        self.key()

    def is_locked(self) -> bool:
        return self._lacks_key()

    def key(self) -> MasterKey:
        key = self._key()
        if not self._verified:
            if not key.vouches_for(self._encryption, self._array, self._secret_runs):
                raise altered("the list of the catalog's runs")
            self._verified = True
        return key

    def is_encrypted(self, run: Run) -> bool:
        return run in self._opaque

    def reader(self, run: Run) -> RunReader:
        return self._opaque.get(run) or super().reader(run)

    def _unlocked(self) -> Catalog:
        self.unlock()
        return self._secret

    def _find(self, key: bytes) -> bytes | None:
        return super()._find(key) if key.startswith(CLEAR) else self._unlocked()._find(key)

    def _scan(self, kind: bytes, start: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        return super()._scan(kind, start) if kind.startswith(CLEAR) else self._unlocked()._scan(kind, start)

    def _lacks(self, kind: bytes) -> bool:
        return super()._lacks(kind) if kind.startswith(CLEAR) else self._unlocked()._lacks(kind)

    def _scan_names(self, span: Gap, losses: NameLosses, keep_doubtful: bool) -> Iterator[Item]:
        return self._unlocked()._scan_names(span, losses, keep_doubtful)

    def save(self, head: Commit, start_run: StartRun, merge_all: bool) -> Commit:
        """Write a clear run, and an encrypted one if it has changes or, given the key, can be merged."""
        changes = {key: value for key, value in self.pending.items() if not key.startswith(CLEAR)}
        self.pending = {key: value for key, value in self.pending.items() if key not in changes}
        secret_runs, encryption = self._secret_runs, cast(Encryption, head.encryption)
        if changes or self._writing_off or (merge_all and self._verified and len(secret_runs) > 1):
            key, secret = self.key(), self._secret
            self._count_footprints(changes)
            if self._writing_off:
                secret.write_off_losses()
            secret_runs = secret.save(head, start_run, merge_all).runs
            salts = tuple((run.id, self._salts[run.id]) for run in secret_runs)
            sequence = head.sequence + 1
            encryption = Encryption(
                encryption.key, salts, key.vouch(head.array, secret_runs, salts, sequence), sequence
            )
        clear_runs = super().save(head, start_run, merge_all).runs
        return replace(head, runs=(*secret_runs, *clear_runs), encryption=encryption)

    def _count_footprints(self, changes: dict[bytes, bytes | None]) -> None:
        """Make the clear records follow these changes. After a loss, or if a pack moves, count all anew."""
        secret, segment_of = self._secret, cache(self._segment_if_known)
        named = sorted(key for key in changes if NAMES.start <= key < NAMES.end)
        growth: Counter[tuple[Extent, ...]] = Counter()
        is_anew = self._writing_off or any(key.startswith(PACK) and secret._find(key) for key in changes)
        footprint = partial(_footprint, segment_of, Packs(secret))
        for key in () if is_anew else named:
            with suppress(PageLost):
                growth[footprint(secret._find(key))] -= 1
        secret.pending = changes
        footprint = partial(_footprint, segment_of, Packs(secret))
        growth.update(footprint(changes[key]) for key in named)
        if is_anew:
            growth.subtract({each.extents: each.files for each in self.footprints()})
            stored = self._scan_names(NAMES, NameLosses(), keep_doubtful=True)
            growth.update(footprint(value) for key, value in stored if key not in changes)
        for key, extents in sorted((footprint_key(extents), extents) for extents in growth):
            if extents and growth[extents]:
                before = self._get(key)
                files = growth[extents] + (decode(before, Footprint).files if before else 0)
                self.pending[key] = encode(Footprint(files, extents)) if files > 0 else None

    def _segment_if_known(self, segment_id: int) -> Segment | None:
        """Return a segment, even if this commit drops it."""
        key = numbered_key(SEGMENT, segment_id)
        value = self.pending.get(key) or self._find(key)
        return decode(value, Segment) if value else None


def _footprint(
    segment_of: Callable[[int], Segment | None], packs: Packs, value: bytes | None
) -> tuple[Extent, ...]:
    if not value:
        return ()
    entry = decode(value, Entry)
    extents = widened(packs.extents(entry), segment_of)
    return merged(extents) if entry.is_chunked else extents
