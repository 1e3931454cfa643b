"""A reading must be physically possible, and agree with whatever else sees the far end."""

from itertools import cycle

import pytest

from drivers.sim import Fault
from ioc.links import KINDS, Mode, State
from ioc.links.interferometer.adjustment import Adjustment
from ioc.links.signals import Refused
from tests.support.lies import LOOPS, assert_back, limit_ps, link, ramp, worst_ps

TURN_PS = 1e12 / 508.887e6 / 2


def while_off(rig, disturbance_ps):
    rig.put("mode", Mode.OFF)
    rig.run(1)
    rig.put("sim.disturbance_ps", disturbance_ps)
    rig.run(60)
    rig.put("mode", Mode.RUN)


@pytest.mark.parametrize("kind", LOOPS)
def test_a_phase_that_runs_away_is_not_followed(kind):
    rig = link(kind, monitored=False)
    start_s, meter = rig.clock.now(), rig.plant.devices[rig.plant.LOOP_METER]
    meter.mislead(lambda deg: deg + 5 * (rig.clock.now() - start_s))
    assert worst_ps(rig, 6) < limit_ps(rig)
    assert rig["reason"] == f"{rig.plant.LOOP_METER}: erratic"
    meter.mislead(None)
    assert_back(rig)


@pytest.mark.parametrize(
    ("kind", "monitored"), [*((kind, True) for kind in LOOPS), ("interferometer", False)]
)
def test_a_witness_stops_a_meters_offset_before_anything_moves_and_across_a_restart(
    kind, monitored
):
    rig = link(kind, monitored=monitored)
    rig.put("sim.fault", Fault.OFFSET_METER)
    assert worst_ps(rig, 5) < limit_ps(rig) / 5
    assert "disagree" in rig["reason"]
    rig.restart(down_s=3600)
    assert worst_ps(rig, 10) < limit_ps(rig) / 5
    assert rig["state"] is State.HOLDING
    rig.restart()
    rig.put("sim.fault", Fault.NONE)
    assert_back(rig, 15, within_ps=limit_ps(rig) / 2)


@pytest.mark.parametrize("kind", KINDS)
def test_zeroing_a_monitor_that_has_jumped_lets_the_link_go_on(kind):
    rig = link(kind)
    rig.plant.devices["B01_monitor" if kind == "star" else "monitor"].mislead(lambda ps: ps + 30)
    rig.reach(State.HOLDING, 8)
    assert "ZeroMonitor" in rig["reason_detail"]
    rig.put("zero_monitor")
    assert_back(rig, 15)


def test_a_monitor_that_miscounts_periods_across_a_restart_moves_nothing():
    rig = link("wdm")
    rig.plant.devices["monitor"].mislead(lambda ps: ps - 2 * TURN_PS)
    rig.restart()
    assert_back(rig, 5)
    assert rig["out_of_loop_ps"] == pytest.approx(0, abs=1)


def test_a_drift_of_nearly_a_turn_while_off_is_held_and_the_turn_can_be_chosen():
    rig = link("wdm")
    while_off(rig, 900.0)
    assert worst_ps(rig, 10) < 1
    assert (rig["state"], rig["slipped"]) == (State.HOLDING, True)
    assert "put 1 to Turn" in rig["reason_detail"]
    rig.put("turn", 1)
    rig.until(lambda: rig["reason"] == "Actuator at its limit")
    assert (rig["fibre_ps"], rig["slipped"]) == (pytest.approx(900, abs=15), False)
    ramp(rig, 0.0, 4.0)
    assert_back(rig)


@pytest.mark.parametrize("monitored", [True, False])
def test_a_fibre_that_comes_back_while_off_leaves_no_wrong_turn(monitored):
    rig = link("wdm", monitored=monitored)
    ramp(rig, 600.0, 4.0)
    while_off(rig, 0.0)
    if not monitored:
        rig.run(5)
        rig.restart()
        assert worst_ps(rig, 10) < 1
        assert rig["reason"] == "Turn in doubt: Relock, or put Turn"
        rig.put("turn", -1)
    assert_back(rig)
    assert rig["slipped"] == monitored
    rig.put("reset")
    assert not rig["slipped"]


