"""What the supervisor does for any kind, shown on the simplest."""

import pytest

from drivers.sim import Beam, Fault
from ioc.links import CalState, Mode, State
from ioc.links.loop.feedforward import Stage
from ioc.links.signals import Refused
from tests.support.rig import Rig

HOUR_S = 3600


@pytest.fixture
def rig():
    return Rig("wdm").lock()


def test_an_exception_is_a_fault_that_waits_for_reset(rig, caplog):
    rig.link.controller.headroom_percent = lambda: 1 / 0
    rig.reach(State.FAULT)
    assert "ZeroDivisionError" in rig["reason"]
    del rig.link.controller.headroom_percent
    position, cycles = rig.plant.positions(), rig["cycles"]
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(60)
    assert (rig["state"], rig.plant.positions()) == (State.FAULT, position)
    assert rig["cycles"] > cycles + 500
    assert not rig.signals["error_ps"].good
    assert sum(bool(record.exc_info) for record in caplog.records) == 1
    with pytest.raises(Refused, match="Reset"):
        rig.put("calibrate")
    rig.put("reset")
    rig.lock()


def test_an_exception_in_a_calibration_is_undone_first(rig):
    position = rig.plant.positions()["shifter"]
    work = rig.put("calibrate")
    rig.until(lambda: rig["cal_progress_percent"] > 10)
    rig.plant.devices["meter"].read_phase = None
    with pytest.raises(Refused, match="internal error"):
        rig.finish(work)
    rig.reach(State.FAULT)
    assert rig.plant.positions()["shifter"] == position


def test_a_second_calibrate_joins_the_first(rig):
    assert rig.put("calibrate") is rig.put("calibrate")


@pytest.mark.parametrize(
    ("name", "value"), [("inhibit", True), ("mode", Mode.MONITOR), ("mode", Mode.OFF)]
)
def test_inhibit_or_leaving_run_stops_a_calibration_and_undoes_it(rig, name, value):
    work = rig.put("calibrate")
    position = rig.plant.positions()["shifter"]
    rig.until(lambda: rig["cal_progress_percent"] > 10)
    rig.put(name, value)
    with pytest.raises(Refused, match="Stopped by"):
        rig.finish(work)
    assert rig.plant.positions()["shifter"] == position


def test_an_aborted_first_calibration_does_not_start_again():
    rig = Rig("wdm").reach(State.CALIBRATING)
    rig.finish(rig.put("abort"))
    rig.run(60)
    assert (rig["state"], rig["cal_state"]) == (State.FAULT, CalState.FAILED)
    rig.put("reset")
    rig.lock()


def test_inhibit_keeps_a_new_link_from_calibrating():
    rig = Rig("wdm")
    rig.put("inhibit")
    rig.run(30)
    assert (rig["state"], rig["reason"]) == (State.HOLDING, "Inhibit forbids calibrating")
    rig.put("inhibit", False)
    rig.lock()


def test_the_loop_runs_while_a_calibration_waits_for_a_gap_that_never_comes():
    rig = Rig("wdm", gap_wait_s=20).lock()
    rig.put("sim.beam", Beam.ON)
    work = rig.put("calibrate")
    rig.put("sim.disturbance_ps", 1.0)
    rig.run(10)
    assert (rig["state"], rig["cal_state"]) == (State.LOCKED, CalState.RUNNING)
    assert "gap" in rig["cal_message"]
    assert rig["correction_ps"] == pytest.approx(-1, abs=0.2)
    with pytest.raises(Refused, match="no gap"):
        rig.finish(work)


def test_absent_devices_at_the_start_mean_connecting():
    rig = Rig("wdm")
    rig.put("sim.fault", Fault.DISCONNECT)
    rig.run(10)
    assert (rig["state"], rig["reason"]) == (State.CONNECTING, "shifter: disconnected")
    rig.put("sim.fault", Fault.NONE)
    rig.lock()


def test_a_kill_in_calibration_is_undone_only_in_run_and_without_beam(rig):
    position = rig.plant.positions()["shifter"]
    rig.put("calibrate")
    rig.until(lambda: rig["cal_progress_percent"] > 10)
    rig.restart(mode="Monitor")
    astray = rig.plant.positions()
    rig.run(10)
    assert (rig["state"], rig["reason"]) == (State.HOLDING, "Restoring settings: needs Run")
    rig.put("sim.beam", Beam.ON)
    rig.put("mode", Mode.RUN)
    rig.run(10)
    assert (rig["reason"], rig.plant.positions()) == ("Restoring settings: waits for a gap", astray)
    rig.put("sim.beam", Beam.OFF)
    rig.until(lambda: rig.plant.positions() != astray)
    assert rig.plant.positions()["shifter"] == position


