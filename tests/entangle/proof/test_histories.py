"""Random histories of operations and faults, against a dict."""

import os
import random

import pytest
from hypothesis import Phase, settings
from hypothesis import seed as seeded
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import codes
import entangle
from tests.entangle.proof.rig import BLOCK, CHANGING_CALLS, Rig, content

# Any this many drives may fail. The figures follow from the codes' definitions.
TOLERANCE = {
    "mirror:2": 1,
    "replica:3": 2,
    "open:3": 1,
    "open-mirrored:2": 2,
    "closed:3": 2,
    "closed-paired:3": 3,
    "closed-triple:3": 3,
    "rs:3+2": 2,
    "lrc:4+2+1": 2,
    "xor:D1+D2,D2+D3": 1,
}
SHAPES = [
    *({"code": spec} for spec in TOLERANCE),
    {"code": "rs:3+2", "pool": 8},
    {"code": "open:3", "pool": 7},
    {"code": "replica:3", "pool": 6, "placement": "clustered"},
    *[{"code": "open:3", "layout": "partition", "drive_size": 6 * BLOCK}] * 3,
]
ABSENT = None
names = st.sampled_from(["a", "b", "dir/c", "dir/d"])
contents = st.one_of(
    st.builds(content, st.integers(0, 9), st.integers(0, 14 * BLOCK)),
    st.integers(0, 8).map(lambda blocks: bytes(blocks * BLOCK)),
)
mishaps = st.none() | st.tuples(st.sampled_from(["crash", "crash", "error", "no-space"]), st.integers(0, 120))
picks = st.integers(0, 2**16)


