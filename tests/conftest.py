import gc
import json
import os
import re
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from entangle.cli import main

os.environ["PATH"] = f"{os.path.dirname(__file__)}/stand_ins{os.pathsep}{os.environ['PATH']}"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
for variable in [name for name in os.environ if name.startswith("ENTANGLE_") and "PASSPHRASE" in name]:
    del os.environ[variable]
settings.register_profile(
    "quick",
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `quick(pattern)`, leave the cases whose ids do not match to `make soak`."""
    for item in items:
        if (mark := item.get_closest_marker("quick")) and not re.search(mark.args[0], item.callspec.id):
            item.add_marker(pytest.mark.soak)


def pytest_collection_finish():
    """The modules and tests loaded by now stay to the end, so the garbage collector need not search them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def without_waiting_for_the_disk(monkeypatch):
    """No test cuts a real disk's power, and syncing would be most of their time. Child processes do sync."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@dataclass
class Outcome:
    code: int
    stdout: bytes
    err: str

    @property
    def out(self):
        return self.stdout.decode()

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(capfdbinary):
    """Run one command line in this process."""

    def run(*arguments):
        capfdbinary.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capfdbinary.readouterr()
        return Outcome(code, out, err.decode())

    return run