def test_a_mistyped_frequency_does_not_cost_the_calibration(rig):
    rig.restart(frequency_hz=508.887e3)
    rig.run(10)
    assert rig["cal_state"] is CalState.STALE
    assert "508887000" in rig["cal_message"]
    rig.restart(frequency_hz=508.887e6)
    rig.reach(State.LOCKED, 3)
    assert rig.true_delay_ps() == pytest.approx(0, abs=0.3)


def test_another_instrument_makes_the_calibration_stale(rig):
    rig.put("sim.fault", Fault.DISCONNECT)
    rig.reach(State.HOLDING)
    rig.plant.seed = 99  # which its devices' identities carry
    rig.put("sim.fault", Fault.NONE)
    rig.run(10)
    assert (rig["state"], rig["cal_state"]) == (State.HOLDING, CalState.STALE)
    rig.finish(rig.put("calibrate"))
    rig.lock()


def test_slow_cycles_count_as_overruns():
    rig = Rig("wdm", rate_hz=200).lock()  # a reading takes 10 ms
    before = rig["overruns"]
    rig.run(1)
    assert rig["overruns"] > before + 50


def test_in_spec_goes_by_the_monitor_that_sees_what_the_loop_cannot():
    rig = Rig("wdm", rate_hz=0.1, sensor_period_s=10, tolerance_ps=1).lock()
    rig.until(lambda: abs(rig["out_of_loop_ps"]) > 2, 24 * HOUR_S)
    rig.run(20)
    assert (rig["state"], abs(rig["error_ps"]) < 0.3, rig["in_spec"]) == (State.LOCKED, True, False)
    rig.put("zero_monitor")
    rig.run(20)
    assert rig["in_spec"]


def test_feed_forward_is_commissioned_without_a_step_and_survives_a_restart():
    rig = Rig("wdm", rate_hz=0.1, sensor_period_s=10).lock()
    for command in ("ff.fit", "ff.accept"):
        with pytest.raises(Refused, match="there is no"):
            rig.put(command)
    rig.put("ff.record")
    rig.run(24 * HOUR_S)
    rig.put("ff.fit")
    assert (rig["ff.stage"], rig["ff.gain"] > 5, rig["ff.active"]) == (Stage.FITTED, True, False)
    true_ps = rig.true_delay_ps(20)
    rig.put("ff.accept")
    assert rig.true_delay_ps(60) == pytest.approx(true_ps, abs=0.3)
    for _ in range(6):
        rig.restart()
        assert rig.true_delay_ps(2 * HOUR_S) == pytest.approx(true_ps, abs=0.8)
    assert abs(rig["ff.output_ps"]) > 2
    true_ps = rig.true_delay_ps(20)
    rig.put("ff.stop")
    assert rig.true_delay_ps(60) == pytest.approx(true_ps, abs=0.3)


def test_a_discarded_fit_changes_nothing():
    rig = Rig("wdm").lock()
    rig.put("ff.record")
    rig.run(600)
    rig.put("ff.fit")
    rig.put("ff.discard")
    assert (rig["ff.stage"], rig["ff.samples"], rig["ff.output_ps"]) == (Stage.IDLE, 0, 0)
    assert not rig.signals["ff.gain"].good


def test_a_slow_loop_obeys_off_at_once():
    rig = Rig("wdm", rate_hz=0.01).reach(State.LOCKED, 2000)
    rig.run(10)
    rig.put("mode", Mode.OFF)
    rig.run(1)
    assert (rig["state"], rig.signals["phase_deg"].good) == (State.OFF, False)


def test_a_monitor_zeroed_in_mid_move_is_zeroed_again_at_the_lock(rig):
    rig.put("setpoint_ps", 100.0)
    rig.run(1)
    rig.put("zero_monitor")
    rig.lock().run(3)
    assert rig["out_of_loop_ps"] == pytest.approx(100, abs=0.5)


def test_a_stars_coarse_word_is_not_moved_by_hand_while_inhibited():
    rig = Rig("star", branches=1, mode="Monitor").reach(State.MONITORING)
    rig.put("inhibit")
    with pytest.raises(Refused, match="Inhibit"):
        rig.put("B01.dds2.setting", 10.0)


@pytest.mark.parametrize(
    "edit",
    [{"way_back": {"shifter": "left"}}, {"calibration": {"made_for": {}, "made_unix_s": 1e30}}],
)
def test_a_state_that_was_edited_into_nonsense_is_stale(rig, edit):
    saved = rig.link.save() | edit
    rig = Rig("wdm", start=False)
    rig.link.restore(saved)
    assert rig["cal_state"] is CalState.STALE
