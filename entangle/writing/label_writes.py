"""Write a commit's labels, in an order that stops a writer that has lost its lease."""

from collections.abc import Iterator
from functools import partial

from entangle.format import envelope
from entangle.format.records import LABEL, Commit, Label
from entangle.io.write_queue import WriteQueue
from entangle.state.survey import Slot


def write_labels(writes: WriteQueue, slots: list[Slot], head: Commit, rebuilding: bool) -> None:
    """Replace these drives' labels, and sync them."""
    for group in _label_rounds(slots):
        for slot in group:
            label = Label(slot.member.id, head, rebuilding)
            data = envelope.seal(label)
            writes.written_bytes[slot.member.id] += len(data)
            writes.call(slot, partial(_store_label, slot, label, data))
        writes.sync(group)


def _label_rounds(slots: list[Slot]) -> Iterator[list[Slot]]:
    """Yield remote drives singly until one has taken its label, and then all the rest.

    So a writer that has lost its lease is turned away by one label, before it can touch a second.
    """
    rest = list(slots)
    for arbiter in sorted((slot for slot in slots if slot.drive.remote), key=lambda slot: slot.member.id):
        rest.remove(arbiter)
        yield [arbiter]
        if arbiter.write_error is None:
            break
    yield rest


def _store_label(slot: Slot, label: Label, data: bytes) -> None:
    slot.drive.store(LABEL, data, True)
    slot.label = label
