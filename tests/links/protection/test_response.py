"""Every move predicts a reading."""

import pytest

from drivers.sim import Beam, Fault
from drivers.sim.faults import BranchFault, Lie
from ioc.links import CalState, State
from ioc.links.signals import Refused
from tests.support.lies import LOOPS, assert_back, limit_ps, link, off_ps, ramp, worst_ps


@pytest.mark.parametrize("kind", LOOPS)
@pytest.mark.parametrize("fault", [Fault.DEAD_METER, Fault.REVERSED_METER])
def test_a_meter_that_ignores_or_reverses_a_move_holds_the_link(kind, fault):
    rig = link(kind, monitored=False)
    rig.put("sim.beam", Beam.ON)
    rig.put("inhibit")
    rig.put("sim.fault", fault)
    assert worst_ps(rig, 10) < limit_ps(rig) / 2
    assert rig["state"] is State.HOLDING and rig.plant.LOOP_METER in rig["reason"]
    assert worst_ps(rig, 30) < limit_ps(rig) / 2
    assert not rig.signals["error_ps"].good
    rig.put("sim.fault", Fault.NONE)
    assert_back(rig, 15)


@pytest.mark.parametrize("kind", LOOPS)
def test_a_meter_that_stays_at_the_lock_point_with_its_noise_is_found(kind):
    rig = link(kind, monitored=False)
    meter = rig.plant.devices[rig.plant.LOOP_METER]
    value = meter.true_value()
    meter.mislead(lambda _: value)
    rig.reach(State.HOLDING, 9)
    assert "no response" in rig["reason"]


@pytest.mark.parametrize("kind", LOOPS)
def test_a_stuck_actuator_is_not_wound_up_by_a_ramp(kind):
    rig = link(kind, monitored=False)
    actuator = rig.plant.devices[rig.plant.LOOP_ACTUATOR]
    rig.put("sim.fault", Fault.STUCK_ACTUATOR)
    ramp(rig, limit_ps(rig), limit_ps(rig) / 20)
    assert rig["state"] is State.HOLDING and rig.plant.LOOP_ACTUATOR in rig["reason"]
    assert abs(actuator.reported - actuator.setting) * actuator.ps_per_unit < limit_ps(rig) / 5
    rig.put("sim.fault", Fault.NONE)
    assert_back(rig)


def test_unconfirmed_moves_are_taken_back_at_the_slew_limit():
    rig = link("wdm", monitored=False, response_period_s=0, slew_ps_per_s=2.0)
    meter = rig.plant.devices["meter"]
    value = meter.true_value()
    meter.mislead(lambda _: value)
    rig.put("setpoint_ps", 50.0)
    offs_ps = []
    while rig["state"] is not State.HOLDING:
        rig.run(0.1)
        offs_ps.append(off_ps(rig))
    assert 2 < max(offs_ps) < 4.5 and abs(offs_ps[-1]) < 0.3
    assert len(offs_ps) - offs_ps.index(max(offs_ps)) > 12


def test_a_dead_detector_spoils_no_table():
    rig = link("delayline", monitored=False, sim={"beam": "Off"})
    before = rig.link.save()["controller"]["lines"]
    rig.put("sim.fault", Fault.DEAD_METER)
    rig.run(30)
    with pytest.raises(Refused):
        rig.finish(rig.put("calibrate"))
    assert rig.link.save()["controller"]["lines"] == before
    rig.put("sim.fault", Fault.NONE)
    rig.put("sim.disturbance_ps", 60.0)
    rig.run(20)
    assert_back(rig)


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize("stuck", [["forward_coarse"], ["forward_coarse", "return_coarse"]])
def test_a_stuck_coarse_line_is_named_and_teaches_nothing(method, stuck):
    rig = link("delayline", monitored=False, method=method, sim={"beam": "Off"})
    for name in stuck:
        rig.plant.devices[name].tell(Lie.STUCK)
    rig.put("sim.disturbance_ps", 60.0)
    rig.run(40)
    assert (rig["state"], rig["reason"]) == (State.HOLDING, "forward_coarse: no response")
    assert 35 < off_ps(rig) < 60
    for name in stuck:
        rig.plant.devices[name].tell(None)
    assert_back(rig, within_ps=1.5)


@pytest.mark.parametrize("kind", ["wdm", "interferometer"])
def test_a_calibration_does_not_make_a_reversed_meter_the_lock_point(kind):
    rig = link(kind, monitored=False)
    rig.put("sim.fault", Fault.REVERSED_METER)
    rig.reach(State.HOLDING)
    with pytest.raises(Refused):
        rig.finish(rig.put("calibrate"))
    assert abs(off_ps(rig)) < limit_ps(rig) / 2
    rig.put("accept_here")  # it has been rewired for good
    assert rig["cal_state"] is CalState.STALE
    if kind == "wdm":  # an interferometer's two meters must have the same sign
        rig.finish(rig.put("calibrate"))
        assert rig.lock()["cal_state"] is CalState.VALID


def test_a_detector_that_is_reversed_for_good_needs_only_a_calibration():
    rig = link("delayline", setpoint_ps=40.0)
    rig.zero_ps -= 40
    rig.put("sim.fault", Fault.REVERSED_METER)
    rig.reach(State.HOLDING).run(3)
    assert rig["reason"] == "detector: reversed"
    rig.finish(rig.put("calibrate"))
    assert_back(rig)


def test_a_stuck_dds_is_moved_no_further_than_its_monitor_needs_to_tell():
    rig = link("star")
    dds = rig.plant.ends["B01"].dds1
    rig.put("B01.sim.fault", BranchFault.STUCK_DDS)
    rig.put("setpoint_ps", 100.0)
    rig.run(15)
    assert rig["reason"] == "B01: meter and monitor disagree"
    assert abs(dds.reported - dds.setting) * dds.ps_per_unit < 10
    rig.put("B01.sim.fault", BranchFault.NONE)
    assert_back(rig)


@pytest.mark.parametrize("name", ["forward_fine", "return_fine"])
@pytest.mark.parametrize("gain", [0.0, 2.0])
def test_a_coarse_step_is_undone_if_a_fine_control_does_not_make_up_for_it(name, gain):
    rig = link("delayline", monitored=False)
    rig.put("inhibit")
    rig.put("setpoint_ps", -40.0)
    rig.run(10)
    fine, before_ps = rig.plant.devices[name], rig.plant.true_delay_ps()
    end_ps = fine.setting
    fine._reached = lambda told: end_ps + gain * (told - end_ps)
    rig.put("inhibit", False)
    rig.until(lambda: rig["reason"] == f"{name}: no response" and not rig.link.away)
    assert rig.plant.true_delay_ps() == pytest.approx(before_ps, abs=3)
    del fine._reached
    assert_back(rig)
