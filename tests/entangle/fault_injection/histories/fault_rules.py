"""Faults that last beyond one operation, and what `status` says of them."""

import random
import re

from hypothesis import strategies as st
from hypothesis.stateful import precondition, rule

import entangle
from entangle.state.survey import read_label
from tests.entangle.fault_injection.histories.mishaps import outages, picks
from tests.entangle.fault_injection.histories.model import NO_ROOM, Model


class FaultRules(Model):
    @precondition(lambda self: len(self.harmed) < self.tolerance)
    @rule(pick=picks, how=st.sampled_from(["wipe", "unplug", "read-only", "flip", "truncate", "delete"]))
    def harm(self, pick, how):
        chance = random.Random(pick)
        drive = chance.choice(list(self.rig.members().values()))
        objects = drive.inner.objects
        self.harmed.add(drive)
        if how == "unplug":
            drive.offline = True
        elif how == "read-only":
            drive.read_only = True
        elif how == "wipe":
            drive.drop_unsynced()
            objects.clear()
        elif name := chance.choice([name for name in objects if objects[name]] or [None]):
            data, place = objects[name], chance.randrange(len(objects[name]))
            if how == "delete":
                del objects[name]
            elif how == "truncate":
                objects[name] = data[:place]
            else:
                objects[name] = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
                self.silent_damage = True

    @precondition(lambda self: self.shape.sizes_bytes)
    @rule(pick=picks, share=st.sampled_from([0.3, 0.7, 1]))
    def crowd_a_disk(self, pick, share):
        """Someone else's files take a share of a disk's free space."""
        drive = random.Random(pick).choice(list(self.rig.members().values()))
        self.crowded.setdefault(drive, drive.inner.size_bytes)
        drive.inner.size_bytes -= int(share * drive.inner.space()[1])

    @precondition(lambda self: not self.harmed)
    @rule(during=st.sampled_from(["scrub", "repair", "read", "put"]), outage=outages)
    def blackout(self, during, outage):
        """Any number of drives, even all, go out and come back. That is neither damage nor loss."""
        array, chance, drives = self.rig.array, random.Random(outage.pick), self.sound_drives()
        operation = {
            "scrub": array.scrub,
            "repair": lambda: array.scrub(repair=True),
            "read": self.rig.files,
            "put": lambda: array.put("a", b"in the dark"),
        }[during]
        before = self.rig.known_health().drives
        out = chance.sample(drives, chance.randint(1, len(drives)))
        refusals = [NO_ROOM, "is closed", "is degraded"] if during == "put" else []
        acknowledged = False

        def run():
            nonlocal acknowledged
            acknowledged = outage.take_out(out, self, operation)

        self.attempt(run, None, refusals)
        after = self.rig.known_health()
        assert after.is_readable
        if during == "put":
            self.note_write("a", b"in the dark", acknowledged, interrupted=True)
        elif during != "repair":
            assert [drive for drive in after.drives if drive not in before] == [], f"{during} left its mark"

    def can_find_every_drive(self):
        """Only its label tells which member a drive is, once the folder's addresses are gone."""
        return not self.harmed or all(
            not drive.offline and read_label(drive) for drive in self.rig.members().values()
        )

    @precondition(can_find_every_drive)
    @rule()
    def lose_the_folder(self):
        before = self.rig.array.snapshots(), self.rig.known_health().last_sync
        self.rig.restart()
        assert (self.rig.array.snapshots(), self.rig.known_health().last_sync) == before

    @rule(pick=picks)
    def status_predicts_what_further_losses_cost(self, pick):
        chance, array = random.Random(pick), self.rig.array
        if self.silent_damage:
            array.scrub()
        there = [drive for drive in self.rig.members().values() if not drive.offline]
        with self.rig.unplugged(chance.sample(there, chance.randrange(len(there)))):
            try:
                health = array.health()
                predicted = health.lost_files + health.unavailable_files
                present = _unreadable(array)
                past = {each.id: _unreadable(array.at(each)) for each in array.snapshots()}
            except entangle.DataLost:
                # Only a harmed drive, or one that has yet to finish joining, is left with no catalog.
                assert self.harmed or all(_is_joining(drive) for drive in there if not drive.offline)
                return
        found = [re.fullmatch(r"(.*?)(?: \(in snapshot (.*)\))?", name).groups() for name in predicted]
        assert {name for name, snapshot in found if not snapshot} == present
        assert all(name in past[snapshot] for name, snapshot in found if snapshot)
        assert {name for name, _ in found} == present.union(*past.values())


def _is_joining(drive):
    label = read_label(drive)
    return label.member not in [member.id for member in label.commit.members]


def _unreadable(source):
    return {file.name for file in source.ls() if file.kind == "file" and not _readable(source, file.name)}


def _readable(array, name):
    try:
        array.read(name)
    except entangle.DataLost:
        return False
    return True
