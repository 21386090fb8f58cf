"""The catalog: a sorted map, stored as in an LSM tree as sorted runs, of which the newest wins.

Changes wait in `pending` for the next commit; look-ups by key see them, and scans do not.

A page with no good copy costs only the names in it; `guard` says how. An older value of such a name is
never given out as current. A run with a lost page is never merged until `write_off_losses`, so a drive
that comes back can still restore it.
"""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from operator import itemgetter

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.errors import DataLost, StoreError
from entangle.format.catalog import keys
from entangle.format.catalog.footprints import FOOTPRINT, Footprint
from entangle.format.catalog.guard import Guard, first_key, guard_items
from entangle.format.catalog.keys import entry_key, name_in, numbered_key, prefix_range
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.catalog.runs import (
    END,
    Copies,
    Fetch,
    Gap,
    Item,
    Packing,
    PageLost,
    RunReader,
    write_run,
)
from entangle.format.damage_record import DamageRecord, DamageSummary, Flaws, ObjectKey
from entangle.format.encryption.keys import MasterKey
from entangle.format.hardware import Description
from entangle.format.records import (
    Commit,
    Entry,
    Origin,
    Record,
    Run,
    Segment,
    Snapshot,
    decode,
    encode,
    encode_entry,
    new_id,
)
from entangle.text import plain

_ALWAYS_MERGED_BYTES = 2 << 10

StartRun = Callable[[int], Callable[[bytes | None], None]]
"""Starts the object of the run with this identity. What it returns takes the bytes, and None at the end."""


def _newest(sources: list[Iterable[Item]]) -> Iterator[Item]:
    """Merge sorted sources, newest first, keeping each key's first item."""
    previous = None
    for item in heapq.merge(*sources, key=itemgetter(0)):
        if item[0] != previous:
            previous = item[0]
            yield item


