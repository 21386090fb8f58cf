"""Files that are edited in part, so that versions, copies and snapshots share some of their chunks."""

import random
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import rule

from tests.entangle.fault_injection.histories.mishaps import mishaps, picks
from tests.entangle.fault_injection.histories.source_rules import NAMES, SourceRules

EDITS = "insert", "overwrite", "append", "delete", "rename", "copy"


def _some_bytes(chance, size):
    """Return bytes that compress, or that do not."""
    return bytes(chance.choices(b"abc", k=size)) if chance.random() < 0.5 else chance.randbytes(size)


SMALL_CHUNKS = {
    "LEAST_CHUNK_BYTES": 64,
    "USUAL_CHUNK_BYTES": 256,
    "MOST_CHUNK_BYTES": 1024,
    "PACK_BYTES": 512,
}


class EditRules(SourceRules):
    def __init__(self):
        super().__init__()
        self._patches.enter_context(mock.patch.multiple("entangle.ingest.chunker", **SMALL_CHUNKS))

    @rule(edits=st.lists(st.sampled_from(EDITS), min_size=1, max_size=3), pick=picks, mishap=mishaps)
    def edit_in_part(self, edits, pick, mishap):
        chance = random.Random(pick)
        files = {name: data for name, data in self.truth.items() if len(data) > 500}
        if not files:
            files[NAMES[0]] = _some_bytes(chance, 500) + _some_bytes(chance, 500)
        for edit in edits:
            name = chance.choice([name for name in sorted(files) if files[name] is not None])
            data, new = files[name], _some_bytes(chance, chance.randint(1, 150))
            place, other = (
                chance.randrange(len(data)),
                chance.choice([each for each in NAMES if each != name]),
            )
            files |= {
                "insert": {name: data[:place] + new + data[place:]},
                "overwrite": {name: data[:place] + new + data[place + len(new) :]},
                "append": {name: data + new},
                "delete": {name: data[:place] + data[place + len(new) :]},
                "rename": {name: None, other: data},
                "copy": {other: data},
            }[edit]
        changes = {name: data for name, data in files.items() if data != self.truth.get(name)}
        self.nightly_sync(changes=changes, keeps_times=False, trouble=None, mishap=mishap)
