"""Storing the description of the hardware, stopped at every call."""

import pytest

from entangle.array import home_of
from entangle.format.hardware import Description, Domain
from entangle.health.health import hardware_of
from entangle.reshape.set_hardware import set_hardware
from tests.entangle.fault_injection.operations import DECLUSTERED, OLD, Case
from tests.entangle.fault_injection.test_every_call import sampled_and_in_full, stop_at_every_call

DESCRIPTION = Description(domains=(Domain("host", ("V1", "V2"), 0.01),))


def describe(rig):
    def operation():
        assert hardware_of(rig.array.health()).description in (Description(), DESCRIPTION)
        set_hardware(home_of(rig.array), DESCRIPTION)

    return Case(rig, operation, OLD)


@sampled_and_in_full
@pytest.mark.parametrize("fault", ["crash", "error"])
def test_a_description_is_stored_whole_or_not_at_all(fault, sampled):
    assert stop_at_every_call(DECLUSTERED, describe, fault, sampled) >= 15
