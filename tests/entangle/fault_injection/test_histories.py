"""Random histories of operations and faults, against a dict. The rules are in `histories/`."""

import os

import pytest
from hypothesis import Phase, settings
from hypothesis import seed as seeded
from hypothesis.stateful import run_state_machine_as_test

from tests.entangle.fault_injection.histories.edit_rules import EditRules
from tests.entangle.fault_injection.histories.fault_rules import FaultRules
from tests.entangle.fault_injection.histories.file_rules import FileRules
from tests.entangle.fault_injection.histories.model import Model
from tests.entangle.fault_injection.histories.recovery_rules import RecoveryRules
from tests.entangle.fault_injection.histories.upkeep_rules import UpkeepRules


class History(FileRules, EditRules, UpkeepRules, FaultRules, RecoveryRules):
    """All the rules together. A new feature adds a subclass of `Model` here."""


def run_histories(histories, seed, machine=History):
    Model.started = 0
    options = settings(
        max_examples=histories, stateful_step_count=25, derandomize=False, phases=[Phase.generate]
    )
    run_state_machine_as_test(seeded(seed)(lambda: machine()), settings=options)
    assert Model.started >= histories


def test_random_histories_keep_every_acknowledged_write(short_segments):
    run_histories(12, seed=0)


@pytest.mark.soak
@pytest.mark.parametrize("share", range(1, 11))
def test_many_random_histories(short_segments, share):
    run_histories(int(os.environ.get("ENTANGLE_SOAK_HISTORIES", "10000")) // 10, seed=share)