class History(RuleBasedStateMachine):
    """`allowed` has what each name may hold: one content, or several while a write is unacknowledged."""

    count = 0

    @initialize(shape=st.sampled_from(SHAPES))
    def create(self, shape):
        History.count += 1
        self.shape = shape
        self.partition = shape.get("layout") == "partition"
        self.rig = Rig(shape.get("pool") or codes.parse(shape["code"]).n, **shape)
        self.tolerance = TOLERANCE[shape["code"]]
        self.allowed = {}
        self.harmed = set()
        self.silent_damage = False

    def attempt(self, operation, mishap, refusals=()):
        """Return whether the operation was acknowledged. Only a mishap or these refusals may stop it."""
        fault, at = mishap or ("error", 10**9)
        try:
            _, acknowledged = self.rig.run(operation, fault, at, CHANGING_CALLS)
        except entangle.StoreError as error:
            if not any(refusal in str(error) for refusal in refusals):
                raise
            return False
        if fault == "crash":
            self.rig.power_cut(None if at % 2 else random.Random(at))
        return acknowledged

    def write(self, operation, name, value, mishap, refusals=()):
        self.allowed.setdefault(name, {ABSENT})
        if self.attempt(operation, mishap, refusals):
            self.allowed[name] = {value}
            files = self.rig.files()  # An acknowledged commit settles the earlier ones too.
            self.check(files)
            self.allowed = {each: {files.get(each)} for each in self.allowed}
        elif mishap:
            self.allowed[name].add(value)

    def check(self, files):
        assert files.keys() <= self.allowed.keys()
        for name, allowed in self.allowed.items():
            assert files.get(name) in allowed

    @invariant()
    def every_name_holds_what_it_may(self):
        self.check(self.rig.files())

    @rule(name=names, data=contents, mishap=mishaps)
    def put(self, name, data, mishap):
        refusals = ["too full", "is closed"] if self.partition else []
        self.write(lambda: self.rig.array.put(name, data, allow_degraded=True), name, data, mishap, refusals)

    @rule(name=names, mishap=mishaps)
    def rm(self, name, mishap):
        if name in self.rig.files():
            self.write(lambda: self.rig.array.rm(name), name, ABSENT, mishap)

    def upkeep(self, operation, mishap, refusals=()):
        return self.attempt(operation, mishap, [*refusals, *["is degraded"] * bool(self.harmed)])

    @precondition(lambda self: not self.partition)
    @rule(mishap=mishaps)
    def compact(self, mishap):
        if self.upkeep(self.rig.array.compact, mishap) and not self.harmed and not mishap:
            health = self.rig.array.health()
            assert health.data_bytes == sum(map(len, self.rig.files().values()))
            if health.next is None:
                self.rig.assert_spotless()

    @precondition(lambda self: not self.partition and not self.harmed)
    @rule(spec=st.sampled_from(list(TOLERANCE)), mishap=mishaps)
    def convert(self, spec, mishap):
        drives = self.rig.spare(max(0, codes.parse(spec).n - len(self.rig.members())))
        self.tolerance = min(self.tolerance, TOLERANCE[spec])
        if self.upkeep(lambda: self.rig.array.convert(spec, drives), mishap, ["needs a multiple"]):
            self.tolerance = TOLERANCE[spec]
            assert self.rig.array.health().code == spec

    @precondition(lambda self: (self.partition or "pool" in self.shape) and len(self.rig.drives) < 12)
    @rule(mishap=mishaps)
    def grow(self, mishap):
        drives = self.rig.spare(1 + self.partition)
        self.upkeep(lambda: self.rig.array.grow(drives), mishap)

    @precondition(lambda self: self.partition)
    @rule(closed=st.booleans(), mishap=mishaps)
    def close_or_reopen(self, closed, mishap):
        array = self.rig.array
        self.upkeep(array.close_chain if closed else array.reopen_chain, mishap, ["full data drives"])

    @precondition(lambda self: len(self.harmed) < self.tolerance)
    @rule(pick=picks, how=st.sampled_from(["wipe", "unplug", "flip", "truncate", "delete"]))
    def harm(self, pick, how):
        chance = random.Random(pick)
        drive = chance.choice(list(self.rig.members().values()))
        objects = drive.inner.objects
        self.harmed.add(drive)
        if how == "unplug":
            drive.offline = True
        elif how == "wipe":
            drive.drop_unsynced()
            objects.clear()
        elif name := chance.choice([name for name in objects if objects[name]] or [None]):
            data, place = objects[name], chance.randrange(len(objects[name]))
            self.silent_damage |= how == "flip"
            if how == "delete":
                del objects[name]
            else:
                objects[name] = data[:place] + (bytes([data[place] ^ 1]) + data[place + 1 :]) * (
                    how == "flip"
                )

    @precondition(lambda self: any(drive.offline for drive in self.rig.drives))
    @rule()
    def plug_in(self):
        for name, drive in self.rig.members().items():
            if drive.offline:
                drive.offline = False
                try:
                    self.rig.array.health()
                except entangle.StoreError as error:
                    # It took away the only label of a commit that was never acknowledged.
                    assert "is split" in str(error)
                    self.rig.array.rebuild([name])

    @precondition(lambda self: self.harmed)
    @rule(mishap=mishaps)
    def heal(self, mishap):
        self.plug_in()
        array = self.rig.array
        for drive in array.health().drives:
            if (
                drive.state == "foreign"
            ):  # It is so far behind that, with no label, nothing shows it to be ours.
                self.rig.members()[drive.name].inner.objects.clear()
        missing = [drive.name for drive in array.health().drives if drive.state == "missing"]
        if self.attempt(lambda: (array.rebuild(missing), array.scrub(repair=True)), mishap):
            self.harmed, self.silent_damage = set(), False
            assert array.scrub().bad_blocks == {}
            assert array.health().state == "healthy"

    @precondition(lambda self: not self.harmed)
    @rule()
    def lose_the_folder(self):
        self.rig.restart()

    @rule(pick=picks)
    def status_predicts_what_further_losses_cost(self, pick):
        chance, array = random.Random(pick), self.rig.array
        if self.silent_damage:
            array.scrub()
        present = [drive for drive in self.rig.members().values() if not drive.offline]
        with self.rig.unplugged(chance.sample(present, chance.randrange(len(present)))):
            try:
                predicted, stored = set(array.health().lost_files), [file.name for file in array.ls()]
            except entangle.DataLost:
                assert self.harmed  # Only a harmed drive can be left with no catalog.
                return
            assert {name for name in stored if not readable(array, name)} == predicted


def readable(array, name):
    try:
        array.read(name)
    except entangle.DataLost:
        return False
    return True


def run_histories(histories, seed):
    History.count = 0
    options = settings(
        max_examples=histories, stateful_step_count=25, derandomize=False, phases=[Phase.generate]
    )
    run_state_machine_as_test(seeded(seed)(lambda: History()), settings=options)
    assert History.count >= histories


def test_random_histories_keep_every_acknowledged_write(short_segments):
    run_histories(120, seed=0)


@pytest.mark.soak
@pytest.mark.parametrize("share", range(1, 11))
def test_many_random_histories(short_segments, share):
    run_histories(int(os.environ.get("ENTANGLE_SOAK_HISTORIES", "10000")) // 10, seed=share)
