"""What is particular to the delayline link, in virtual time."""

from dataclasses import replace
from itertools import pairwise

import pytest
from pydantic import ValidationError

from drivers.roles import DeviceError, Failure
from drivers.sim import Beam
from ioc.links import CalState, Mode, State
from tests.support.rig import Rig

METHODS = ["enhanced", "published"]


def locked(limit_s=120, **keys):
    rig = Rig("delayline", **keys).reach(State.LOCKED, limit_s)
    rig.run(2)
    return rig


def steps_in_beam(rig):
    names = [name for name in rig.plant.devices if name.endswith("coarse") or name == "crossbar"]
    return sum(rig.plant.devices[name].changes_in_beam for name in names)


def silence(rig, offset_deg):
    """As a voltmeter on a mixer would, read an offset and noise. Returns the way to undo that."""
    detector = rig.plant.devices["detector"]
    truth, detector._truth = detector._truth, lambda: offset_deg
    return lambda: setattr(detector, "_truth", truth)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("inverted", ["inverted_detector", "inverted_fine"])
def test_signs_are_found(method, inverted):
    rig = locked(method=method, sim={inverted: True})
    rig.put("sim.disturbance_ps", 30.0)
    rig.run(8)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1)
    assert rig["correction_ps"] == pytest.approx(-30, abs=1)
    assert (rig["forward.fine_gain"] < 0) == (inverted == "inverted_fine")


def test_the_calibration_finds_a_null_from_anywhere_on_the_triangle():
    slopes = set()
    for seed in range(16):
        rig = Rig("delayline", seed=seed, method="published").reach(State.LOCKED, 15)
        assert abs(rig["cal_null_ps"]) < 0.2 and abs(rig["cal_match_ps"]) < 0.2
        slopes.add(rig["cal_slope"])
    assert slopes == {-1, 1}


def test_the_learnt_tables_are_those_of_the_lines():
    rig = locked()
    chip, settings_ps = rig.plant.forward, rig["forward.table_settings_ps"]
    true_ps = []
    for chip.coarse.setting in settings_ps:
        true_ps.append(chip.delay_ps - chip.coarse.setting)
    assert len(settings_ps) > 20
    errors_ps = [error_ps - true_ps[0] for error_ps in true_ps]
    assert rig["forward.table_errors_ps"] == pytest.approx(errors_ps, abs=0.4)


@pytest.mark.parametrize("method", METHODS)
def test_recentring_is_seen_neither_in_beam_nor_in_the_state(method):
    rig = locked(method=method, sim={"stress_ps_per_s": 0.4}, seed=1)
    corrections_ps, errors_ps = [], []
    for _ in range(1200):
        rig.run(0.1)
        corrections_ps.append(rig["correction_ps"])
        assert rig["state"] is State.LOCKED
        if method == "enhanced":  # equal increments let the lines differ by up to the tolerance
            assert rig["in_spec"]
        assert rig["headroom_percent"] > 50
        if rig.plant.surroundings.gap_s() == 0:
            errors_ps.append(abs(rig.simulation.controls.true_delay_ps()))
    assert rig["recentrings"] >= 2
    assert (steps_in_beam(rig), rig["lock_losses"]) == (0, 0)
    assert max(errors_ps) < (0.8 if method == "enhanced" else 1.5)
    assert max(abs(b - a) for a, b in pairwise(corrections_ps)) < 0.5


def test_five_ps_in_beam_is_corrected_at_once():
    rig = locked(sim={"beam_period_s": 6, "beam_s": 2.5}, limit_s=60)
    for step in range(1, 9):
        rig.until(lambda: rig.plant.surroundings.gap_s() > 3)
        rig.until(lambda: rig.plant.surroundings.gap_s() == 0)
        rig.put("sim.disturbance_ps", 5.0 * step)
        rig.run(2)
        assert rig.simulation.controls.true_delay_ps() == pytest.approx(0, abs=1)
    assert steps_in_beam(rig) == 0


