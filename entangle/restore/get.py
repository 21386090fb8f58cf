"""Restore files to a folder, or compare them with one."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain

from entangle.drives.timed import in_time
from entangle.errors import BadArgument, DataLost, StoreError, reason
from entangle.format.catalog.lost_names import NameRange
from entangle.format.encryption.keys import Altered
from entangle.format.records import Entry, Kind
from entangle.ingest.put import Skipped
from entangle.ingest.sources import own_folders
from entangle.io.view import View
from entangle.names import names
from entangle.names.names import Name
from entangle.progress import Meter, Progress
from entangle.restore.destination import Destination
from entangle.restore.verify import Verifier
from entangle.results import Result
from entangle.state.array_state import log


class GetResult(Result, frozen=True):
    """`restored` counts the files and links written, and `verified` those found equal and left alone.

    `skipped` are the ones that could not be written, or that differ. `lost_names` were in pages of the
    catalog with no good copy.
    """

    restored: int
    verified: int
    data_bytes: int
    lost_files: tuple[str, ...]
    skipped: tuple[Skipped, ...]
    lost_names: tuple[NameRange, ...] = ()


def get(
    view: View,
    chosen: Iterable[Name],
    to: str | os.PathLike[str],
    force: bool,
    verify: bool,
    progress: Progress | None,
) -> GetResult:
    """Deliver every whole file that can be decoded, and name the rest."""
    if force and verify:
        raise BadArgument("--verify writes nothing, so it cannot go with --force")
    if not os.fspath(to):
        raise BadArgument("the path to restore to is empty")
    tops = names.select(view, chosen, names.listing(view))
    _check_folder(view, to, verify)

    def entries() -> Iterator[tuple[bytes, Entry]]:
        return chain.from_iterable(names.subtree(view, top) for top in tops) if tops else view.entries()

    everything = view.snapshot or view.state.head
    meter = Meter(
        progress, lambda: sum(e.size_bytes for _, e in entries()) if tops else everything.data_bytes
    )

    def chunks(name: bytes, entry: Entry, size_bytes: int) -> Iterator[memoryview]:
        for chunk in view.chunks(name, entry, 0, size_bytes, partial(view.extents_after, name, is_chosen)):
            meter.add(len(chunk))
            yield chunk

    def stored(name: bytes) -> Entry | None:
        try:
            return view.entry(name)
        except DataLost:
            return None

    root, top_set = os.fsencode(to), set(tops)

    def is_chosen(name: bytes) -> bool:
        return not tops or not top_set.isdisjoint([name, *names.parents(name)])

    restored = verified = data_bytes = 0
    lost, skipped = [], []
    verifier = Verifier(root, is_chosen)
    with ExitStack() as stack:
        stack.callback(view.close)
        destination = None
        if not verify:
            destination = Destination(root, force, own_folders(view.state), stored, is_chosen)
            stack.callback(destination.close)
        for name, entry in entries():
            size_bytes = entry.size_bytes
            content = chunks(name, entry, size_bytes)
            try:
                if fault := names.fault_in(name):
                    raise StoreError(fault)
                if destination is None and not verifier.check(name, entry, content):
                    continue
                written = destination is not None and destination.add(name, entry, content)
            except DataLost as error:
                lost.append(os.fsdecode(name))
                if isinstance(error, Altered):  # No scrub would explain this loss.
                    log.warning(str(error))
            except (OSError, StoreError, ValueError) as error:
                skipped.append(
                    Skipped(os.fsdecode(name), reason(error) if isinstance(error, OSError) else str(error))
                )
            else:
                if entry.kind is not Kind.FOLDER:
                    restored += written
                    verified += not written
                    data_bytes += size_bytes
    skipped += [Skipped(os.fsdecode(name), why) for name, why in verifier.missing_folders()]
    lost += map(view.state.history.describe, sorted(view.losses.replaced))
    view.warn_of_repairs()
    return GetResult(restored, verified, data_bytes, tuple(lost), tuple(skipped), view.losses.ranges())


def _check_folder(view: View, to: str | os.PathLike[str], verify: bool) -> None:
    if not os.path.isdir(to) and (verify or os.path.lexists(to)):
        raise StoreError(f"{os.fspath(to)} is not a folder")
    inside = os.path.realpath(to) + os.sep
    for slot in view.state.slots.values():
        if not os.path.isabs(slot.drive.address):
            continue
        try:
            drive_folder = in_time(slot.drive, partial(os.path.realpath, slot.drive.address))
        except TimeoutError:
            continue
        if inside.startswith(drive_folder + os.sep):
            raise StoreError(
                f"{os.fspath(to)} is on the array's own drive {slot.member.name}. Choose another folder."
            )