@pytest.mark.parametrize("mode", [Mode.RUN, Mode.MONITOR])
def test_a_drift_over_the_detectors_tips_never_ends_on_another_null(mode):
    rig = link("delayline", monitored=False)
    rig.put("inhibit")
    rig.put("mode", mode)
    ramp(rig, 1200.0, 4.0)
    rig.put("mode", Mode.RUN)
    rig.run(20)
    assert rig["state"] is not State.LOCKED
    if mode is Mode.RUN:
        assert rig["fibre_ps"] == pytest.approx(1200, abs=10)
    else:
        assert "Turn" in rig["reason"]
        rig.put("turn", 1)
    rig.put("inhibit", False)
    assert_back(rig, 300, within_ps=1.5)


@pytest.mark.parametrize("kind", ["wdm", "interferometer", "star"])
def test_the_present_position_can_be_accepted(kind):
    rig = link(kind)
    rig.put("mode", Mode.MONITOR)
    rig.put("sim.disturbance_ps", 8.0)
    rig.run(8)
    rig.put("accept_here")
    rig.run(8)
    rig.put("mode", Mode.RUN)
    rig.zero_ps += 8
    assert_back(rig)
    rig.restart()
    assert_back(rig)


def test_a_delay_line_accepts_no_position_that_is_far_from_a_null():
    rig = link("delayline")
    rig.put("mode", Mode.MONITOR)
    rig.put("sim.disturbance_ps", 200.0)
    rig.run(2)
    with pytest.raises(Refused, match="nearest is 200 ps away"):
        rig.put("accept_here")


@pytest.mark.parametrize("degc", [85.0, -127.0, 0.0])
def test_an_impossible_temperature_is_not_fed_forward(degc):
    rig = link("delayline", monitored=False, feedforward_ps_per_degc=1.7)
    thermometer = rig.plant.devices["thermometer"]
    thermometer.mislead(lambda _: degc)
    assert worst_ps(rig, 20) < 1 or rig["recentrings"]
    assert (rig["state"], rig.signals["temp_degc"].good) == (State.LOCKED, False)
    rig.restart()
    rig.run(60)
    thermometer.mislead(None)
    rig.run(60)
    assert abs(rig["ff.output_ps"]) < 1


def test_feed_forward_stops_at_its_limit():
    keys = {"feedforward_ps_per_degc": 50.0, "feedforward_limit_ps": 2.0}
    rig = link("delayline", monitored=False, method="published", **keys)
    rig.plant.devices["thermometer"].mislead(lambda degc: degc + 1)
    rig.run(10)
    assert 0.5 < rig["ff.output_ps"] < 1.6
    rig.run(30)
    assert (rig["ff.output_ps"], rig["ff.limited"]) == (2.0, True)


@pytest.mark.parametrize("step_ps", [0.0, 70.0, -70.0])
def test_relock_does_not_take_a_reversed_detector_for_a_slip(step_ps):
    rig = link("delayline", monitored=False)
    rig.put("inhibit")
    rig.put("sim.fault", Fault.REVERSED_METER)
    rig.put("sim.disturbance_ps", step_ps)
    rig.run(5)
    assert rig["reason"] == "detector: reversed, or a slip"
    rig.put("relock")
    assert worst_ps(rig, 20) < 3
    rig.put("inhibit", False)
    rig.until(lambda: rig["reason"] == "detector: reversed")
    rig.put("relock")
    assert worst_ps(rig, 30) < 3
    assert rig.plant.devices["crossbar"].changes_in_beam == 0
    rig.put("calibrate")
    rig.run(1)
    assert_back(rig, 300)


@pytest.mark.parametrize("step_ps", [560.0, 610.0, -600.0])
def test_a_slip_of_about_half_a_turn_is_not_taken_for_a_reversed_detector(step_ps):
    rig = link("delayline", monitored=False)
    rig.put("sim.disturbance_ps", step_ps)
    rig.until(lambda: rig["reason"] == "Turn in doubt: Relock, or put Turn")
    switchings = rig.plant.devices["crossbar"].changes
    rig.run(60)
    assert rig.plant.devices["crossbar"].changes == switchings
    rig.put("relock")
    assert_back(rig, 300, within_ps=1.5)


def test_a_meter_that_jumps_to_and_fro_does_not_move_the_lock_point(monkeypatch):
    rig, confirm = link("interferometer", monitored=False), Adjustment.confirm
    meter, wrong = rig.plant.devices["pll_meter"], cycle([True, True, True, False])

    async def then_jump(adjustment):
        waves = await confirm(adjustment)
        meter.mislead(lambda deg: deg + 10 * next(wrong))
        return waves

    monkeypatch.setattr(Adjustment, "confirm", then_jump)
    with pytest.raises(Refused, match="jump"):
        rig.finish(rig.put("calibrate"))
    meter.mislead(None)
    assert_back(rig, within_ps=0.3)