@pytest.mark.parametrize(("method", "step_ps"), [("enhanced", 500.0), ("published", -500.0)])
def test_a_step_over_the_tip_of_the_triangle_comes_back_to_the_same_null(method, step_ps):
    rig = locked(method=method)
    rig.put("sim.disturbance_ps", step_ps)
    rig.reach(State.ACQUIRING).reach(State.LOCKED, 180).run(2)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1 if method == "enhanced" else 1.5)
    assert rig["correction_ps"] == pytest.approx(-step_ps, rel=0.01)
    assert rig["cycle_slips"] >= 1
    assert steps_in_beam(rig) == 0


@pytest.mark.parametrize(
    ("name", "barring", "freeing", "reason"),
    [("inhibit", True, False, "Inhibit"), ("sim.beam", Beam.ON, Beam.OFF, "gap")],
)
def test_without_leave_for_a_coarse_step_the_link_says_so(name, barring, freeing, reason):
    rig = locked()
    codes = rig["forward_coarse.readback"], rig["return_coarse.readback"]
    rig.put(name, barring)
    rig.put("sim.disturbance_ps", 50.0)
    rig.run(65)
    assert (rig["forward_coarse.readback"], rig["return_coarse.readback"]) == codes
    assert rig["state"] is State.ACQUIRING and reason in rig["reason"]
    assert rig["coarse_waiting"] and rig["headroom_percent"] < 5
    rig.put(name, freeing)
    rig.lock().run(2)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1)
    assert rig["headroom_percent"] > 50


@pytest.mark.parametrize("method", METHODS)
def test_a_step_wider_than_the_fine_range_is_crossed_without_hunting(method):
    rig = locked(method=method, sim={"beam": "Off"})
    chip = rig.plant.forward
    first = round(chip.coarse.setting / 10) + 30
    chip._errors_ps[first:] = [error_ps + 26 for error_ps in chip._errors_ps[first:]]
    rig.put("sim.disturbance_ps", -280.0)
    rig.reach(State.ACQUIRING).lock()
    before, was_stuck = rig["recentrings"], False
    for step in range(80):
        rig.put("sim.disturbance_ps", -280.0 - step)
        rig.run(1)
        was_stuck |= rig["coarse_stuck"]
    rig.run(3)
    assert rig["recentrings"] - before < 30
    assert was_stuck and not rig["coarse_stuck"]
    assert rig.true_delay_ps() == pytest.approx(0, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_lines_that_lost_power_with_the_ioc_down_return_to_the_stored_delay(method):
    rig = locked(method=method)
    rig.plant.place({name: 0.0 for name in rig.plant.positions() if name != "crossbar"})
    rig.restart()
    rig.lock().run(3)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1)
    assert (rig["cal_state"], steps_in_beam(rig)) == (CalState.VALID, 0)


def test_a_line_moved_by_hand_goes_back_before_the_loop_closes():
    rig = locked()
    rig.put("mode", Mode.MONITOR)
    rig.finish(rig.put("forward_coarse.setting", rig["forward_coarse.readback"] + 2000))
    rig.finish(rig.put("return_fine.setting", 14.0))
    rig.put("mode", Mode.RUN)
    rig.lock().run(3)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1)


@pytest.mark.parametrize("offset_deg", [0.0, 3.0])
def test_a_mixer_without_signal_is_not_taken_for_a_lock(offset_deg):
    rig = locked()
    restore = silence(rig, offset_deg)
    rig.reach(State.HOLDING, 6)
    assert rig["reason"] == "detector: no response"
    positions = rig.plant.positions()
    rig.run(20)
    assert (rig["state"], rig.plant.positions()) == (State.HOLDING, positions)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1)
    restore()
    rig.put("sim.disturbance_ps", 1.0)
    rig.reach(State.LOCKED, 5)


def test_a_low_return_level_holds_the_link():
    rig = Rig("delayline", min_level_db=0.0).reach(State.HOLDING, 5)
    assert rig["reason"] == "level: no signal"


def test_a_dead_detector_fails_the_calibration_and_says_where():
    rig = Rig("delayline")
    positions = rig.plant.positions()
    silence(rig, 0.0)
    rig.until(lambda: rig["cal_state"] is CalState.FAILED)
    assert "cal90deg" in rig["cal_message"] and "quadrature_coarse" in rig["cal_message"]
    assert rig.plant.positions() == positions


