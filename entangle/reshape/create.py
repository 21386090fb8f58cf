"""`init`: make a new array."""

import os
from collections.abc import Sequence
from contextlib import suppress

from msgspec.structs import replace

from entangle.drives import Place
from entangle.drives.base import Drive
from entangle.errors import StoreError, reason
from entangle.format.features import ENCRYPTION
from entangle.format.records import Commit
from entangle.layouts.pools import regrouped
from entangle.space.room_to_join import check_room_to_join, fit_blocks
from entangle.state.array_state import ArrayState, log
from entangle.state.failure_domains import failure_domains
from entangle.state.home import ADDRESS_BOOK, Home
from entangle.state.keyring import Passphrase, variable_in_use
from entangle.state.survey import Slot
from entangle.text import some
from entangle.writing import operations
from entangle.writing.new_drives import check_apart, check_mounted, check_vacant, erase, prepare
from entangle.writing.session import writing


def _check_folder(home: Home, drives: list[Drive]) -> None:
    if home.folder is None:
        return
    check_mounted(home, home.folder)
    if not os.path.lexists(home.folder.address):
        return
    if home.folder.exists(ADDRESS_BOOK):
        raise StoreError(
            f"{home.shown} is already an array, and is left untouched.\n"
            f"To see it, run: {home.commands.status()}\n"
            f"If its drives have moved, run: {home.commands.assemble()}"
        )
    home.refuse_if_drive()
    try:
        names = home.folder.list()
    except OSError as error:
        raise StoreError(f"cannot make an array at {home.shown}: {reason(error)}") from None
    for drive in home.subfolders():
        check_vacant(home, drive)
    inside = {os.path.relpath(drive.address, home.folder.address).split(os.sep)[0] for drive in drives}
    if others := sorted(names.keys() - inside):
        raise StoreError(
            f"{home.shown} is not empty: it holds {some(others, 3)}. Give a new folder for the array."
        )


def create_array(
    home: Home, head: Commit, places: Sequence[Place], default_blocks: bool, passphrase: Passphrase | None
) -> None:
    """Label the drives, and then write the array's folder. If that fails, nothing of it is left."""
    drives = [home.drive(place) for place in places] or [home.simulated_drive(m.name) for m in head.members]
    _check_folder(home, drives)
    check_apart(home, drives)
    for drive in drives:
        check_vacant(home, drive)
    if passphrase is not None:
        encryption = home.keyring.generate(head, passphrase)
        head = replace(head, encryption=encryption, features=(*head.features, ENCRYPTION))
    elif (variable := variable_in_use()) and home.folder is not None:
        log.warning(f"{home.shown} is not encrypted, and takes no files while {variable} is set.")
    if default_blocks:
        head = fit_blocks(head, drives)
    check_room_to_join(home, head, drives)
    home.array_id = head.array
    slots = {member.id: Slot(member, drive, "ok") for member, drive in zip(head.members, drives, strict=True)}
    domains = failure_domains(home, None, {member: slot.drive for member, slot in slots.items()})
    head = replace(head, members=regrouped(head, domains))
    slots = {member.id: slots[member.id] for member in head.members}
    folders = [drive.address for drive in (*drives, home.folder) if drive and os.path.isabs(drive.address)]
    new_folders = [folder for folder in folders if not os.path.lexists(folder)]
    try:
        for drive in drives:
            prepare(home, drive)
        with writing(home, operations.INIT, look=lambda: ArrayState(home, (head, slots))) as session:
            for drive in drives:
                check_vacant(home, drive)  # Another `init` may have had the locks first.
            try:
                session.commit()
                home.record({member: slot.drive for member, slot in slots.items()})
            except StoreError:
                session.roll_back()
                for slot in slots.values():
                    with suppress(OSError):
                        erase(home, slot.drive)
                raise
    except StoreError:
        for folder in new_folders:
            with suppress(OSError):
                os.rmdir(folder)
        raise
