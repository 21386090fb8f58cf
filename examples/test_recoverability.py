"""A property test: a file comes back exactly when its code survives. Run it with pytest."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import entangle
from entangle.testing import FaultyDrive, codes, losses


# To explain a failure, Hypothesis would run the test hundreds of times more, tracing each line.
@settings(deadline=None, max_examples=50, phases=set(Phase) - {Phase.explain})
@given(code=codes(), data=st.data())
def test_a_file_comes_back_exactly_when_the_code_survives(code, data):
    drives = {name: FaultyDrive() for name in code.drives}
    array = entangle.create(None, code, drives=list(drives.values()), block_size=16)
    content = data.draw(st.binary(min_size=16 * code.k))  # A whole stripe, so that every drive matters.
    array.put("file", content)

    lost = data.draw(losses(code))
    for name in lost:
        drives[name].offline = True

    if code.survives(lost):
        assert array.read("file") == content
    else:
        with pytest.raises(entangle.DataLost):
            array.read("file")
