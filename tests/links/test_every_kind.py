"""What every kind of link must do, by either method, in virtual time."""

from itertools import pairwise

import pytest

from drivers.sim import Beam, Fault
from ioc.links import KINDS, CalState, Mode, State
from ioc.links.signals import Refused
from tests.support.rig import Rig

SETTLE_S = 25  # a star visits each branch only every few seconds
LASTING_FAULTS = [Fault.DISCONNECT, Fault.NO_SIGNAL, Fault.FROZEN]
BY_HAND = {
    "wdm": ("shifter", 10),
    "interferometer": ("pll_shifter", 10),
    "delayline": ("forward_coarse", 1300),  # past the next tip of the detector's triangle
    "star": ("B01.dds1", 0.5),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(params=["enhanced", "published"])
def rig(request, kind):
    smaller = {"branches": 3} if kind == "star" else {}  # the tests without this rig have all 13
    rig = Rig(kind, method=request.param, **smaller).reach(State.LOCKED, 900)
    rig.run(3)
    return rig


def actuators(rig):
    """Every position but those of switches that only pick what is measured."""
    needs = rig.plant.needs
    positions = rig.plant.positions().items()
    return {name: at for name, at in positions if name in needs and not needs[name].selects_only}


def start_disturbing(rig):
    """Start a calibration, and run it for a little."""
    work = rig.put("calibrate")
    rig.until(lambda: rig["cal_progress_percent"] >= 20, 900)
    assert not work.done()
    return work


@pytest.mark.parametrize("seed", range(5))
def test_locks_in_time_for_the_demo(kind, seed):
    rig = Rig(kind, seed=seed).reach(State.LOCKED, 24)
    assert rig["cal_state"] is CalState.VALID
    rig.run(60)
    assert (rig["state"], rig["lock_losses"], rig["overruns"]) == (State.LOCKED, 0, 0)
    assert rig["in_spec"]


def test_a_disturbance_is_corrected(rig):
    correction_ps, true_ps = rig.mean(lambda: rig["correction_ps"]), rig.true_delay_ps()
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(SETTLE_S)
    assert rig.mean(lambda: rig["correction_ps"]) - correction_ps == pytest.approx(-5, abs=1.3)
    assert rig.true_delay_ps() - true_ps == pytest.approx(0, abs=1)
    assert rig["state"] is State.LOCKED


def test_monitor_mode_measures_and_moves_nothing(rig):
    rig.put("mode", Mode.MONITOR)
    rig.reach(State.MONITORING)
    positions, true_ps = actuators(rig), rig.true_delay_ps()
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(SETTLE_S)
    assert actuators(rig) == positions
    assert rig["error_ps"] == pytest.approx(5, abs=1.3)
    if rig.kind != "interferometer":  # whose output is the sum of a later and an earlier wave
        assert rig.true_delay_ps() - true_ps == pytest.approx(5, abs=1)
    assert abs(rig.true_delay_ps() - true_ps) > 2


def test_a_link_that_starts_in_monitor_moves_nothing(kind):
    rig = Rig(kind, mode="Monitor")
    positions = actuators(rig)
    rig.reach(State.MONITORING)
    rig.run(30)
    assert actuators(rig) == positions
    assert rig["cal_state"] is CalState.NONE
    rig.put("mode", Mode.RUN)
    rig.lock()


@pytest.mark.parametrize("setpoint_ps", [3.0, -60.0])
def test_the_far_end_follows_the_set_point(rig, setpoint_ps):
    true_ps = rig.true_delay_ps()
    rig.put("setpoint_ps", setpoint_ps)
    rig.run(3 * SETTLE_S)
    assert rig.true_delay_ps() - true_ps == pytest.approx(setpoint_ps, abs=1, rel=0.02)
    assert (rig["state"], rig["lock_losses"]) == (State.LOCKED, 0)


def test_the_correction_keeps_to_the_slew_limit(kind):
    rig = Rig(kind, slew_ps_per_s=2.0).lock()
    rig.put("setpoint_ps", 10.0)
    corrections_ps = []
    for _ in range(SETTLE_S):
        corrections_ps.append(rig["correction_ps"])
        rig.run(1)
    assert corrections_ps[-1] - corrections_ps[0] == pytest.approx(10, abs=1.5)
    assert max(b - a for a, b in pairwise(corrections_ps)) < 2.2 + 1.3  # a DDS steps by 1.22 ps


def test_a_lower_ki_settles_more_slowly(kind):
    def settling_s(share):
        rig = Rig(kind).lock()
        rig.put("ki", share * rig["ki"])
        start_ps, start_s = rig.mean(lambda: rig["correction_ps"]), rig.clock.now()
        rig.put("sim.disturbance_ps", 10.0)
        rig.until(lambda: rig["correction_ps"] < start_ps - 8, 600)
        return rig.clock.now() - start_s

    assert settling_s(0.05) > 2 * settling_s(1)


@pytest.mark.parametrize(("gain", "value"), [("ki", 1000.0), ("ki", -1.0), ("kp", 1000.0)])
def test_an_unstable_gain_is_refused(rig, gain, value):
    before = rig[gain]
    with pytest.raises(Refused):
        rig.put(gain, value)
    assert rig[gain] == before


def test_a_new_calibration_keeps_the_far_end(rig):
    rig.put("setpoint_ps", 4.0)
    rig.run(SETTLE_S)
    true_ps = rig.true_delay_ps()
    rig.finish(rig.put("calibrate"))
    assert (rig["cal_state"], rig["cal_progress_percent"]) == (CalState.VALID, 100)
    rig.lock().run(SETTLE_S)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=1)
    assert rig["lock_losses"] == 0


