"""The array's folder: drive addresses and disposable caches. `assemble` can always make it again."""

import json
import os
import re
from contextlib import suppress
from itertools import compress

import msgspec

from entangle.commands import Commands
from entangle.drives import Place, UnreachableDrive, drive_at
from entangle.drives.base import Drive
from entangle.drives.errors import error_kind, explain
from entangle.drives.folder.drive import FolderDrive
from entangle.drives.folder.ownership import Ownership
from entangle.drives.timed import TimedDrive, timed
from entangle.drives.workers import on_each_drive
from entangle.errors import BadArgument, StoreError, reason
from entangle.format.features import NewerFormat
from entangle.format.records import LABEL, Member
from entangle.state.cache import Cache, NotesCache, ScrubProgress
from entangle.state.keyring import Keyring

ADDRESS_BOOK = "array.json"
_BOOK_VERSION = 1  # The version of the address file only. The array's format version is in the labels.
_MOST_BOOK_BYTES = 8 << 20
_SIMULATED_NAME = re.compile(r"[A-Z][0-9]{1,4}")


class _Versioned(msgspec.Struct):
    format: int


class _AddressBook(_Versioned, omit_defaults=True):
    array: str
    drives: dict[str, str | None]
    encrypted: bool = False
    simulated: list[str] | None = None


def _read_book(folder: FolderDrive, shown: str) -> _AddressBook:
    with open(os.path.join(folder.address, ADDRESS_BOOK), "rb") as file:
        # A read reserves all the memory that it is asked for, however short the file.
        data = file.read(min(_MOST_BOOK_BYTES, os.fstat(file.fileno()).st_size))
    fields = json.loads(data)  # The standard reader copes with a BOM and UTF-16.
    if (version := msgspec.convert(fields, _Versioned).format) > _BOOK_VERSION:
        raise NewerFormat(shown, f"is in format {version}")
    return msgspec.convert(fields, _AddressBook)


def _may_hold_label(drive: Drive) -> bool:
    try:
        return drive.exists(LABEL)
    except OSError:
        return True


