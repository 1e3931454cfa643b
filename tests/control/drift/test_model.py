import json

import numpy as np
import pytest

from ioc.control.drift import LAGS_S, LagBank, Model, Recording, Response, Run, Term, fit
from ioc.control.drift.recording import CAPACITY

MODEL = Model(
    inputs={
        "temp": Response((Term(200, -2.9, 25.3), Term(600, 0.7, 25.4), Term(1800, -0.2, 25.5))),
        "fibre_ps": Response((Term(0, 0.004, 12.0),)),
    },
    limit_ps=13.0,
)


def through_json(saved):
    return json.loads(json.dumps(saved, allow_nan=False))


def test_a_lag_does_not_depend_on_the_sampling():
    for steps in (100, 2):
        bank = LagBank()
        bank.update(0, 0)
        for _ in range(steps):
            bank.update(1, 80 / steps)
        assert (bank.at(0), bank.at(80)) == pytest.approx((1, 1 - np.exp(-1)))


def test_any_lags_and_weights_are_run_exactly_from_a_saved_state():
    lags_s, lagged = np.array([200, 600, 1800]), np.array([25.1, 25.2, 25.6])
    banks = {"temp": LagBank(zip(lags_s, lagged, strict=True)), "fibre_ps": LagBank([(0, 20)])}
    banks["temp"].update(26, 50)
    lagged = 26 + (lagged - 26) * np.exp(-50 / lags_s)
    expected_ps = (lagged - [25.3, 25.4, 25.5]) @ [-2.9, 0.7, -0.2] + 0.004 * 8
    assert MODEL.predict_ps(banks) == pytest.approx(expected_ps, abs=1e-12)
    assert set(LAGS_S) < set(banks["temp"].outputs)
    banks["temp"].update(-273, 1e6)
    assert MODEL.predict_ps(banks) == 13


def test_a_link_predicts_what_a_replay_of_a_sparse_log_does():
    time_s = np.arange(0.0, 20_000, 2)
    run = Run(time_s, time_s, {"temp": 25 + np.sin(time_s / 2000), "fibre_ps": time_s / 100})
    banks, live_ps = {name: LagBank() for name in run.inputs}, []
    for row in range(time_s.size):
        for name, bank in banks.items():
            bank.update(run.inputs[name][row], 2)
        live_ps.append(MODEL.predict_ps(banks))
    np.testing.assert_allclose(MODEL.replay_ps(run[::100]), live_ps[::100], atol=0.02)


def test_a_model_comes_back_from_json():
    assert Model.from_json(through_json(MODEL.to_json())) == MODEL


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "has format 2"),
        ('"format": 1', '"a": 1', 'no "format"'),
        ("-2.9", "NaN", "inputs.temp.terms.0.weight: .*finite"),
        ("600", "-600", "inputs.temp.terms.1.lag_s"),
        ("limit_ps", "limit", "limit_ps: Field required"),
    ],
)
def test_a_damaged_model_is_refused_with_the_key(old, new, cause):
    with pytest.raises(ValueError, match=cause):
        Model.from_json(json.loads(json.dumps(MODEL.to_json()).replace(old, new)))


def record(recording, times_s, zero_ps=0.0):
    for time_s in times_s:
        recording.add(time_s, {"t": np.sin(time_s / 900)}, zero_ps + 3 * np.sin(time_s / 900))


def test_a_recording_is_bounded_and_has_a_new_zero_after_a_restart():
    first = Recording(["t", "dead"])
    record(first, range(5 * CAPACITY))
    second = Recording.from_json(through_json(first.to_json()), ["new", "t"])
    record(second, range(3 * CAPACITY), zero_ps=700)
    assert (second.samples, len(second.runs())) == (8 * CAPACITY, 2)
    assert CAPACITY / 2 <= sum(run.time_s.size for run in second.runs()) <= CAPACITY
    assert second.duration_s == pytest.approx(8 * CAPACITY, rel=0.01)
    result = fit(second.runs())
    assert result.model.inputs["t"].coefficient == pytest.approx(3, rel=0.01)
    assert list(result.unused) == ["new"]


def test_a_recording_stays_bounded_however_often_its_zero_moves():
    recording = Recording(["t"])
    record(recording, range(100))
    for time_s in range(100, 100 + 2 * CAPACITY):
        recording.new_zero()
        record(recording, [time_s])
    assert recording.runs()[0].time_s.size == 100
    assert sum(run.time_s.size for run in recording.runs()) <= CAPACITY


def test_a_damaged_recording_is_refused():
    with pytest.raises(ValueError, match="each row needs 4 numbers"):
        Recording.from_json({"format": 1, "names": ["t"], "width_s": 1, "runs": [[[1, 0, 0]]]})


@pytest.mark.parametrize(
    ("weight", "low", "message"), [(1e308, 1, "weight: .* less than"), (1, 3, "low is above high")]
)
def test_a_model_that_would_overflow_or_always_alarm_is_refused(weight, low, message):
    response = {"terms": [{"lag_s": 0, "weight": weight, "centre": 0}], "low": low, "high": 2}
    with pytest.raises(ValueError, match=message):
        Model.from_json({"format": 1, "inputs": {"a": response}, "limit_ps": 1})
