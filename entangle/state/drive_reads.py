"""Read from the members' drives, and tell damage from what is only out of reach."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial

from xxhash import xxh3_64_digest

from entangle.drives.errors import error_kind, explain, is_damage, raise_if_local
from entangle.errors import DataLost, OutOfReach, StoreError, reason
from entangle.format.damage_record import ObjectKey
from entangle.remedy import Step, advise
from entangle.state.known_damage import Damage, StateParts
from entangle.text import some

log = logging.getLogger("entangle")


class DriveReads:
    """One command's reads. Corruption goes to `damage`; any other failure is kept only here."""

    def __init__(self, state: StateParts, damage: Damage) -> None:
        self._state, self._damage = state, damage
        self.read_bytes: Counter[int] = Counter()
        self.troubled: set[int] = set()
        """The members whose blocks could not be used, for any reason."""
        self.absent: set[ObjectKey] = set()
        """The objects that are not there, though their drive is. A writer may have deleted them."""
        self.out_of_reach: dict[int, OSError] = {}
        """The members with a read that failed for a reason that is not damage, and its error."""
        self._unreachable: set[tuple[int, str | None]] = set()  # None stands for all of a member's objects.
        self._counting = threading.Lock()

    def lacks(self, member: int, name: str) -> bool:
        """Return whether an object is already known to be absent or out of reach."""
        key, unreachable = (member, name), self._unreachable
        is_out = not self._state.slots[member].readable or (member, None) in unreachable
        return is_out or key in self.absent or key in unreachable

    def lacking(self) -> set[int]:
        """Return the members that could not be read, or were found to lack an object."""
        unreadable = {member for member, slot in self._state.slots.items() if not slot.readable}
        return unreadable | {key[0] for key in self.absent | self._unreachable}

    def read(self, member: int, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        """Read from a member's drive, and note why if that fails. `is_damage` can be trusted on the error."""
        drive = self._state.slots[member].drive
        return self.outcome(member, name, partial(drive.read, name, offset, buffers))

    def outcome(self, member: int, name: str, read: Callable[[], int]) -> int:
        """Like `read`, given the call. That may only return or raise what another thread's read did."""
        try:
            got_bytes = read()
        except OSError as error:
            if not is_damage(error):
                self.note_out_of_reach(member, name, error)
            elif not self.still_there(member):
                raise ConnectionError(reason(self.out_of_reach[member])) from error
            elif error_kind(error) == "absent":
                self.absent.add(ObjectKey(member, name))
            raise
        with self._counting:
            self.read_bytes[member] += got_bytes
        return got_bytes

    def note_out_of_reach(self, member: int, name: str | None, error: OSError) -> None:
        """Try this object no more, or with None any of the member's."""
        raise_if_local(error, self._state.slots[member].drive.address)
        if member not in self.out_of_reach:
            self._damage.note_failed_call(member, error)
        self.out_of_reach[member] = error
        self._unreachable.add((member, None if isinstance(error, ConnectionError | TimeoutError) else name))

    def retry_objects(self) -> None:
        """Forget which objects could not be read, since a commit may have changed that."""
        self.absent.clear()
        self._unreachable.clear()

    def retry_members(self, members: Iterable[int]) -> None:
        """Forget that these members were out of reach, since their drives were replaced."""
        for member in members:
            self._unreachable.discard((member, None))
            self.out_of_reach.pop(member, None)

    def lose_unreachable_drives(self) -> None:
        """Count each drive with a read that was out of reach as missing from now on."""
        for member, error in self.out_of_reach.items():
            self._state.slots[member].lose(error)

    def still_there(self, member: int) -> bool:
        """Return whether the same drive is still in place: an unplugged or swapped one looks damaged too."""
        try:
            self._state.slots[member].confirm()
        except OSError as error:
            self.note_out_of_reach(member, None, error)
            return False
        return True

    def verified(
        self, members: Iterable[int], name: str, offset: int, size_bytes: int, checksum: bytes
    ) -> bytes:
        """Return the first copy of some metadata that has the right checksum.

        Raises `DataLost`, as `OutOfReach` if a copy on a drive that was there could not be reached.
        """
        slots, damage, buffer = self._state.slots, self._damage, memoryview(bytearray(size_bytes))
        members = sorted(
            members, key=lambda m: (damage.of(m, name) is None, slots[m].asleep, slots[m].drive.remote)
        )
        for member in members:
            if self.lacks(member, name):
                continue
            try:
                got_bytes = self.read(member, name, offset, [buffer])
            except OSError as error:
                if error_kind(error) == "corrupt":
                    damage.note_bad_copy(member, name)
                continue
            if got_bytes == size_bytes and xxh3_64_digest(buffer) == checksum:
                return bytes(buffer)
            if not damage.has_bad_copy(member, name) and self.still_there(member):
                damage.note_bad_copy(member, name)
        unread = [m for m in members if m in self.out_of_reach and (m, name) not in self.absent]
        if unread := [m for m in unread if not damage.has_bad_copy(m, name)]:
            why = reason(self.out_of_reach[unread[0]])
            raise OutOfReach(f"the metadata in {name} cannot be read on {some(self._names(unread))}: {why}")
        raise DataLost(f"no drive of {self._state.home.shown} has a good copy of the metadata in {name}")

    def unchecked(self, member: int, name: str, offset: int, size_bytes: int) -> bytes:
        """Return a range of an object as it is stored, or nothing if it is damaged."""
        buffer = memoryview(bytearray(size_bytes))
        try:
            return bytes(buffer[: self.read(member, name, offset, [buffer])])
        except OSError as error:
            if is_damage(error):
                return b""
            raise OutOfReach(
                f"{name} cannot be read on {self._names([member])[0]}: {reason(error)}"
            ) from None

    def _names(self, members: Container[int]) -> list[str]:
        return [slot.member.name for member, slot in self._state.slots.items() if member in members]

    def why_out_of_reach(self, members: Container[int]) -> list[str]:
        """Return a line, with cause and remedy, for each of these members that an error kept from us."""
        lines = []
        for member, slot in self._state.slots.items():
            if member in members and (error := slot.error or self.out_of_reach.get(member)):
                where = f"{slot.member.name} ({slot.drive.address or 'no address'})"
                lines.append(f"{where} cannot be read: {explain(error)}")
        return lines

    def refuse_if_forbidden(self) -> None:
        """Raise if a drive is unreadable only for lack of permission. Call this before reporting a loss."""
        forbidden = {member for member, slot in self._state.slots.items() if slot.forbidden}
        forbidden.update(
            m for m, error in self.out_of_reach.copy().items() if error_kind(error) == "forbidden"
        )
        if forbidden:
            raise StoreError("\n".join(self.why_out_of_reach(forbidden)))

    def loss(self) -> DataLost:
        """Return the error for blocks that could be neither read nor decoded."""
        self.refuse_if_forbidden()
        names, why = ", ".join(self._names(self.troubled)), self.why_out_of_reach(self.troubled)
        if why or self._damage.returning_members():
            return OutOfReach("\n".join([f"too many blocks on {names} cannot be read just now.", *why]))
        return DataLost(f"too many blocks are missing or damaged on {names}")

    def advice(self) -> str:
        """Return what to do about the blocks that could not be used."""
        commands, slots = self._state.home.commands, self._state.slots
        if self.troubled - self.out_of_reach.keys() and all(slots[m].state == "ok" for m in self.troubled):
            return advise(Step.REPAIR_WHAT_CAN_BE, commands)
        return advise(Step.SEE_STATUS, commands)

    def warn_of_trouble(self) -> None:
        """Say so if any blocks could not be used since the last call, and why."""
        for line in self.why_out_of_reach(self.troubled):
            log.warning(line)
        unread = {m for m in self.troubled if self._state.slots[m].error or m in self.out_of_reach}
        if damaged := {m for m in self.troubled if m not in unread or self._damage.flaws[m]}:
            log.warning(f"blocks on {some(self._names(damaged))} are missing or damaged. {self.advice()}")
        self.troubled.clear()
