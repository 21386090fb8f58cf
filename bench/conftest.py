"""`pytest bench` ends with one Markdown table, with a row for each use of `compare` or `limit`."""

import pytest

from bench.measure import Recorder
from bench.processes import clear
from bench.table import Row, markdown

_ROWS = pytest.StashKey[list[Row]]()


@pytest.fixture
def recorder(benchmark, pytestconfig):
    return Recorder(benchmark, pytestconfig.stash.setdefault(_ROWS, []))


@pytest.fixture
def compare(recorder):
    """Time us beside a peer: see `Recorder.compare`."""
    return recorder.compare


@pytest.fixture
def limit(recorder):
    """Hold a figure against a limit: see `Recorder.limit`."""
    return recorder.limit


@pytest.fixture
def work(tmp_path):
    yield tmp_path
    clear(*tmp_path.iterdir())


def pytest_unconfigure(config):
    if rows := config.stash.get(_ROWS, []):
        print(f"\n{markdown(rows)}\n\nA ratio is the median of the rounds' own ratios.")