class Home:
    """Where an array's drives were last seen. With no path, it is kept in memory only.

    `addresses` has each real drive, by identity, and None where the address is not known. A `simulated`
    drive is a subfolder with the drive's name. Addresses are hints; labels decide.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.shown = "ARRAY" if path is None else os.fspath(path)
        if not self.shown:
            raise BadArgument("the array's path is empty")
        self._ownership = Ownership(
            LABEL, None if path is None else os.path.abspath(f"{self.shown}/{ADDRESS_BOOK}")
        )
        self.folder = None if path is None else FolderDrive(self.shown, self._ownership)
        self.commands = Commands(self.shown)
        self.keyring = Keyring(self.shown)
        self.array_id = 0
        self.addresses: dict[int, str | None] = {}
        self.simulated: set[int] | None = None  # Older folders do not list them.
        self._drives: dict[str, Drive] = {}
        self.cache = NotesCache(self)
        self.scrub_progress = Cache(self, "checked.json", ScrubProgress)
        self._booked_id: int | None = None  # The array that the folder's address book was seen to name.

    def drive(self, place: Place) -> Drive:
        """Return the drive at a place, with time-outs. One address always gives one object."""
        if isinstance(place, Drive):
            known = self._drives.get(place.address)
            if not (isinstance(known, TimedDrive) and known.inner is place):
                known = self._drives[place.address] = timed(place)
            return known
        address = os.fspath(place)
        if address not in self._drives:
            drive = drive_at(address)
            if isinstance(drive, FolderDrive):
                drive.ownership = self._ownership
            return self._drives.setdefault(drive.address, timed(drive))
        return self._drives[address]

    def reopen(self, drive: Drive) -> Drive:
        """Return a new object for a drive's address, free of the old one's lock on a folder that is gone."""
        del self._drives[drive.address]
        return self.drive(drive.address)

    def simulated_drive(self, name: str) -> Drive:
        """Return the simulated drive in the subfolder with this name."""
        if self.folder is None:
            raise StoreError("an array with no folder has no simulated drives, so its drives must be given")
        return self.drive(os.path.join(self.folder.address, name))

    def is_simulated(self, drive: Drive) -> bool:
        """Return whether a drive is one of this folder's own."""
        parent, name = os.path.split(drive.address)
        return (
            self.folder is not None
            and parent == self.folder.address
            and bool(_SIMULATED_NAME.fullmatch(name))
        )

    def _folder_entries(self) -> list[str]:
        if self.folder is None or not os.path.isdir(self.folder.address):
            return []
        return sorted(os.listdir(self.folder.address))

    def subfolders(self) -> list[Drive]:
        """Return the subfolders that hold a label, or may: those that cannot be looked into."""
        drives = list(map(self.simulated_drive, self._folder_entries()))
        return list(compress(drives, on_each_drive(_may_hold_label, drives)))

    def candidates(self) -> list[Drive]:
        """Return every place where a drive of the array may be. It touches none of them."""
        real = [self.drive(address) for address in self.addresses.values() if address]
        simulated = map(self.simulated_drive, filter(_SIMULATED_NAME.fullmatch, self._folder_entries()))
        return list(dict.fromkeys([*real, *simulated]))

    def expected(self, member: Member) -> Drive:
        """Return the place where a member was last seen. One that joined through another folder has none."""
        if member.id not in self.addresses and self.folder is not None:
            if self.simulated is None:
                is_simulated = not self.addresses or bool(self.subfolders())
            else:
                is_simulated = member.id in self.simulated
            if is_simulated:
                return self.simulated_drive(member.name)
        address = self.addresses.get(member.id)
        return self.drive(address) if address else UnreachableDrive("", "its address is not known")

    def load(self) -> None:
        """Read the addresses, which another process may have changed."""
        if self.folder is None:
            return
        path = os.path.join(self.folder.address, ADDRESS_BOOK)
        try:
            book = _read_book(self.folder, self.shown)
            self.array_id = self._booked_id = int(book.array, 16)
            if book.encrypted:
                self.keyring.encrypted.add(self.array_id)
            self.addresses = {int(key, 16): self._absolute(value) for key, value in book.drives.items()}
            self.simulated = None if book.simulated is None else {int(key, 16) for key in book.simulated}
        except (FileNotFoundError, NotADirectoryError):
            self.refuse_if_drive()
            raise StoreError(
                f"{self.shown} is not an array: it has no {ADDRESS_BOOK}.\n"
                f"To make a new one, run: {self.commands.init()}\n"
                f"To recover one from its drives, run: {self.commands.assemble(optional=True)}"
            ) from None
        except (OSError, ValueError, RecursionError, msgspec.ValidationError) as error:
            if isinstance(error, OSError) and error_kind(error) != "corrupt":
                raise StoreError(f"cannot read {path}: {explain(error)}") from None
            why = reason(error) if isinstance(error, OSError) else error
            raise StoreError(
                f"cannot read {path}: {why}.\n"
                f"To make it again from the drives, run: {self.commands.assemble(optional=True)}"
            ) from None

    def refuse_if_drive(self) -> None:
        """Raise if the path given for the array is that of one of its drives."""
        if self.folder is None or not os.path.isfile(os.path.join(self.folder.address, LABEL)):
            return
        parent = os.path.dirname(self.folder.address)
        if os.path.isfile(os.path.join(parent, ADDRESS_BOOK)):
            advice = f"Its array is the folder above. Run: {Commands(parent).status()}"
        else:
            recover = Commands("NEW_FOLDER").assemble_from(self.shown)
            advice = f"Give the array's folder. If that is lost, run: {recover} --drive PATH..."
        raise StoreError(f"{self.shown} is a drive of an array, not the array's folder.\n{advice}")

    def check_folder(self) -> None:
        """Raise `OSError` if the array's folder has been unmounted, moved or swapped since it was read."""
        if self.folder is None or self._booked_id is None:
            return
        with suppress(FileNotFoundError, NewerFormat, ValueError, RecursionError, msgspec.ValidationError):
            if int(_read_book(self.folder, self.shown).array, 16) == self._booked_id:
                return
        raise ConnectionError("the array's folder was unmounted, moved or swapped while in use")

    def record(self, places: dict[int, Drive]) -> None:
        """Save the place of every member."""
        self.addresses = {
            member: drive.address or None for member, drive in places.items() if not self.is_simulated(drive)
        }
        self.simulated = places.keys() - self.addresses.keys()
        if self.folder is not None:
            inside = self.folder.address + os.sep  # Drives in the folder move with it.
            drives = {
                f"{key:016x}": value and value.removeprefix(inside) for key, value in self.addresses.items()
            }
            simulated = [f"{member:016x}" for member in sorted(self.simulated)]
            encrypted = self.array_id in self.keyring.encrypted
            book = msgspec.to_builtins(
                _AddressBook(_BOOK_VERSION, f"{self.array_id:016x}", drives, encrypted, simulated)
            )
            try:
                if self._booked_id is None:
                    self.folder.prepare()
                with self.folder.pinned() as folder:
                    self.check_folder()
                    folder.store(ADDRESS_BOOK, json.dumps(book, indent=2).encode() + b"\n", replace=True)
                    self._booked_id = self.array_id
                    folder.sync()
            except OSError as error:
                raise StoreError(f"cannot write {ADDRESS_BOOK} in {self.shown}: {explain(error)}") from None

    def _absolute(self, address: str | None) -> str | None:
        if not address or "://" in address or self.folder is None:
            return address
        return os.path.join(self.folder.address, address)
