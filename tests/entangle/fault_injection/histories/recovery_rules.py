"""Putting the hardware right, and getting back to health by doing what `Next:` says."""

import io
import shlex
from contextlib import redirect_stderr, redirect_stdout, suppress
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import invariant, precondition, rule

import entangle
from entangle.cli import main
from tests.entangle.fault_injection.faulty_array import CHANGING_CALLS
from tests.entangle.fault_injection.histories.mishaps import mishaps
from tests.entangle.fault_injection.histories.model import Model

MOST_STEPS = 4
"""Rebuild, repair, finish a conversion or a closing, and one to spare."""


def put_right(rig, crowded):
    """End every outage, make every drive writable, and give crowded disks their space back."""
    sizes_bytes = {drive.address: size_bytes for drive, size_bytes in crowded.items()}
    offline = [(name, drive) for name, drive in rig.members().items() if drive.offline]
    for drive in rig.drives:
        drive.read_only = False
        drive.inner.size_bytes = sizes_bytes.get(drive.address, drive.inner.size_bytes)
    for name, drive in offline:
        drive.offline = False
        try:
            rig.known_health()
        except entangle.StoreError as error:
            # It took away the only label of a commit that was never acknowledged.
            assert "is split" in str(error)
            rig.array.rebuild([name])


def run_command(rig, line):
    """Run a suggested command line on the rig's array, with a new disk for each NEW_PATH."""
    program, *words = shlex.split(line)
    assert program == "entangle"
    words = [word.replace("NEW_PATH", rig.new_path()) if "NEW_PATH" in word else word for word in words]
    said = io.TextIOWrapper(io.BytesIO(), "utf-8")
    with (
        mock.patch("entangle.open", lambda _, **options: rig.array),
        redirect_stdout(said),
        redirect_stderr(said),
    ):
        code = main(words)
    said.seek(0)
    assert code in (0, 4), f"`{line}` exits {code}: {said.read()}"


def follow_next(rig):
    """Do what `status` says until the array is healthy, and return whether there was anything to do."""
    taken = []
    while (health := rig.known_health()).state != "healthy" or health.next:
        assert health.is_readable and health.next, f"{health.state}, next {health.next}, after {taken}"
        assert len(taken) < MOST_STEPS, f"still {health.state} after {taken}"
        taken.append(health.next)
        run_command(rig, health.next)
    return bool(taken)


class RecoveryRules(Model):
    def has_hardware_to_put_right(self):
        return self.crowded or any(each.offline or each.read_only for each in self.rig.drives)

    @precondition(has_hardware_to_put_right)
    @rule()
    def put_the_hardware_right(self):
        put_right(self.rig, self.crowded)
        self.crowded = {}

    def drives_to_rebuild(self):
        for drive in self.rig.known_health().drives:
            if drive.state == "foreign":  # It is so far behind that, with no label, nothing shows it is ours.
                self.rig.members()[drive.name].inner.objects.clear()
        return [drive.name for drive in self.rig.known_health().drives if drive.state == "missing"]

    @precondition(lambda self: self.harmed)
    @rule(mishap=mishaps)
    def heal(self, mishap):
        self.put_the_hardware_right()
        array = self.rig.array
        missing = self.drives_to_rebuild()
        if self.attempt(lambda: (array.rebuild(missing), array.scrub(repair=True)), mishap):
            if mishap:  # Both may pass over a drive that failed meanwhile.
                array.rebuild(self.drives_to_rebuild())
                array.scrub(repair=True)
            self.harmed, self.silent_damage = set(), False
            assert array.scrub().bad_blocks == {}
            assert self.rig.known_health().state == "healthy"

    @precondition(lambda self: self.harmed and not self.crowded)
    @rule(fails_at=st.none() | st.integers(0, 60))
    def move_harmed_drives_to_new_disks(self, fails_at):
        """It costs no file, whatever state the old drives are in, and even if the move fails."""
        rig = self.rig.copy()
        places = {name: rig.new_path() for name, drive in self.rig.members().items() if drive in self.harmed}
        with suppress(entangle.StoreError):
            at = 10**9 if fails_at is None else fails_at
            rig.run(lambda: rig.array.rebuild(places), "error", at, CHANGING_CALLS)
        assert rig.known_health().is_readable
        self.check(rig.known_files())

    @invariant()
    def following_next_reaches_healthy(self):
        def follow_the_advice(rig):
            put_right(rig, self.crowded)
            if follow_next(rig):
                self.check(rig.known_files())
                assert self.silent_damage or rig.array.scrub().bad_blocks == {}

        health = self.rig.known_health()
        if health.state != "healthy" or health.next or self.has_hardware_to_put_right():
            self.try_on_a_copy(follow_the_advice)
