"""Feed-forward on a link: many sensors, their faults, the score in use, and saved state."""

import json
import math

import pytest

from drivers.sim import Fault
from ioc.control.drift import Model, Response, Term
from ioc.links import State
from ioc.links.loop.feedforward import Stage
from ioc.links.signals import Quality, Refused
from tests.support.rig import Rig

HOUR_S = 3600.0
SLOW = {"rate_hz": 1 / 60, "sensor_period_s": 60}
SENSORS = {"Near": "thermometer", "Damp": "hygrometer", "Air": "barometer"}
TRUE_PS_PER_DEGC = -3.9  # of the wdm plant, roughly


def feed_forward(rig, scope=""):
    return rig.link.controller.far_ends[scope].feed_forward


def model(lag_s=600.0, low=None, high=None, **weights):
    inputs = {name: Response((Term(lag_s, w, 0.0),), low, high) for name, w in weights.items()}
    return Model(inputs=inputs, limit_ps=1e5)


def steady(**keys):
    """Each named sensor reads its entry in `rig.air`, and nothing else drifts."""
    rig = Rig("wdm", **SLOW, sensors=SENSORS, sim={"error_scale": 0}, **keys)
    rig.air = air = {"Near": 25.0, "Damp": 45.0, "Air": 1000.0}
    for name in SENSORS:
        rig.plant.devices[name].distort = lambda _, name=name: air[name]
    return rig.reach(State.LOCKED, HOUR_S)


def locked(**keys):
    return Rig("wdm", **SLOW, **keys).reach(State.LOCKED, HOUR_S)


def test_a_fit_shows_each_inputs_coefficient_and_lag_and_survives_a_restart():
    sim = {"separate_rooms": True, "places": {"Near": "near", "Noise": "nowhere"}}
    rig = locked(sensors={"Near": "thermometer", "Noise": "barometer"}, sim=sim)
    rig.put("ff.record")
    rig.run(24 * HOUR_S)
    rig.put("ff.fit")
    rig.restart()
    assert (rig["ff.stage"], rig["ff.gain"] > 5) == (Stage.FITTED, True)
    assert rig["ff.input.temp_degc.coefficient"] == pytest.approx(TRUE_PS_PER_DEGC, rel=0.15)
    assert rig["ff.coefficient_ps_per_degc"] == rig["ff.input.temp_degc.coefficient"]
    assert 200 < rig["ff.input.temp_degc.lag_s"] < 1300
    assert rig["ff.input.Near.coefficient"] == pytest.approx(0.55, abs=0.3)
    assert (rig["ff.input.Noise.coefficient"], rig.signals["ff.input.Noise.lag_s"].good) == (0, 0)
    assert "Noise adds too little" in rig["ff.message"]
    rig.put("ff.accept")
    rig.run(8 * HOUR_S)
    assert (rig["ff.live_gain"] > 3, rig["ff.harm"]) == (True, False)


def test_a_fit_on_noise_cannot_be_accepted_and_too_short_a_recording_goes_on():
    rig = locked(sim={"places": {"thermometer": "nowhere", "hygrometer": "nowhere"}})
    rig.put("ff.record")
    rig.run(600)
    with pytest.raises(Refused, match="too few"):
        rig.put("ff.fit")
    assert rig["ff.stage"] is Stage.RECORDING
    rig.run(12 * HOUR_S)
    rig.put("ff.fit")
    with pytest.raises(Refused, match="this fit is refused"):
        rig.put("ff.accept")
    assert (rig["ff.message"].startswith("Refused"), rig["ff.active"]) == (True, False)


def test_a_fit_that_ends_after_a_discard_is_ignored():
    rig, jobs = locked(), []
    feed_forward(rig).commissioning.worker = lambda job, done: jobs.append(lambda: done(job()))
    rig.put("ff.record")
    rig.run(2 * HOUR_S)
    work = rig.put("ff.fit")
    assert (rig.put("ff.fit"), work.done(), len(jobs)) == (work, False, 1)
    rig.put("ff.discard")
    jobs[0]()
    assert (rig["ff.stage"], type(work.exception())) == (Stage.IDLE, Refused)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("name", "impossible", "jump"), [("Near", 85, 6), ("Damp", 128, 30), ("Air", 0, 20)]
)
def test_no_fault_of_any_sensor_moves_the_far_end(name, impossible, jump, restart):
    rig = steady()
    feed_forward(rig).use(model(Near=1.0, Damp=1.0, Air=1.0))
    shifted = rig.air[name] + jump
    for rig.air[name] in (shifted, impossible, shifted):
        rig.run(60)
        assert rig.signals[f"sensor.{name}.value"].quality is Quality.OUT_OF_RANGE
        assert not rig.signals["ff.output_ps"].good
    if restart:
        rig.restart()
    rig.run(HOUR_S)
    assert rig.signals["ff.output_ps"].good and abs(rig["ff.output_ps"]) < 0.2  # the noise
    rig.air[name] += 1
    rig.run(HOUR_S)
    assert rig["ff.output_ps"] == pytest.approx(1, abs=0.2)


def test_a_failed_sensor_that_the_model_does_not_use_holds_nothing():
    rig = steady()
    feed_forward(rig).use(model(Near=1.0))
    rig.air |= {"Near": 26.0, "Air": 0.0}
    rig.run(HOUR_S)
    assert rig["ff.output_ps"] == pytest.approx(1, abs=0.01)


