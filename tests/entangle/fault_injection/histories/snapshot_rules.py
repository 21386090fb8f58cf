"""Snapshots, `sync` and `forget`. Each snapshot has a dict, which it must restore while it is kept."""

import itertools
import os
import random
import tempfile
import time
from pathlib import Path
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import invariant, precondition, rule

from tests.entangle.fault_injection.faulty_array import BLOCK, content, files_of
from tests.entangle.fault_injection.histories.mishaps import mishaps, picks
from tests.entangle.fault_injection.histories.model import ABSENT, NO_ROOM, Model

SYNCED = "dir/c", "dir/d"
# There are few contents, so that renames, copies and returns to an older version are common.
sources = st.dictionaries(
    st.sampled_from(SYNCED), st.sampled_from([b"", content(1, 40), content(2, 40), content(3, 9 * BLOCK)])
)


class SnapshotRules(Model):
    """`expected` has, by tag, the states of `allowed` that a snapshot may have been taken of.

    `restores` has the dict of each snapshot that has been seen. `promised` has those that must be listed,
    and `forgotten` those that must not; an unacknowledged write may leave one in neither.
    """

    def __init__(self):
        super().__init__()
        self.expected, self.restores = {"before sync": []}, {}
        self.promised, self.forgotten = set(), set()
        # Inode numbers, times of change and temporary paths cannot be chosen, and would spoil a replay.
        self._writes, self._write_count = {}, itertools.count()
        self._patches.enter_context(mock.patch("entangle.ingest.fingerprints._with_inode", self.fingerprint))
        self._patches.enter_context(mock.patch("entangle.ingest.origins.real_path", os.path.basename))

    def fingerprint(self, status):
        return self._writes[status.st_ino].to_bytes(4)

    def write_source(self, path, data, mtime_ns=None):
        path.write_bytes(data)
        os.utime(path, ns=(mtime_ns or time.time_ns(),) * 2)
        self._writes[path.stat().st_ino] = next(self._write_count)

    def expect(self, tag, allowed):
        self.expected.setdefault(tag, []).append({name: set(values) for name, values in allowed.items()})

    def refusals(self):
        return [NO_ROOM] if self.shape.sizes_bytes or self.shape.partition else []

    def promise(self, tag):
        (taken,) = [each.id for each in self.rig.array.snapshots() if each.tag == tag]
        self.promised.add(taken)
        self.restores[taken] = self.rig.known_files()

    @rule(mishap=mishaps)
    def snapshot(self, mishap):
        tag = f"tag {len(self.expected)}"
        self.expect(tag, self.allowed)
        if self.attempt(lambda: self.rig.array.snapshot(tag=tag), mishap, self.refusals()):
            self.promise(tag)

    @rule(files=sources, mishap=mishaps)
    def sync(self, files, mishap):
        """Another source takes over names that `put` and `rm` use too."""
        with tempfile.TemporaryDirectory() as top:
            Path(top, "dir").mkdir()
            for name, data in files.items():
                self.write_source(Path(top, name), data)
            os.utime(Path(top, "dir"), ns=(time.time_ns(),) * 2)
            wanted = {name: files.get(name) for name in SYNCED}
            result = self.attempt_sync(Path(top, "dir"), wanted, mishap, allow_empty=True, replace=True)
        assert not (result and result.skipped) or self.refusals()

    def attempt_sync(self, source, wanted, mishap, **options):
        """Return the result, if it is acknowledged. `wanted` has what each name in reach should then hold."""
        tag, before, results = f"tag {len(self.expected)}", self.rig.known_files(), []
        self.expect("before sync", self.allowed)
        for name, data in wanted.items():
            self.allowed.setdefault(name, {ABSENT}).add(data)
        self.expect(tag, self.allowed)

        def run():
            results.append(self.rig.array.sync(source, tag=tag, allow_degraded=True, **options))

        if not self.attempt(run, mishap, [*self.refusals(), "is closed"]):
            return None
        self.promise(tag)
        if not (results[0].skipped and self.refusals()):
            self.allowed |= {name: {data} for name, data in wanted.items()}
        kept = [files_of(self.rig.array.at(each)) for each in self.rig.array.snapshots()]
        for name, data in before.items():
            assert data in [snapshot.get(name) for snapshot in kept], f"sync destroyed {name}"
        return results[0]

    @precondition(lambda self: self.promised)
    @rule(pick=picks, mishap=mishaps)
    def forget(self, pick, mishap):
        chance, listed = random.Random(pick), [each.id for each in self.rig.array.snapshots()]
        chosen = chance.sample(listed, chance.randint(1, len(listed)))
        self.promised -= set(chosen)
        if self.attempt(lambda: self.rig.array.forget(chosen), mishap, ["later snapshots are incomplete"]):
            self.forgotten.update(chosen)

    @precondition(lambda self: self.promised)
    @rule(name=st.sampled_from(SYNCED))
    def rm_everywhere(self, name):
        array, refusals = self.rig.array, ["nothing is stored", *self.refusals()]
        acknowledged = self.attempt(lambda: array.rm(name, everywhere=True), None, refusals)
        # A crowded disk can stop it between two labels. It then counts if no version at all is left.
        if acknowledged or (self.crowded and name not in {each.name for each in array.versions(name)}):
            for files in self.restores.values():
                files.pop(name, None)
            for allowed in itertools.chain.from_iterable(self.expected.values()):
                allowed[name] = {ABSENT} if acknowledged else allowed.get(name, set()) | {ABSENT}
        self.note_write(name, ABSENT, acknowledged, interrupted=self.crowded)

    @invariant()
    def every_snapshot_restores_exactly(self):
        if len(self.expected) == 1 or self.rig.is_as_before("snapshots"):
            return
        listed = {each.id: each for each in self.rig.array.snapshots()}
        assert self.promised <= listed.keys() and self.forgotten.isdisjoint(listed)
        for each in listed.values():
            files = files_of(self.rig.array.at(each))
            assert files == self.restores.setdefault(each.id, files)
            assert (each.files, each.data_bytes) == (len(files), sum(map(len, files.values())))
            assert any(
                all(files.get(name) in allowed.get(name, {ABSENT}) for name in {*files, *allowed})
                for allowed in self.expected[each.tag]
            )
