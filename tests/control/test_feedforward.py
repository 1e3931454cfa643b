import numpy as np
import pytest

from ioc.control.feedforward import CAPACITY, LagBank, Recording, fit


def test_a_lag_does_not_depend_on_the_sampling():
    fine, coarse = LagBank([0, 100]), LagBank([0, 100])
    for bank, steps in ((fine, 100), (coarse, 2)):
        bank.update(0, 0)
        for _ in range(steps):
            bank.update(1, 100 / steps)
    assert fine.outputs == pytest.approx([1, 1 - np.exp(-1)]) == coarse.outputs


def test_a_long_recording_is_averaged_into_bounded_memory():
    recording = Recording(1)
    for sample in range(5 * CAPACITY):
        recording.add([sample])
    assert recording.rows[:, 0] == pytest.approx(np.arange(3.5, 5 * CAPACITY, 8))


def test_the_gain_is_of_data_that_the_fit_never_saw():
    temperature = np.sin(np.arange(1000) / 40)
    noise = np.random.default_rng(0).normal(0, 0.07, 1000)
    steady = fit(np.column_stack([temperature, 2 * temperature + noise]))
    assert steady.model.weights == pytest.approx([2], abs=0.02)
    assert steady.gain == pytest.approx(20, rel=0.2)
    turning = np.where(np.arange(1000) < 700, 2, -2) * temperature
    assert fit(np.column_stack([temperature, turning])).gain == pytest.approx(0.5)


def test_a_wild_temperature_is_not_followed_without_limit():
    temperature = np.sin(np.arange(1000) / 40)
    model = fit(np.column_stack([temperature, temperature])).model
    assert model.predict_ps([-273.0]) == pytest.approx(-20, rel=0.01)


@pytest.mark.parametrize(("rows", "cause"), [(10, "too few"), (100, "did not change")])
def test_a_useless_recording_is_refused(rows, cause):
    with pytest.raises(ValueError, match=cause):
        fit(np.ones((rows, 2)))