def test_more_sensors_do_not_let_the_output_move_faster_or_further():
    rig = steady(unconfirmed_ps=2, feedforward_limit_ps=10)
    feed_forward(rig).use(model(lag_s=0.0, Near=50.0, Damp=50.0, Air=50.0))
    rig.air |= {name: value + 1 for name, value in rig.air.items()}
    rig.run(120)
    assert 0 < rig["ff.output_ps"] <= 120 * 2 / 40 + 1e-9
    rig.run(600)
    assert (rig["ff.output_ps"], rig["ff.limited"]) == (10, True)


def test_an_input_says_when_it_leaves_its_fitted_range():
    rig = steady()
    feed_forward(rig).use(model(low=40, high=48, Damp=0.01))
    seen = []
    for rig.air["Damp"] in (49, 51, 49, 47):
        rig.run(120)
        seen.append(rig["ff.input.Damp.outside"])
    assert seen == [False, True, True, False]


def test_a_harmful_model_raises_an_alarm_that_outlasts_a_restart():
    rig = locked()
    feed_forward(rig).use(model(temp_degc=-TRUE_PS_PER_DEGC))
    rig.until(lambda: rig["ff.harm"], 3 * HOUR_S)
    assert rig["ff.live_gain"] == pytest.approx(0.5, abs=0.15)
    rig.restart()
    assert rig["ff.harm"]
    rig.put("ff.stop")
    assert (rig["ff.harm"], rig.signals["ff.live_gain"].good) == (False, False)


def test_a_new_zero_of_the_monitor_is_no_drift_and_a_dead_monitor_gives_no_score():
    rig = locked()
    feed_forward(rig).use(model(temp_degc=TRUE_PS_PER_DEGC))
    rig.run(4 * HOUR_S)
    gain = rig["ff.live_gain"]
    rig.plant.devices["monitor"].distort = lambda true_ps: true_ps + 50
    rig.run(61)
    rig.put("zero_monitor")
    rig.run(HOUR_S)
    assert rig["ff.live_gain"] > gain / 2 > 1
    rig.put("sim.fault", Fault.NO_SIGNAL)
    rig.run(120)
    assert not rig.signals["ff.live_gain"].good


def test_a_lag_of_hours_carries_on_when_the_clock_starts_afresh():
    rig = steady()
    feed_forward(rig).use(model(lag_s=6 * HOUR_S, Damp=1.0))
    rig.air["Damp"] += 5
    rig.run(HOUR_S)
    saved, output_ps = json.loads(json.dumps(feed_forward(rig).save())), rig["ff.output_ps"]
    rig = Rig("wdm", start=False, **SLOW, sensors=SENSORS)
    rig.plant.devices["Damp"].distort = lambda _: 50.0
    feed_forward(rig).restore(saved)
    rig.simulation.start()
    rig.run(120)
    assert rig["ff.output_ps"] == pytest.approx(output_ps, abs=0.2)


def test_a_model_whose_sensor_has_gone_holds_still_until_that_is_back():
    rig = steady()
    feed_forward(rig).use(model(Near=1.0))
    rig.run(120)
    rig.restart(sensors={})
    rig.air["Near"] += 5
    rig.run(600)
    assert (rig.signals["ff.output_ps"].good, "needs the input Near" in rig["ff.message"]) == (0, 1)
    rig.restart(sensors=SENSORS)
    rig.run(HOUR_S)
    assert (rig.signals["ff.output_ps"].good, rig["ff.output_ps"]) == (True, pytest.approx(0))


def test_a_model_of_the_first_release_predicts_as_it_did():
    lags_s, lagged, weights, centres = [100, 300, 900], [22, 23, 24], [2, -1, 0.5, 0.01], [23] * 4
    rig = Rig("delayline", start=False)
    feed_forward(rig).restore(
        {
            "lags_s": lags_s,
            "lagged_degc": lagged,
            "model": {"weights": weights, "centres": centres, "limit_ps": 9.0},
            "offset_ps": 0.25,
            "output_ps": -1.0,
        }
    )
    rig.clock.run_for(50)
    rig.signals["temp_degc"].set(22.5)
    inputs = [22.5 + (x - 22.5) * math.exp(-50 / s) for x, s in zip(lagged, lags_s, strict=True)]
    inputs.append(rig.link.controller.guard.turns.trusted_ps)
    wanted_ps = 0.25 + sum(w * (x - 23) for w, x in zip(weights, inputs, strict=True))
    assert rig["ff.output_ps"] == pytest.approx(wanted_ps, abs=1e-12)


def test_an_offered_model_waits_for_accept_and_is_offered_again_once_stopped():
    rig = steady()
    feed_forward(rig).commissioning.offer(model(Air=2.0))
    assert (rig["ff.stage"], rig["ff.active"], rig["ff.input.Air.coefficient"]) == ("Fitted", 0, 2)
    rig.put("ff.accept")
    assert (rig["ff.stage"], rig["ff.active"], rig["ff.output_ps"]) == ("Idle", True, 0)
    rig.put("ff.stop")
    assert rig["ff.stage"] == "Fitted"
    rig.put("ff.discard")
    with pytest.raises(Refused, match="there is no fit"):
        rig.put("ff.accept")


def test_a_branch_has_its_own_sensors_and_the_stars():
    rig = Rig("star", start=False, branches=2, sensors={"B02_Rack": "thermometer", **SENSORS})
    feed_forward(rig, "B02").commissioning.offer(model(Rack=1.0, Air=1.0))
    with pytest.raises(Refused, match="needs the input Rack"):
        feed_forward(rig, "B01").commissioning.offer(model(Air=1.0, Rack=1.0))
    rig.simulation.start()
    rig.run(2)
    assert rig["B02.sensor.Rack.value"] == pytest.approx(rig["B02.temp_degc"], abs=0.1)
