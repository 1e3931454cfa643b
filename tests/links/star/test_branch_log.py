"""A branch logs its own holds, and leaves to the link what all of them share."""

import logging

import pytest

from drivers.sim import Fault
from drivers.sim.faults import BranchFault
from ioc.links import State
from tests.support.rig import Rig


@pytest.fixture
def rig(caplog):
    caplog.set_level(logging.INFO, "phaseref.links")
    return Rig("star", branches=3).lock()


def of_branches(caplog):
    return [line for line in caplog.messages if line.startswith("star B")]


def test_a_second_branch_that_breaks_logs_for_itself_once(rig, caplog):
    for name in ("B01", "B03"):
        rig.put(f"{name}.sim.fault", BranchFault.BROKEN_FIBRE)
        rig.run(20)
    cause = "meter: the level is under min_level_db, -60 dB"
    assert of_branches(caplog) == [f"star {name} is Holding: {cause}" for name in ("B01", "B03")]
    assert rig["B03.reason_detail"] == cause
    rig.put("B03.sim.fault", BranchFault.NONE)
    rig.until(lambda: rig["B03.state"] is State.LOCKED)
    assert of_branches(caplog)[-1] == "star B03 is Locked"


def test_no_branch_repeats_what_the_link_logs(rig, caplog):
    rig.put("setpoint_ps", 20.0)
    rig.lock()
    rig.put("sim.fault", Fault.NO_SIGNAL)
    rig.reach(State.HOLDING).run(10)
    rig.put("sim.fault", Fault.NONE)
    rig.lock()
    assert any(line.startswith("star is Holding") for line in caplog.messages)
    assert of_branches(caplog) == []