@pytest.mark.parametrize("upset", ["abort", *LASTING_FAULTS])
def test_a_calibration_that_does_not_end_restores_the_operating_point(rig, upset):
    true_ps = rig.true_delay_ps()
    work = start_disturbing(rig)
    rig.put("abort") if upset == "abort" else rig.put("sim.fault", upset)
    with pytest.raises(Refused):
        rig.finish(work)
    assert rig["cal_state"] is CalState.FAILED
    rig.put("sim.fault", Fault.NONE)
    rig.run(1)
    rig.lock().run(SETTLE_S)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=1)


@pytest.mark.parametrize("fault", LASTING_FAULTS)
def test_a_fault_holds_the_link_until_it_clears(rig, fault):
    true_ps, correction_ps = rig.true_delay_ps(), rig["correction_ps"]
    rig.put("sim.fault", fault)
    rig.reach(State.HOLDING, 10)
    rig.run(10)
    held = actuators(rig)
    rig.run(30)
    assert actuators(rig) == held
    assert rig["state"] is State.HOLDING
    assert rig["reason"]
    assert not any(rig.signals[name].good for name in ("phase_deg", "error_ps", "in_spec"))
    assert rig["correction_ps"] == pytest.approx(correction_ps, abs=1.5)
    rig.put("sim.fault", Fault.NONE)
    rig.reach(State.LOCKED, 30).run(5)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=1)
    assert rig["lock_losses"] == 1


@pytest.mark.parametrize("delay_s", [0, 0.3, 1.1])
def test_a_lone_spike_moves_nothing(rig, delay_s):
    rig.run(delay_s)
    true_ps = rig.true_delay_ps()
    rig.put("sim.fault", Fault.SPIKE)
    for _ in range(200):
        assert rig.true_delay_ps(0.1) == pytest.approx(true_ps, abs=1.5)
    assert rig.plant.surroundings.fault is Fault.NONE
    assert (rig["state"], rig["lock_losses"]) == (State.LOCKED, 0)


def test_off_shows_no_reading_as_good(rig):
    rig.put("mode", Mode.OFF)
    rig.reach(State.OFF).run(3)
    names = [name for name in rig.signals.by_name if name.endswith(".readback")]
    names += ["phase_deg", "error_ps", "correction_ps", "temp_degc", "out_of_loop_ps"]
    assert [name for name in names if rig.signals[name].good] == []
    rig.put("mode", Mode.RUN)
    rig.lock()


