"""What the array should hold, and how an operation may end. The rules are in the other files here.

No history harms more drives than the code tolerates, so none loses data.
"""

import random
import re
from contextlib import ExitStack
from typing import ClassVar
from unittest import mock

from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant

import entangle
from tests.entangle.fault_injection.histories.shapes import TOLERANCE, shapes

ABSENT = None
NO_ROOM = "too full|[Nn]o space|room|not fit|too small"
"""A pattern for the ways of refusing for lack of space."""


class Model(RuleBasedStateMachine):
    """`allowed` has what each name may hold: one content, or several while a write is unacknowledged.

    `harmed` has the drives that may have lost or missed something, and `crowded` the disks that are too
    small, each with the size that it gets when the hardware is put right.
    """

    started = 0
    passed: ClassVar[set] = set()
    """A hash of each trial that has passed, with its state. Many histories begin alike."""

    def __init__(self):
        """Identities and times decide orders and sizes, so they are made the same in every replay."""
        super().__init__()
        self._patches, self._chance, self._now_ns = ExitStack(), random.Random(0), 1_700_000_000 * 10**9
        self._patches.enter_context(mock.patch("os.urandom", self._chance.randbytes))
        self._patches.enter_context(mock.patch("time.time_ns", self._tick))
        self._patches.enter_context(mock.patch("time.time", lambda: self._tick() / 1e9))

    def _tick(self):
        self._now_ns += 10**6
        return self._now_ns

    def try_on_a_copy(self, trial):
        """Run `trial` on a copy of the rig, unless it has passed in this very state in any history.

        It leaves the clock and the identities as they were, so a history is the same whether it runs or not.
        """
        allowed = frozenset((name, frozenset(values)) for name, values in self.allowed.items())
        crowded = frozenset((drive.address, size_bytes) for drive, size_bytes in self.crowded.items())
        facts = self.rig.state(), self.shape.sizes_bytes, allowed, crowded, self.silent_damage
        if (key := hash((trial.__name__, facts))) not in Model.passed:
            chance, now_ns = self._chance.getstate(), self._now_ns
            trial(self.rig.copy())
            self._chance.setstate(chance)
            self._now_ns = now_ns
            Model.passed.add(key)

    def teardown(self):
        self._patches.close()

    @initialize(shape=shapes)
    def create(self, shape):
        Model.started += 1
        self.shape, self.rig = shape, shape.build()
        self.tolerance = TOLERANCE[shape.options["code"]]
        self.allowed = {}
        self.harmed = set()
        self.crowded = {}
        self.silent_damage = False

    def sound_drives(self):
        return [drive for drive in self.rig.members().values() if drive not in self.harmed]

    def unwell_drives(self):
        unwell = {drive.path for drive in self.rig.known_health().drives if drive.state != "ok"}
        return {drive for drive in self.rig.drives if drive.address in unwell}

    def attempt(self, operation, mishap, refusals=()):
        """Return whether the operation was acknowledged. Only a mishap or these patterns may stop it."""
        try:
            if mishap:
                return mishap.strike(self, operation)
            operation()
        except entangle.StoreError as error:
            excuses = [*refusals, NO_ROOM] if self.crowded else [*refusals]
            if len(self.harmed) > self.tolerance:  # A blackout can leave any number of drives stale.
                excuses.append("too many drives")
            if not any(re.search(excuse, str(error)) for excuse in excuses):
                raise
            return False
        return True

    def write(self, operation, name, value, mishap, refusals=()):
        """Attempt an operation that gives a name this value."""
        self.allowed.setdefault(name, {ABSENT})
        self.note_write(name, value, self.attempt(operation, mishap, refusals), mishap or self.crowded)

    def note_write(self, name, value, acknowledged, interrupted):
        if acknowledged:
            self.allowed[name] = {value}
            files = self.rig.known_files()  # An acknowledged commit settles the earlier ones too.
            self.check(files)
            self.allowed = {each: {files.get(each)} for each in self.allowed}
        elif interrupted:
            self.allowed.setdefault(name, {ABSENT}).add(value)

    def check(self, files):
        assert files.keys() <= self.allowed.keys()
        for name, allowed in self.allowed.items():
            assert files.get(name) in allowed, f"{name} holds what it may not"

    @invariant()
    def every_name_holds_what_it_may(self):
        self.check(self.rig.known_files())
