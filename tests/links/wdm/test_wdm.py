import pytest
from pydantic import ValidationError

from drivers.sim import Beam, Fault
from ioc.links import CalState, State
from ioc.links.signals import Quality, Refused
from tests.support.rig import Rig

COARSE = {"meter_noise_deg": 0, "meter_step_deg": 0.1}
HALF_TURN_PS = 1e12 / 508.887e6 / 2


def test_calibration_finds_an_inverted_shifter():
    rig = Rig("wdm", sim={"inverted_shifter": True}).lock()
    assert rig["cal_gain"] == pytest.approx(-1, abs=0.1)
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(5)
    assert rig["correction_ps"] == pytest.approx(-5, abs=0.2)
    assert rig.true_delay_ps() == pytest.approx(0, abs=0.2)


def test_a_shifter_that_does_nothing_ends_in_fault_with_the_cause():
    rig = Rig("wdm", start=False)
    rig.plant.feedback_deg = lambda: 0.0
    rig.simulation.start()
    rig.reach(State.FAULT)
    assert rig["cal_state"] is CalState.FAILED
    assert "check its cable" in rig["reason_detail"]
    assert rig.plant.positions()["shifter"] == 0
    del rig.plant.feedback_deg
    rig.put("reset")
    rig.lock()


def test_a_quiet_coarse_meter_is_not_taken_for_frozen_even_on_a_steady_drift():
    rig = Rig("wdm", sim=COARSE).lock()
    rig.run(600)
    for step in range(3000):
        rig.put("sim.disturbance_ps", 0.05 * step)
        rig.run(0.1)
    assert (rig["state"], rig["lock_losses"]) == (State.LOCKED, 0)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1.5)


def test_a_quiet_meter_that_ignores_a_move_is_frozen():
    rig = Rig("wdm", sim=COARSE).lock()
    rig.put("sim.fault", Fault.FROZEN)
    rig.put("setpoint_ps", 3.0)
    rig.reach(State.HOLDING, 5)
    assert rig.signals["error_ps"].quality is Quality.FROZEN
    assert abs(rig.true_delay_ps()) < 3
    rig.put("sim.fault", Fault.NONE)
    assert rig.lock().true_delay_ps() == pytest.approx(3, abs=0.6)


def test_headroom_falls_before_the_limit_and_the_loop_returns_without_windup():
    rig = Rig("wdm").lock()
    rig.put("sim.disturbance_ps", 210.0)
    rig.run(30)
    assert (rig["state"], rig["headroom_percent"] < 20) == (State.LOCKED, True)
    rig.put("sim.disturbance_ps", 300.0)
    rig.run(600)
    assert (rig["reason"], rig["saturated"]) == ("Actuator at its limit", True)
    rig.put("sim.disturbance_ps", 200.0)
    rig.reach(State.LOCKED, 8)


def test_a_restart_remembers_which_turn_the_fibre_is_in():
    rig = Rig("wdm").lock()
    for step in range(1, 9):  # far beyond the shifter's range, and past half a turn
        rig.put("sim.disturbance_ps", step * HALF_TURN_PS / 8)
        rig.run(10)
    rig.restart()
    rig.run(10)
    assert rig["fibre_ps"] == pytest.approx(HALF_TURN_PS, rel=0.03)
    assert rig["state"] is State.ACQUIRING


def test_a_jump_whose_turn_is_a_guess_counts_as_a_slip():
    rig = Rig("wdm").lock()
    rig.put("sim.disturbance_ps", 400.0)
    rig.run(2)
    assert rig["cycle_slips"] == 1


def test_the_published_loop_leaves_one_part_in_101():
    rig = Rig("wdm", method="published", sim={"error_scale": 0, "room_swing_degc": 0}).lock()
    rig.put("sim.disturbance_ps", 50.5)
    rig.run(20)
    assert rig.true_delay_ps() == pytest.approx(0.5, abs=0.03)


def test_the_published_method_has_no_ki():
    with pytest.raises(Refused, match="no use for Ki"):
        Rig("wdm", method="published").put("ki", 1.0)
    with pytest.raises(ValidationError, match="no use"):
        Rig("wdm", method="published", ki=1)


def test_a_first_calibration_does_not_lock_at_the_end_of_the_range():
    rig = Rig("wdm", start=False)
    rig.plant.place({"shifter": -45})
    rig.simulation.start()
    assert rig.lock()["headroom_percent"] > 99


def test_a_calibration_that_waited_for_a_gap_ends_where_the_loop_has_got_to():
    rig = Rig("wdm").lock()
    rig.put("sim.beam", Beam.ON)
    work = rig.put("calibrate")
    rig.run(1)
    rig.put("setpoint_ps", 50.0)
    rig.run(10)
    before_ps = rig.plant.true_delay_ps()
    rig.put("sim.beam", Beam.OFF)
    rig.finish(work)
    assert rig.plant.true_delay_ps() == pytest.approx(before_ps, abs=0.5)