@pytest.mark.parametrize("method", METHODS)
def test_mechanical_lines_calibrate_and_recentre_between_beams(method):
    rig = locked(400, method=method, sim={"coarse_move_s": 1.5}, rate_hz=2)
    rig.put("sim.disturbance_ps", 60.0)
    rig.reach(State.ACQUIRING).reach(State.LOCKED, 300).run(2)
    assert rig.true_delay_ps() == pytest.approx(0, abs=1.5)
    assert steps_in_beam(rig) == 0


def short_lines(seed):
    """Coarse lines of 625 ps in steps of 0.5 ps, as a trombone has."""
    rig = Rig("delayline", seed=seed, start=False)
    for chip in (rig.plant.forward, rig.plant.back, rig.plant.quadrature):
        chip.coarse.spec = replace(chip.coarse.spec, low=4800.0, high=5425.0, step=0.5)
    rig.restart()
    rig.until(lambda: rig["state"] is State.LOCKED or rig["cal_state"] is CalState.FAILED)
    return rig


def test_short_lines_lock_or_say_what_cable_is_missing():
    rigs = [short_lines(seed) for seed in range(6)]
    failures = [rig["cal_message"] for rig in rigs if rig["state"] is not State.LOCKED]
    assert 0 < len(failures) < len(rigs)
    assert all("null is out of the range" in message for message in failures)


def test_a_restart_far_from_the_null_is_no_cycle_slip():
    rig = locked(setpoint_ps=150.0, sim={"beam": "Off"})
    rig.restart()
    assert rig.lock()["cycle_slips"] == 0


def test_the_open_loop_channels_follow_and_fail_alone():
    rig = locked()
    first, second = rig.plant.pulses
    start_ps = first.delay_ps

    async def fail(*_):
        raise DeviceError(Failure.TIMEOUT, "no answer")

    second.fine.move = second.fine.position = fail
    rig.put("Pulse1.offset_ps", 300.0)
    rig.put("setpoint_ps", 100.0)
    rig.run(12)
    assert first.delay_ps - start_ps == pytest.approx(400, abs=25)
    assert rig["Pulse1.error_ps"] == pytest.approx(0, abs=1)
    assert not rig.signals["Pulse2.error_ps"].good
    assert rig["state"] is State.LOCKED


@pytest.mark.parametrize("method", METHODS)
def test_a_configured_coefficient_is_fed_forward(method):
    def swing_ps(**keys):
        rig = locked(method=method, rate_hz=0.2, sensor_period_s=5, **keys)
        delays_ps = [rig.true_delay_ps(120) for _ in range(25)]
        return max(delays_ps) - min(delays_ps)

    assert swing_ps(feedforward_ps_per_degc=1.2) < 0.85 * swing_ps()


def test_in_spec_does_not_flicker_on_the_monitors_noise():
    rig = locked(sensor_period_s=0.1)
    zero_ps = rig.plant.true_delay_ps() - rig.mean(lambda: rig["out_of_loop_ps"])
    rig.put("tolerance_ps", 0.25)
    rig.plant.devices["monitor"]._truth = lambda: zero_ps + 0.25
    rig.run(2)
    changes = []
    rig.signals["in_spec"].listen(lambda: changes.append(rig["in_spec"]))
    rig.run(20)
    assert len(changes) <= 2
    rig.put("tolerance_ps", 1.0)
    rig.until(lambda: rig["in_spec"], 0.2)
    rig.plant.devices["monitor"]._truth = lambda: zero_ps + 1.5
    rig.until(lambda: not rig["in_spec"], 0.3)


def test_a_set_point_limit_beyond_the_detectors_range_is_refused():
    with pytest.raises(ValidationError, match="set setpoint_limit_ps to 85 or less"):
        Rig("delayline", frequency_hz=1.3e9)
    assert locked(frequency_hz=1.3e9, setpoint_limit_ps=85)["in_spec"]