def test_a_calibration_disturbs_nothing_in_beam(rig):
    if not rig.link.controller.calibration_disturbs:
        rig.put("sim.beam", Beam.ON)
        rig.finish(rig.put("calibrate"))
        return
    true_ps = rig.true_delay_ps()
    rig.put("sim.beam", Beam.CYCLE)
    rig.until(lambda: 0 < rig.plant.surroundings.gap_s() < 2)
    work = rig.put("calibrate")
    errors_in_beam_ps = []
    while not work.done():
        rig.run(0.1)
        if rig.plant.surroundings.gap_s() == 0:
            errors_in_beam_ps.append(abs(rig.simulation.controls.true_delay_ps() - true_ps))
    work.result()
    assert max(errors_in_beam_ps) < 1.5


def test_inhibit_refuses_a_disturbing_calibration_and_the_loop_goes_on(rig):
    rig.put("inhibit")
    if rig.link.controller.calibration_disturbs:
        with pytest.raises(Refused, match="Inhibit"):
            rig.put("calibrate")
    true_ps = rig.true_delay_ps()
    rig.put("sim.disturbance_ps", 3.0)
    rig.run(SETTLE_S)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=1)


def test_a_restart_is_bumpless(rig):
    rig.put("sim.disturbance_ps", 8.0)
    rig.run(2 * SETTLE_S)
    true_ps = rig.true_delay_ps()
    rig.restart()
    for _ in range(300):
        assert rig.true_delay_ps(0.1) == pytest.approx(true_ps, abs=1.5)
        assert rig["cal_state"] is CalState.VALID
    assert rig["state"] is State.LOCKED


def test_a_kill_in_mid_calibration_is_undone(rig):
    true_ps = rig.true_delay_ps()
    start_disturbing(rig)
    rig.restart()
    rig.lock().run(SETTLE_S)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=1)


def test_a_calibration_for_another_frequency_is_stale_and_moves_nothing(rig):
    rig.restart(frequency_hz=rig.link.settings.frequency_hz * 1.001)
    positions = actuators(rig)
    rig.run(30)
    assert (rig["cal_state"], rig["state"]) == (CalState.STALE, State.HOLDING)
    assert actuators(rig) == positions


def test_replacing_a_stale_calibration_does_not_apply_the_set_point_again(kind):
    rig = Rig(kind).lock()
    rig.put("setpoint_ps", 50.0)
    rig.run(3 * SETTLE_S)
    rig.restart(setpoint_ps=50.0, frequency_hz=rig.link.settings.frequency_hz + 1)
    rig.run(5)
    assert not rig.signals["correction_ps"].good
    rig.finish(rig.put("calibrate"))
    true_ps = rig.true_delay_ps(0.02)
    rig.lock().run(3 * SETTLE_S)
    # These two have a zero of their own, which they find again. The others keep what they have.
    wanted_ps = 50 if kind in ("delayline", "star") else true_ps
    assert rig.true_delay_ps() == pytest.approx(wanted_ps, abs=1.5)


@pytest.mark.parametrize("first", ["restart", "moves by hand"])
def test_a_calibration_before_the_loop_has_closed_keeps_far_end_and_correction(kind, first):
    rig = Rig(kind).lock()
    rig.put("sim.beam", Beam.OFF)
    rig.put("sim.disturbance_ps", 40.0)
    rig.run(3 * SETTLE_S)
    true_ps, correction_ps = rig.true_delay_ps(), rig["correction_ps"]
    if first == "restart":
        rig.restart()
    elif kind in BY_HAND:
        rig.put("mode", Mode.MONITOR)
        name, change = BY_HAND[kind]
        rig.finish(rig.put(f"{name}.setting", rig[f"{name}.readback"] + change))
        rig.run(3)
    rig.finish(rig.put("calibrate"))
    rig.put("mode", Mode.RUN)
    rig.lock().run(SETTLE_S)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=1.5)
    assert rig["correction_ps"] == pytest.approx(correction_ps, abs=2)