class Catalog:
    """The map of names, segments and commit history. `advice` is appended to errors about lost names."""

    def __init__(
        self,
        runs: tuple[Run, ...],
        fetch: Fetch,
        copies: Copies = lambda name: [],
        advice: str = "",
        packing: Callable[[int], Packing] = lambda run_id: Packing(),
    ) -> None:
        self._fetch, self._copies, self._advice, self._packing = fetch, copies, advice, packing
        self._readers: dict[Run, RunReader] = {}
        self.reset(runs)

    def reset(self, runs: tuple[Run, ...]) -> None:
        """Forget the pending changes, and read from these runs."""
        self._readers = {run: self.reader(run) for run in reversed(runs)}
        self.pending: dict[bytes, bytes | None] = {}
        self._writing_off = False

    def move_to(self, head: Commit) -> None:
        """Forget the pending changes, and read from this commit's runs."""
        self.reset(head.runs)

    def reader(self, run: Run) -> RunReader:
        """Return a reader of one run."""
        return self._readers.get(run) or RunReader(
            run, self._fetch, self._copies, first_key(run.id), self._packing(run.id)
        )

    def unlock(self) -> None:
        """Raise if the array is encrypted and its key is out of reach. Call it before anything is written."""

    def is_locked(self) -> bool:
        """Return whether `unlock` would raise. Names and snapshots then cannot be read."""
        return False

    def key(self) -> MasterKey:
        """Return an encrypted array's master key."""
        raise StoreError("the array's metadata is not valid: a file is encrypted, and the array is not")

    def is_encrypted(self, run: Run) -> bool:
        """Return whether a run's pages are encrypted."""
        return False

    def footprints(self) -> Iterator[Footprint]:
        """Yield the blocks that an encrypted array's files lie in. It needs no key."""
        return (decode(value, Footprint) for _, value in self._scan(FOOTPRINT))

    def _guard(self, run: Run) -> Guard:
        return Guard(run.id, self._readers[run], is_oldest=run == next(reversed(self._readers)))

    def pending_bytes(self) -> int:
        """Return the size of the pending changes, before compression."""
        return sum(map(len, self.pending)) + sum(map(len, filter(None, self.pending.values())))

    def _get(self, key: bytes) -> bytes | None:
        return self.pending[key] if key in self.pending else self._find(key)

    def _find(self, key: bytes) -> bytes | None:
        for run, reader in self._readers.items():
            item = reader.find(key)
            if isinstance(item, Gap):
                if key.startswith(keys.NAMED) and self._guard(run).had(key) is not False:
                    name = plain(name_in(key) or "")
                    raise PageLost(f"the page of the catalog for {name} has no good copy. {self._advice}")
                item = next(iter(self._guard(run).any_copies(Gap(key, key + b"\0"))), None)
            if item:
                return item[1]
        return None

    def _record(self, key: bytes, kind: type[Record]) -> Record | None:
        value = self._get(key)
        return None if value is None else decode(value, kind)

    def _records(self, runs: Iterable[Run], span: Gap) -> list[Iterable[Item]]:
        """Return each run's items in a range that has no names."""
        return [self._readers[run].items(*span, self._guard(run).any_copies) for run in runs]

    def _scan(self, kind: bytes, start: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        items = _newest(self._records(self._readers, Gap(max(kind, start), prefix_range(kind).end)))
        yield from ((key, value) for key, value in items if value is not None)

    def _names(
        self, runs: list[Run], span: Gap, losses: NameLosses, keep_doubtful: bool = False
    ) -> Iterator[Item]:
        """Merge these runs' names, newest run first, without those that a lost page makes outdated."""
        gaps: list[tuple[Run, Gap]] = []

        def note(run: Run, gap: Gap) -> Iterable[Item]:
            if lost := self._guard(run).narrowed(gap):
                gaps.append((run, lost))
                losses.gaps.add(lost)
            return ()

        # The merge reads ahead in each run, so a gap is noted before any key that falls in it.
        for item in _newest([self._readers[run].items(*span, partial(note, run)) for run in runs]):
            if gaps and item[1] is not None:
                verdicts = self._lost_pages_with_name(runs, gaps, item[0])
                if True in verdicts:
                    losses.replaced.add(item[0][1:])
                    continue
                if None in verdicts:
                    losses.doubtful += 1
                    if not keep_doubtful:
                        continue
            yield item

    def _scan_names(self, span: Gap, losses: NameLosses, keep_doubtful: bool) -> Iterator[Item]:
        return self._names(list(self._readers), span, losses, keep_doubtful)

    def _lost_pages_with_name(
        self, runs: list[Run], gaps: list[tuple[Run, Gap]], key: bytes
    ) -> list[bool | None]:
        """Return, for each lost page that is newer than a name's newest entry, whether it had that name."""
        around = {run for run, gap in gaps if gap.start <= key < gap.end}
        verdicts = []
        for run in runs if around else ():
            if run in around:
                verdicts.append(self._guard(run).had(key))
            elif (item := self._readers[run].find(key)) and not isinstance(item, Gap):
                break
        return verdicts

    def entry(self, name: bytes) -> Entry | None:
        """Return what is stored under a name or a version name. Raise `DataLost` if its page is lost."""
        return self._record(entry_key(name), Entry)

    def entries(
        self,
        prefix: bytes = b"",
        start: bytes = b"",
        losses: NameLosses | None = None,
        keep_doubtful: bool = False,
        old: bool = False,
    ) -> Iterator[tuple[bytes, Entry]]:
        """Yield the names with this prefix, from `start` on, in byte order; with `old`, the version names.

        What is lost goes into `losses`. Without that, it raises `DataLost` once it has yielded the rest.
        """
        found = losses or NameLosses()
        kind = keys.OLD_VERSION if old else keys.ENTRY
        span = Gap(kind + max(prefix, start), prefix_range(kind + prefix).end)
        for key, value in self._scan_names(span, found, keep_doubtful):
            if value is not None:
                yield key[1:], decode(value, Entry)
        if found.gaps and losses is None:
            raise PageLost(f"the catalog has lost {found.ranges()[0]}. {self._advice}")
        if losses is None and not prefix and self.lacks_segments():  # The caller is about to free space.
            raise PageLost(f"the catalog has lost records of segments. {self._advice}")

    def set_entry(self, name: bytes, entry: Entry | None) -> None:
        """Store a name or a version name, or with None remove it, in snapshots too: see `History.change`."""
        self.pending[entry_key(name)] = None if entry is None else encode_entry(entry)

    def add_entries(self, names: Iterable[bytes], entries: Iterable[Entry]) -> None:
        """Store many new names."""
        self.pending.update(
            zip([keys.ENTRY + name for name in names], map(encode_entry, entries), strict=True)
        )

    def snapshots(self) -> Iterator[Snapshot]:
        """Yield the snapshots, oldest first."""
        return (decode(value, Snapshot) for _, value in self._scan(keys.SNAPSHOT))

    def set_snapshot(self, sequence: int, snapshot: Snapshot | None) -> None:
        """Record the snapshot of a commit, or with None forget it."""
        self.pending[numbered_key(keys.SNAPSHOT, sequence)] = None if snapshot is None else encode(snapshot)

    def origins(self) -> tuple[Origin, ...]:
        """Return where the synced names come from."""
        return self._record(keys.ORIGINS, tuple[Origin, ...]) or ()

    def set_origins(self, origins: tuple[Origin, ...]) -> None:
        """Record where the synced names come from."""
        self.pending[keys.ORIGINS] = encode(origins)

    def segment(self, segment_id: int) -> Segment:
        """Return a segment that an entry refers to."""
        if (segment := self._record(numbered_key(keys.SEGMENT, segment_id), Segment)) is None:
            raise DataLost(f"the array's metadata is not valid: its catalog lacks segment {segment_id:016x}")
        return segment

    def has_segment(self, segment_id: int) -> bool:
        """Return whether there is such a segment."""
        return self._get(numbered_key(keys.SEGMENT, segment_id)) is not None

    def segments(self) -> Iterator[Segment]:
        """Yield every segment."""
        return (decode(value, Segment) for _, value in self._scan(keys.SEGMENT))

    def lacks_segments(self) -> bool:
        """Return whether records of segments are lost, copies and all. `segments` leaves those out."""
        return self._lacks(keys.SEGMENT)

    def lacks_snapshots(self) -> bool:
        """Return whether records of snapshots may be lost, copies and all."""
        return self._lacks(keys.SNAPSHOT)

    def lacks_footprints(self) -> bool:
        """Return whether an encrypted array's footprints may be lost, copies and all."""
        return self._lacks(FOOTPRINT)

    def _lacks(self, kind: bytes) -> bool:
        try:
            for run, reader in self._readers.items():
                for _ in reader.items(*prefix_range(kind), self._guard(run).copies):
                    pass
        except PageLost:
            return True
        return False

    def segment_at(self, row: int) -> Segment:
        """Return the partition array's segment that holds a row."""
        for _, value in self._scan(keys.ROW, numbered_key(keys.ROW, row + 1)):
            return self.segment(int.from_bytes(value))
        raise DataLost(f"the array's metadata is not valid: no segment holds row {row}")

    def table(self, segment: Segment) -> bytes | None:
        """Return the block checksums of a partition array's segment, unless their page is lost."""
        table = self._get(numbered_key(keys.TABLE, segment.id))
        return table if table is not None and xxh3_64_digest(table) == segment.table_checksum else None

    def set_segment(self, segment: Segment, table: bytes) -> None:
        """Record a segment, with its table if its objects have no footer."""
        self.pending[numbered_key(keys.SEGMENT, segment.id)] = encode(segment)
        if segment.row is not None:
            self.pending[numbered_key(keys.TABLE, segment.id)] = table
            self.pending[numbered_key(keys.ROW, segment.row + segment.stripes)] = segment.id.to_bytes(8)

    def index_rows(self, segments: list[Segment]) -> None:
        """Make the index of rows again, from these segments alone."""
        self.pending.update((key, None) for key, _ in self._scan(keys.ROW))
        for segment in segments:
            if segment.row is not None:
                self.pending[numbered_key(keys.ROW, segment.row + segment.stripes)] = segment.id.to_bytes(8)

    def drop_segment(self, segment: Segment) -> None:
        """Forget a striped segment."""
        self.pending[numbered_key(keys.SEGMENT, segment.id)] = None

    def hardware(self) -> Description | None:
        """Return the description of the hardware, if there is one."""
        return self._record(keys.HARDWARE, Description)

    def set_hardware(self, description: Description | None) -> None:
        """Store the description of the hardware, or with None remove it."""
        self.pending[keys.HARDWARE] = None if description is None else encode(description)

    def damage(self) -> DamageRecord:
        """Return the committed record of damage."""
        stored = dict(self._scan(keys.DAMAGE))
        summary = decode(stored.pop(keys.DAMAGE), DamageSummary) if keys.DAMAGE in stored else DamageSummary()
        objects = {ObjectKey(int.from_bytes(k[1:9]), k[9:].decode()): v for k, v in stored.items()}
        return DamageRecord({key: decode(value, Flaws) for key, value in objects.items()}, summary)  # type: ignore[arg-type]

    def set_damage(self, record: DamageRecord) -> None:
        """Replace the record of damage."""
        items = {keys.DAMAGE: encode(record.summary)}
        for (member, name), flaws in record.flaws.items():
            items[numbered_key(keys.DAMAGE, member) + name.encode()] = encode(flaws and sorted(flaws))
        stored = dict(self._scan(keys.DAMAGE))
        self.pending |= {key: items.get(key) for key in stored | items if items.get(key) != stored.get(key)}

    def number(self, key: bytes) -> int:
        """Return a recorded number, or 0. No data depends on one, so it may be old if a page is lost."""
        return int.from_bytes(self._get(key) or b"")

    def set_number(self, key: bytes, number: int) -> None:
        """Record a number."""
        self.pending[key] = number.to_bytes(8)

    def descends_from(self, sequence: int, commit_id: int) -> bool:
        """Return whether that commit is an ancestor of the current one.

        If its record is lost it is taken to be, or a bad page would make the whole array look split.
        """
        key = numbered_key(keys.COMMIT, sequence)
        if known := self._get(key):
            return known == commit_id.to_bytes(8)
        return any(isinstance(reader.find(key), Gap) for reader in self._readers.values())

    def has_commit(self, sequence: int) -> bool:
        """Return whether the record of a commit can be read."""
        return self._get(numbered_key(keys.COMMIT, sequence)) is not None

    def note_commit(self, sequence: int, commit_id: int) -> None:
        """Add a commit to the history."""
        self.pending[numbered_key(keys.COMMIT, sequence)] = commit_id.to_bytes(8)

    def write_off_losses(self) -> None:
        """Let the next commit merge all runs, without what their lost pages held."""
        self._writing_off = True

    def save(self, head: Commit, start_run: StartRun, merge_all: bool) -> Commit:
        """Write the pending changes, and return `head` with the runs that then make up the catalog."""
        emit = start_run(run_id := new_id())
        runs = self.write(run_id, emit, merge_all)
        emit(None)
        return replace(head, runs=runs)

    def write(self, run_id: int, emit: Callable[[bytes], None], merge_all: bool) -> tuple[Run, ...]:
        """Write the pending changes as a run, and return the runs that then make up the catalog.

        The run takes in each older one that is at most twice as big as what it has so far. So there
        are few runs, and an item is rewritten a logarithmic number of times.
        """
        kept, merged = list(reversed(self._readers)), []
        pending = sorted(self.pending.items())
        raw_bytes = self.pending_bytes()
        while kept and (self._writing_off or self._may_merge(kept[-1], None if merge_all else raw_bytes)):
            raw_bytes += kept[-1].raw_bytes
            merged.append(kept.pop())

        def items(span: Gap) -> Iterator[Item]:
            changes = pending[bisect_left(pending, (span.start,)) : bisect_left(pending, (span.end,))]
            if span == names:
                older: list[Iterable[Item]] = [self._names(merged, span, losses, keep_doubtful=True)]
            else:
                older = self._records(merged, span)
            return (item for item in _newest([changes, *older]) if kept or item[1] is not None)

        losses, names = NameLosses(), keys.NAMES
        hashed = map(itemgetter(0), items(names)) if kept else ()
        copied = chain.from_iterable(items(prefix_range(kind)) for kind in keys.COPIED)
        guard = guard_items(run_id, copied, hashed)
        spans = Gap(keys.COMMIT, names.start), names, Gap(names.end, END)  # All but the old guards.
        run = write_run(run_id, guard, chain.from_iterable(map(items, spans)), emit, self._packing(run_id))
        if not self._writing_off and not all(self._readers[old].is_whole() for old in merged):
            raise PageLost(f"a page of the catalog went bad while it was being merged. {self._advice}")
        return (*kept, run)

    def _may_merge(self, run: Run, raw_bytes: int | None) -> bool:
        small = raw_bytes is None or run.raw_bytes <= max(2 * raw_bytes, _ALWAYS_MERGED_BYTES)
        return small and self._readers[run].is_whole()
