"""The bytes on the drives: as documented, and never trusted."""

import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_64_digest

import entangle
from entangle.format import envelope
from entangle.format.catalog.catalog import Catalog
from entangle.format.records import Label
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content
from tests.entangle.fault_injection.page_reader import read_array

FILES = {"a": content(1, 9 * BLOCK + 5), "dir/b": content(2, 41), "c": content(3, 6 * BLOCK), "none": b""}
PARTITION = {"code": "open:4", "layout": "partition", "drive_size": 6 * BLOCK}
SHAPES = [
    (6, {"code": "open:3"}),
    (5, {"code": "rs:3+2"}),
    (8, {"code": "closed:3", "pool": 8}),
    (8, PARTITION),
]
batches = pytest.mark.parametrize(
    "batch", [0, *(pytest.param(each, marks=pytest.mark.soak) for each in range(1, 10))]
)
"""Each batch draws other changes."""


def filled(width, options):
    rig = FaultyArray(width, **options)
    for name, data in FILES.items():
        rig.array.put(name, data)
    return rig


@pytest.mark.parametrize(("width", "options"), [*SHAPES, (7, {"code": "lrc:4+2+1"})], ids=str)
def test_a_reader_written_from_the_manual_gets_the_same_files(short_segments, width, options):
    rig = filled(width, options)
    rig.array.put("gone", b"x")
    rig.array.rm("gone")
    expected = {name.encode(): (0, data) for name, data in FILES.items()}
    assert read_array(rig.save()) == expected
    rig.array.close_chain() if "layout" in options else rig.array.compact()
    assert read_array(rig.save()) == expected


def test_a_newer_format_on_one_drive_is_refused_untouched():
    rig = filled(*SHAPES[1])
    objects = rig.drives[2].inner.objects
    objects["label"] = b"ENTANGLE" + xxh3_64_digest(body := b"\0\0\0\2\x80") + body
    saved = rig.save()
    for call in (
        rig.array.health,
        rig.array.rebuild,
        rig.array.compact,
        rig.restart,
        lambda: rig.array.put("x", b""),
    ):
        with pytest.raises(entangle.StoreError, match=r"format 2.*newer release"):
            call()
    assert rig.save() == saved


def exercise(rig, must_be_right):
    """Use the array every way. Anything but a StoreError fails the test."""
    steps = [
        rig.restart,
        lambda: rig.array.health(),
        lambda: rig.array.scrub(),
        lambda: rig.array.put("more", b"more", allow_degraded=True),
        lambda: rig.array.scrub(repair=True),
        lambda: rig.array.rebuild(),
        lambda: rig.array.compact(),
    ]
    errors = 0
    for step in steps:
        for attempt in [step, *(lambda name=name: read(rig, name, must_be_right) for name in FILES)]:
            try:
                attempt()
            except entangle.StoreError:
                errors += attempt is not step
    return errors


def read(rig, name, must_be_right):
    data = rig.array.read(name)
    assert data == FILES[name] or not must_be_right


def mutate(data, chance):
    start = chance.randrange(len(data) + 1)
    end = min(len(data), start + chance.choice([0, 1, 1, 8, len(data)]))
    filler = chance.choice(
        [b"", b"\0" * (end - start), b"\xff" * (end - start), chance.randbytes(end - start or 9)]
    )
    return data[:start] + filler + data[end:]


@batches
@settings(max_examples=25)
@given(
    st.sampled_from(SHAPES), st.sampled_from(["label", ".run", ".seg"]), st.booleans(), st.integers(0, 2**32)
)
def test_changed_bytes_give_right_data_or_a_clear_error(batch, shape, kind, everywhere, seed):
    rig, chance = filled(*shape), random.Random(f"{batch} {seed}")
    for drive in rig.drives if everywhere else [chance.choice(rig.drives)]:
        objects = drive.inner.objects
        objects.update({name: mutate(data, chance) for name, data in objects.items() if name.endswith(kind)})
    errors = exercise(rig, must_be_right=True)
    assert everywhere or not errors


def with_one_change(value, chance):
    """Return a decoded record with one leaf or branch replaced by something that does not belong there."""
    if isinstance(value, dict | list) and value and chance.random() < 0.9:
        key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        changed = value.copy()
        changed[key] = with_one_change(value[key], chance)
        return changed
    nearby = [value + 1, value - 1, 2 * value % 2**63] if type(value) is int else []
    return chance.choice([0, 1, 3, -1, 2**31, 2**62, None, [], b"", "x", *nearby, *nearby])


@batches
@settings(max_examples=40)
@given(st.sampled_from(SHAPES), st.integers(0, 2**32))
def test_a_label_with_a_good_checksum_and_absurd_contents_gives_no_traceback(batch, shape, seed):
    rig = filled(*shape)
    for drive in rig.drives:
        objects = drive.inner.objects
        record = with_one_change(
            msgspec.msgpack.decode(objects["label"][20:]), random.Random(f"{batch} {seed}")
        )
        checked = objects["label"][16:20] + msgspec.msgpack.encode(record)
        objects["label"] = b"ENTANGLE" + xxh3_64_digest(checked) + checked
    exercise(rig, must_be_right=True)


@batches
@settings(max_examples=40)
@given(st.sampled_from(SHAPES), st.sampled_from([b"f", b"s"]), st.integers(0, 2**32))
def test_a_catalog_with_good_checksums_and_absurd_contents_gives_no_traceback(batch, shape, kind, seed):
    rig, chance = filled(*shape), random.Random(f"{batch} {seed}")
    labels = [envelope.unseal(drive.inner.objects["label"], Label, "") for drive in rig.drives]
    newest = max(range(len(labels)), key=lambda index: labels[index].commit.sequence)
    head, objects = labels[newest].commit, rig.drives[newest].inner.objects
    catalog = Catalog(head.runs, lambda name, offset, size, checksum: objects[name][offset : offset + size])
    key, value = chance.choice(list(catalog._scan(kind)))
    catalog.pending[key] = msgspec.msgpack.encode(with_one_change(msgspec.msgpack.decode(value), chance))
    pieces = []
    (run,) = catalog.write(1, pieces.append, merge_all=True)
    for drive, label in zip(rig.drives, labels, strict=True):
        changed = Label(label.member, msgspec.structs.replace(head, runs=(run,)))
        drive.inner.objects.update({run.name: b"".join(pieces), "label": envelope.seal(changed)})
    exercise(rig, must_be_right=False)  # A checksummed extent that points elsewhere is forgery, not accident.
