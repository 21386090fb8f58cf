"""What all of the lab's public functions have in common."""

import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest

import entangle
from entangle import lab
from entangle.lab.crosschecks import crosscheck as crosscheck_module
from entangle.testing import MemoryDrive


def run(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout


def in_memory(spec, drives):
    array = entangle.create(None, spec, drives=[MemoryDrive() for _ in range(drives)])
    array.put("file", bytes(100))
    return array


def test_the_names_stay_functions_whatever_submodules_are_imported():
    script = """
import importlib, inspect, pkgutil
from entangle import lab
modules = [importlib.import_module(m.name) for m in pkgutil.walk_packages(lab.__path__, "entangle.lab.")]
print(len(modules) > 15, *(name for name in lab.__all__ if inspect.isfunction(getattr(lab, name))))
"""
    assert run(script).split() == ["True", *lab.__all__]


def test_init_and_grow_load_no_risk_module():
    script = """
import sys, entangle.cli.commands.init, entangle.cli.commands.reshape
print([name for name in sys.modules if name.startswith("analysis.risk")])
"""
    assert run(script) == "[]\n"


CALLS = {
    "status": lambda n: lab.status(in_memory("closed:3", 6), mttf_hours=n(30_000), mttr_hours=n(48)),
    "array_patterns": lambda n: lab.array_patterns(in_memory("closed:3", 6), n(3)),
    "experiment": lambda n: lab.experiment("mirror:2", failures=n(2), trials=n(5), seed=n(1)),
    "experiment, several sizes": lambda n: lab.experiment(
        "mirror:2", failures=[n(1), n(2)], exhaustive=True, seed=n(1)
    ),
    "crosscheck": lambda n: lab.crosscheck("mirror:2", mttf_hours=n(30_000), mttr_hours=n(168), seed=n(1)),
}


@pytest.mark.parametrize("kind", [np.int64, np.uint16])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.quick("^(status|array_patterns|experiment)-uint16")
def test_numpy_integers_give_the_result_of_plain_ones(monkeypatch, call, kind):
    monkeypatch.setattr(crosscheck_module, "_READING_WORK", 200)

    def as_json(result):
        fields = msgspec.to_builtins(result)
        fields.pop("drives", None)  # Drives in memory differ in their addresses.
        fields.pop("stored_bytes", None)
        fields.pop("last_write", None)  # The two arrays are written at different moments.
        return json.dumps(fields)

    assert as_json(call(kind)) == as_json(call(int))


def test_large_results_have_a_short_repr(monkeypatch):
    monkeypatch.setattr(crosscheck_module, "_READING_WORK", 200)
    array = in_memory("rs:10+4", 14)
    status, patterns = lab.status(array), lab.array_patterns(array, 5)
    experiment = lab.experiment(["mirror:3", "open:3", "closed:3"], failures=range(7), trials=1, seed=1)
    crosscheck = lab.crosscheck("mirror:2", seed=1)
    assert (len(status.fatal_sets), len(patterns.minimal), len(experiment.results)) == (1000, 2002, 21)
    for result, field in [
        (status, "tolerates=4"),
        (patterns, "tolerates=4"),
        (experiment, "agree=True"),
        (crosscheck, "agree=True"),
    ]:
        assert field in repr(result)
        assert len(repr(result)) < 2000
    assert len(repr(crosscheck)) < 400
