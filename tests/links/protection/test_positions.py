"""Only a person or the loop moves an actuator."""

import json
import math
from itertools import pairwise

import pytest

from drivers.sim import Beam, Fault
from drivers.sim.faults import BranchFault
from ioc.links import KINDS, Mode, State
from tests.support.lies import LOOPS, assert_back, link, off_ps, ramp, worst_ps

BY_HAND = {
    "wdm": ("shifter", 10.0),
    "interferometer": ("pll_shifter", 25.0),
    "delayline": ("forward_fine", 12.0),
    "star": ("B01.dds1", 1.0),
}


@pytest.mark.parametrize("mode", [Mode.MONITOR, Mode.OFF])
@pytest.mark.parametrize("way_out", ["run", "calibrate"])
def test_a_tap_that_lost_power_with_the_loop_open_is_restored(mode, way_out):
    rig = link("interferometer", monitored=False)
    rig.put("mode", mode)
    rig.run(3)
    rig.plant.devices["balance_shifter"].cut_power()
    rig.run(3)
    rig.put("mode", Mode.MONITOR)
    rig.run(5)
    assert (rig["reason"], rig["displacements"]) == ("Restoring settings: needs Run", 1)
    if way_out == "calibrate":
        rig.finish(rig.put("calibrate"))
    rig.put("mode", Mode.RUN)
    assert_back(rig, within_ps=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_power_cut_in_monitor_is_shown_and_undone_in_run(kind):
    rig = link(kind, monitored=False)
    rig.put("mode", Mode.MONITOR)
    rig.run(2)
    rig.put("sim.fault", Fault.POWER_CUT)
    positions = rig.plant.positions() | {"switch": ""}
    rig.run(15)
    assert rig["state"] is State.HOLDING and "needs Run" in rig["reason"]
    assert rig.plant.positions() | {"switch": ""} == positions
    rig.put("mode", Mode.RUN)
    rig.lock().run(3)
    period_ps = 1e12 / rig.plant.frequency_hz if kind == "interferometer" else 1e9
    assert (rig.mean(lambda: off_ps(rig)) + 1) % period_ps < 2


def test_no_write_reaches_a_dds_that_lost_power_in_beam():
    rig = link("star", monitored=False)
    end = rig.plant.ends["B02"]
    rig.put("sim.beam", Beam.ON)
    rig.put("setpoint_ps", 30.0)
    rig.run(0.55)
    rig.put("B02.sim.fault", BranchFault.POWER_CUT)
    rig.reach(State.HOLDING, 0.5).run(10)
    assert (end.dds1.setting, end.dds2.setting) == (0, 0)
    rig.put("sim.beam", Beam.OFF)
    assert_back(rig)
    assert rig["B02.realignments"] == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_link_gives_way_to_someone_who_keeps_moving_its_actuator(kind):
    rig = link(kind, monitored=False)
    actuator = rig.plant.devices[rig.plant.LOOP_ACTUATOR]
    rig.run(0.05)  # between two cycles: a write that is under way simply overrides the other
    for count in range(6):
        actuator.meddle(25.0 if kind == "star" else 10.0)
        left_at = actuator.setting
        rig.run(10)
        if count:
            assert rig["reason"] == f"{rig.plant.LOOP_ACTUATOR}: moved by another"
            assert actuator.setting == left_at
    assert_back(rig)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("obstacle", [("sim.beam", Beam.ON), ("inhibit", True)])
def test_a_move_by_hand_in_beam_keeps_to_the_slew_limit(kind, obstacle):
    rig = link(kind, slew_ps_per_s=5.0)
    rig.put("mode", Mode.MONITOR)
    rig.put(*obstacle)
    rig.run(1)
    name, change = BY_HAND[kind]
    goal = rig[f"{name}.readback"] + change * (-1 if rig[f"{name}.readback"] > 0 else 1)
    work, offs_ps = rig.put(f"{name}.setting", goal), [off_ps(rig)]
    while not work.done():
        rig.run(1)
        offs_ps.append(off_ps(rig))
    work.result()
    assert rig[f"{name}.readback"] == pytest.approx(goal, abs=0.03)
    assert max(abs(b - a) for a, b in pairwise(offs_ps)) <= 5.5 + 1.3 * (kind == "star")


@pytest.mark.parametrize("monitored", [True, False])
@pytest.mark.parametrize("answer", ["accept_here", "relock"])
def test_an_old_state_folder_moves_no_line_until_an_operator_has_chosen(monitored, answer):
    rig = link("delayline", monitored=monitored, sim={"beam": "Off"})
    old = json.loads(json.dumps(rig.link.save()))
    ramp(rig, 700.0 if answer == "accept_here" else 80.0, 4.0)
    rig.lock().run(1)
    for _ in range(2):
        rig.restart(saved=old)
        assert worst_ps(rig, 10) < 1
        assert rig["reason"] == "Old state? AcceptHere, or Relock"
        old = json.loads(json.dumps(rig.link.save()))
    rig.put(answer)
    rig.run(10)
    assert_back(rig)


@pytest.mark.parametrize("kind", LOOPS)
def test_moves_are_counted_across_restarts(kind):
    rig = link(kind)
    name = rig.plant.LOOP_ACTUATOR
    rig.restart()
    rig.lock().put("mode", Mode.MONITOR)
    rig.run(3)
    assert rig[f"{name}.moves"] == pytest.approx(rig.plant.devices[name].changes, abs=2)
    assert rig[f"{name}.moves"] > 30


def test_after_a_power_cut_the_loops_shifter_goes_back_with_the_rest():
    rig = link("interferometer")
    rig.put("sim.fault", Fault.POWER_CUT)
    rig.until(lambda: rig.link.away)
    rig.until(lambda: not rig.link.away)
    assert abs(math.remainder(off_ps(rig), 1e12 / rig.plant.frequency_hz)) < 0.5
