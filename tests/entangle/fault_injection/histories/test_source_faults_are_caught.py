"""With one fix taken out of the store, histories of a source that misbehaves must fail."""

import re

import pytest
from msgspec.structs import replace

from entangle.format.records import Snapshot
from entangle.ingest import fingerprints, source_disks, walk
from entangle.names import forget, snapshots
from tests.entangle.fault_injection.faulty_array import content
from tests.entangle.fault_injection.histories.shapes import Shape
from tests.entangle.fault_injection.histories.source_rules import NAMES, SourceRules
from tests.entangle.fault_injection.test_histories import run_histories


def same_size_and_time(entry, status):
    return (entry.size_bytes, entry.mtime_ns) == (status.st_size, status.st_mtime_ns)


def always_complete(*fields, **more):
    return replace(Snapshot(*fields, **more), complete=True)


def by_the_clock(rules, known, kept_by=forget._kept_by):
    return kept_by(rules, sorted(known, key=lambda snapshot: snapshot.time_ns))


NOT_THE_SOURCE = "snapshot is not the source"
FAULTS = {
    "unmounted": (source_disks.SourceDisks, "_is_wrong_disk", lambda *_: False, NOT_THE_SOURCE),
    "unmounted during the walk": (walk.Disk, "check", lambda _: None, NOT_THE_SOURCE),
    "changed unseen": (fingerprints, "matches", same_size_and_time, f"{NOT_THE_SOURCE}|what it may not"),
    "unmarked": (snapshots, "Snapshot", always_complete, "is not marked"),
    "pushed out": (forget, "_last_complete", lambda *_: set(), "dropped the last complete"),
    "wrong clock": (forget, "_kept_by", by_the_clock, "dropped the snapshot that was taken last"),
}
"""What is replaced, by what, and a pattern for what the harness then says."""


def a_bad_week():
    history = SourceRules()
    try:
        history.create(shape=Shape({"code": "mirror:2"}))
        for night, trouble in enumerate([None, None, "unmounted", "unmounted during the walk", "denied"]):
            history.nightly_sync(dict.fromkeys(NAMES, content(night, 50)), True, trouble, None)
            history.set_the_clock(-1)
        history.forget_by_rule("last", 1, None)
    finally:
        history.teardown()


def test_a_bad_week_does_no_harm():
    a_bad_week()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("histories", ["a bad week", pytest.param("random", marks=pytest.mark.soak)])
def test_the_histories_fail_without_a_fix(monkeypatch, fault, histories):
    owner, name, broken, complaint = FAULTS[fault]
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises((AssertionError, ExceptionGroup)) as caught:
        run_histories(300, seed=0, machine=SourceRules) if histories == "random" else a_bad_week()
    errors = getattr(caught.value, "exceptions", [caught.value])
    assert any(re.search(complaint, str(error)) for error in errors)
