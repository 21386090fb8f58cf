"""A source that lives through the whole history, and misbehaves: it unmounts, denies and changes unseen."""

import errno
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import precondition, rule

from entangle.ingest import walk
from tests.entangle.fault_injection.fake_mounts import FakeMounts
from tests.entangle.fault_injection.faulty_array import content, files_of
from tests.entangle.fault_injection.histories.mishaps import mishaps
from tests.entangle.fault_injection.histories.snapshot_rules import SnapshotRules

DISK, PRIVATE = "home/disk", "home/private"
NAMES = "home/a", f"{DISK}/b", f"{DISK}/c", f"{PRIVATE}/d"
HIDES = {"unmounted": DISK, "unmounted during the walk": DISK, "denied": PRIVATE}
"""Each trouble, and the folder that it puts out of reach."""
_DAY_NS = 86400 * 10**9

# The contents have one size, so an edit that also keeps the time shows in neither.
edits = st.dictionaries(
    st.sampled_from(NAMES),
    st.sampled_from([content(4, 50), content(5, 50), content(6, 50), None]),
    min_size=1,
)


def _in_home(files):
    return {name: data for name, data in files.items() if name in NAMES}


class SourceRules(SnapshotRules):
    """`truth` has the source's files, also those that are out of reach.

    `whole_id` is the snapshot of the last sync that exited 0. `whole_states` has its files, and those of
    any later sync that may have completed unacknowledged.
    """

    def __init__(self):
        super().__init__()
        self.truth, self.whole_id, self.whole_states = {}, None, []
        self._top = None

    def _make_source(self):
        self._top = Path(self._patches.enter_context(tempfile.TemporaryDirectory()))
        self._disks = self._patches.enter_context(FakeMounts(self._top / "disks"))
        self._disks.mount(self._top / DISK)
        (self._top / PRIVATE).mkdir()

    def _edit(self, changes, keeps_times):
        for name, data in changes.items():
            path = self._top / name
            if data is None:
                path.unlink(missing_ok=True)
                self.truth.pop(name, None)
            else:
                self.write_source(
                    path, data, path.stat().st_mtime_ns if keeps_times and path.exists() else None
                )
                self.truth[name] = data
        self._set_folder_times()

    def _set_folder_times(self):
        for folder in DISK, PRIVATE, "home":
            os.utime(self._top / folder, ns=(time.time_ns(),) * 2)

    def _unmount(self):
        self._disks.unmount(self._top / DISK)
        self._set_folder_times()

    def _start(self, trouble, until_morning):
        real_open, folder = walk.Source.open, os.fsencode(self._top / HIDES[trouble])

        def open_with_trouble(source):
            if source.path == folder and trouble == "denied":
                raise PermissionError(errno.EACCES, "Permission denied")
            if source.path == folder and self._disks.mounted:
                self._unmount()
            return real_open(source)

        if trouble == "unmounted":
            self._unmount()
        until_morning.enter_context(mock.patch.object(walk.Source, "open", open_with_trouble))
        until_morning.callback(lambda: self._disks.mounted or self._disks.mount(self._top / DISK))

    @rule(
        changes=edits,
        keeps_times=st.booleans(),
        trouble=st.sampled_from([None, None, *HIDES]),
        mishap=mishaps,
    )
    def nightly_sync(self, changes, keeps_times, trouble, mishap):
        if self._top is None:
            self._make_source()
        self._edit(changes, keeps_times)
        hidden = {name for name in NAMES if trouble and name.startswith(HIDES[trouble])}
        stored = _in_home(self.rig.known_files())
        in_reach = {name: self.truth.get(name) for name in NAMES if name not in hidden}
        # A disk of which the array has nothing cannot be told from an empty folder.
        is_unknown = trouble == "unmounted" and hidden.isdisjoint(stored)
        whole = {name: data for name, data in self.truth.items() if not (is_unknown and name in hidden)}
        with ExitStack() as until_morning:
            if trouble:
                self._start(trouble, until_morning)
            result = self.attempt_sync(self._top / "home", in_reach, mishap)
        if result is None:
            self.whole_states += [whole] if is_unknown or not trouble else []
        elif result.skipped:
            assert trouble or self.refusals()
            assert not self.rig.array.snapshots()[-1].complete, "an incomplete snapshot is not marked"
        else:
            taken = _in_home(files_of(self.rig.array.at(result.snapshot)))
            assert taken == whole, "sync exited 0, and its snapshot is not the source"
            self.whole_id, self.whole_states = result.snapshot, [whole]

    @precondition(lambda self: self.promised)
    @rule(days=st.sampled_from([-400, -1, 1, 400]))
    def set_the_clock(self, days):
        self._now_ns += days * _DAY_NS

    @precondition(lambda self: self.promised)
    @rule(period=st.sampled_from(["last", "daily", "yearly"]), number=st.integers(1, 2), mishap=mishaps)
    def forget_by_rule(self, period, number, mishap):
        array = self.rig.array
        before = [each.id for each in array.snapshots()]
        self.attempt(lambda: array.forget(**{f"keep_{period}": number}), mishap)
        after = [each.id for each in array.snapshots()]
        self.promised &= set(after)
        assert after[-1:] == before[-1:], "forget dropped the snapshot that was taken last"
        if self.whole_id in before:
            since = [each for each in after if before.index(each) >= before.index(self.whole_id)]
            whole = [each for each in since if _in_home(files_of(array.at(each))) in self.whole_states]
            assert whole, "forget dropped the last complete snapshot"
            self.whole_id = whole[0]
