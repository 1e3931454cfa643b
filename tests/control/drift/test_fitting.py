from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.signal import lfilter

from ioc.control.drift import CLEAR_GAIN, Run, fit
from ioc.control.drift.solver import non_negative

STEP_S, DAY = 40.0, 2160
TIME_S = STEP_S * np.arange(2 * DAY)


def lag(values, lag_s):
    kept = np.exp(-STEP_S / lag_s)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0])


def wander(random, lag_s):
    kept = np.exp(-STEP_S / lag_s)
    return lfilter([(1 - kept**2) ** 0.5], [1, -kept], random.normal(size=TIME_S.size))


def room(random):
    daily = np.sin(2 * np.pi * (TIME_S / 86400 + random.uniform()))
    return 25 + 1.3 * daily + 0.35 * wander(random, 3600)


def two_days(seed, **more):
    """Two rooms that pull opposite ways, and moisture that soaks in over hours."""
    random = np.random.default_rng(seed)
    near, far, humidity = room(random), room(random), 45 + 5 * wander(random, 20_000)
    error_ps = -3 * lag(near, 400) - lag(near, 1100) + 2 * lag(far, 700) + 0.2 * lag(humidity, 7000)
    error_ps += 0.05 * wander(random, 80_000) + random.normal(0, 0.05, TIME_S.size)
    inputs = {"near": near, "far": far, "humidity": humidity}
    return Run(TIME_S, error_ps, inputs | {name: make(random) for name, make in more.items()})


def left_ps(run):
    """What the first day's fit leaves of the second."""
    return (run.error_ps - fit([run[:DAY]]).model.replay_ps(run))[DAY:].std()


def test_each_inputs_coefficient_lag_and_range_are_found():
    run = two_days(0, idle=room)[:DAY]
    result = fit([run])
    assert result.accepted
    assert result.unused == {"idle": "adds too little"}
    found = result.model.inputs
    assert [each.coefficient for each in found.values()] == pytest.approx([-4, 2, 0.2], rel=0.15)
    assert (found["near"].lag_s, found["far"].lag_s) == pytest.approx((510, 700), rel=0.1)
    assert found["humidity"].lag_s == pytest.approx(7000, rel=0.4)  # a day holds only twelve
    far = run.inputs["far"]
    assert (found["far"].low, found["far"].high) == (far.min(), far.max())
    assert found["far"].covers(far.max() + 0.1)
    assert not found["far"].covers(far.min() - 2)


def test_the_next_day_is_left_near_the_noise_and_useless_sensors_cost_little():
    useless = {"noise": lambda random: random.normal(size=TIME_S.size), "elsewhere": room}
    clean_ps = np.array([left_ps(two_days(seed)) for seed in range(9)])
    cluttered_ps = np.array([left_ps(two_days(seed, **useless)) for seed in range(9)])
    assert np.median(clean_ps) < 0.09
    assert np.mean(cluttered_ps / clean_ps) < 1.1


def test_a_record_that_only_wanders_is_refused():
    accepted = 0
    for random in map(np.random.default_rng, range(40)):
        run = Run(TIME_S, wander(random, 50_000), {"a": room(random), "b": room(random)})
        accepted += fit([run[:DAY]]).accepted
    assert accepted <= 1


def test_a_response_that_turns_round_is_refused():
    warmth = np.sin(TIME_S / 2000)
    result = fit([Run(TIME_S, np.where(TIME_S < 120_000, 2, -2) * warmth, {"t": warmth})])
    assert result.gain < 1.2
    assert f"{CLEAR_GAIN:.2f} is needed" in result.refusal


def test_a_long_gap_has_a_new_zero():
    run = two_days(1)
    later = TIME_S > 70_000
    broken = replace(run, error_ps=run.error_ps + 5000 * later)[~later | (TIME_S > 90_000)]
    result = fit([broken])
    assert result.model.inputs["far"].coefficient == pytest.approx(2, rel=0.05)
    assert result.model.score([broken]).gain > 10
    assert not fit([broken], gap_s=30_000).accepted


def test_a_direct_input_has_no_lag_and_needs_to_gain_little():
    run = two_days(2, delay=lambda random: wander(random, 600))
    run = replace(run, error_ps=run.error_ps + 0.01 * run.inputs["delay"])
    assert "delay" in fit([run]).unused
    (term,) = fit([run], direct=["delay"]).model.inputs["delay"].terms
    assert (term.lag_s, term.weight) == (0, pytest.approx(0.01, rel=0.5))


def test_a_failed_sensor_does_not_take_the_others_with_it():
    run = two_days(3, stuck=lambda _: np.full(TIME_S.size, 20.1), dying=room)
    run.inputs["dying"][500:] = run.inputs["far"][100:110] = np.nan
    result = fit([run])
    assert result.accepted
    assert set(result.unused) == {"stuck", "dying"}


@pytest.mark.parametrize(
    ("rows", "error_ps", "warmth", "cause"),
    [
        (10, np.sin, np.sin, "10 samples are too few"),
        (100, np.sin, np.ones_like, "t did not change"),
        (100, np.ones_like, np.sin, "the error did not change"),
        (100, np.sin, lambda time_s: time_s * np.nan, "t has only 0 readings"),
    ],
)
def test_a_useless_record_is_refused_with_the_reason(rows, error_ps, warmth, cause):
    time_s = np.arange(float(rows))
    result = fit([Run(time_s, error_ps(time_s), {"t": warmth(time_s)})])
    assert (result.accepted, result.gain) == (False, 1)
    assert cause in result.refusal


def test_a_minute_of_exact_readings_is_enough():
    time_s = np.arange(60.0)
    result = fit([Run(time_s, 2 * np.sin(time_s / 5), {"t": np.sin(time_s / 5)})])
    assert result.accepted
    assert result.model.inputs["t"].coefficient == pytest.approx(2, rel=1e-3)


def test_the_solver_agrees_with_scipy():
    for random in map(np.random.default_rng, range(30)):
        columns, target = random.normal(size=(40, 12)).cumsum(axis=1), random.normal(size=40)
        found = non_negative(columns.T @ columns, columns.T @ target, random.normal(size=12))
        np.testing.assert_allclose(found, nnls(columns, target)[0], atol=1e-9)
