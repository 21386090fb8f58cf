"""Restore files to a folder, or compare them with one."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial

from entangle.drives.timed import in_time
from entangle.errors import BadArgument, DataLost, OutOfReach, StoreError, reason
from entangle.format.catalog.lost_names import NameRange
from entangle.format.encryption.keys import Altered
from entangle.format.records import Kind
from entangle.ingest.walk import Skipped
from entangle.io.view import View
from entangle.names import names
from entangle.names.names import Name
from entangle.progress import Progress
from entangle.restore.destination import Destination
from entangle.restore.selection import Renamed, Selection
from entangle.restore.target_folders import Replace
from entangle.restore.verify import Verifier
from entangle.results import Result
from entangle.state.array_state import log


class GetResult(Result, frozen=True):
    """`restored` counts the files and links written, and `verified` those found equal and left alone.

    `skipped` are the ones that could not be written, or that differ. `lost_names` were in pages of the
    catalog with no good copy. `unavailable_files` are the `lost_files` that absent drives may still hold.
    """

    restored: int
    verified: int
    data_bytes: int
    lost_files: tuple[str, ...]
    skipped: tuple[Skipped, ...]
    lost_names: tuple[NameRange, ...] = ()
    unavailable_files: tuple[str, ...] = ()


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
    selection = Selection(view, names.select(view, chosen, names.ls_command(view)), progress)
    _check_folder(view, to, verify)
    root, lost, unavailable, skipped = os.fsencode(to), [], [], {}
    restored = verified = data_bytes = 0
    replace = Replace.ALL if force else Replace.NOTHING
    target = Verifier(root, selection) if verify else Destination(root, selection, replace)
    with closing(view), closing(target):
        for name, entry in selection.entries():
            try:
                if fault := names.fault_in(name):
                    raise StoreError(fault)
                if isinstance(target, Verifier) and not target.check(name, entry):
                    continue
                written = isinstance(target, Destination) and target.add(name, entry)
            except DataLost as error:
                lost.append(os.fsdecode(name))
                if isinstance(error, OutOfReach):
                    unavailable.append(lost[-1])
                elif isinstance(error, Altered):  # No scrub would explain this loss.
                    log.warning(str(error))
            except (OSError, StoreError, ValueError) as error:
                skipped[name] = reason(error) if isinstance(error, OSError) else str(error)
            else:
                if entry.kind is not Kind.FOLDER:
                    restored += written
                    verified += not written
                    data_bytes += entry.size_bytes
    if isinstance(target, Verifier):
        skipped |= target.missing_folders()
    lost += map(view.state.history.describe, sorted(view.losses.replaced))
    view.warn_of_unusable_blocks()
    failures = tuple(Skipped(os.fsdecode(name), why) for name, why in skipped.items())
    return GetResult(
        restored, verified, data_bytes, tuple(lost), failures, view.losses.ranges(), tuple(unavailable)
    )


def get_renamed(view: View, sources: Mapping[bytes, bytes], to: str) -> None:
    """Restore stored names under other names below a folder, replacing files. Raise at the first failure."""
    _check_folder(view, to, verify=False)
    selection = Renamed(view, sources)
    with closing(view), closing(Destination(os.fsencode(to), selection, Replace.FILES)) as destination:
        for name, entry in selection.entries():
            destination.add(name, entry)
    view.warn_once()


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
