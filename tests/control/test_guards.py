from random import Random

import pytest

from ioc.control.guards import FreezeWatch, LockDetector, NoiseMeter, RateBound


def test_lock_needs_its_dwell_and_has_hysteresis():
    lock = LockDetector(threshold=1.0, dwell_s=5)
    errors = [0.5] * 6 + [1.9] * 5 + [2.1, 2.1, 0.0] + [2.1] * 3 + [1.5] * 9
    verdicts = [lock.update(error, now_s) for now_s, error in enumerate(errors)]
    assert verdicts == [False] * 5 + [True] * 11 + [False] * 10


@pytest.mark.parametrize(
    ("values", "believed"),
    [
        ([0, 0, 80, 0, 0], [0, 0, 0, 0]),
        ([0, 5, 5, 5, 5], [0, 5, 5]),
        ([0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4, 5]),
        ([0, 1.9, 3.8, 5.7, 7.6, 9.5, 11.4, 13.3], [0, 1.9, 3.8]),
        ([0, 80, -40, 17, 0], [0, 0]),
    ],
    ids=["spike", "step", "ramp", "runaway", "rubbish"],
)
def test_a_jump_is_believed_only_when_it_has_steadied(values, believed):
    bound = RateBound(rate=1.0, wait_s=2.0)
    assert [value for n, value in enumerate(values) if bound.accept(value, n, 2.0)] == believed


@pytest.mark.parametrize("stated", [1e-4, 0.05, 0.5])
def test_noise_is_measured_through_a_drift_and_never_below_the_stated(stated):
    meter, random = NoiseMeter(stated, stated=stated > 0.01), Random(0)
    for n in range(300):
        meter.add(0.3 * n + random.gauss(0, 0.1))
    assert meter.rms == pytest.approx(max(stated, 0.1), rel=0.2)


def test_the_noise_of_a_mended_meter_is_soon_forgotten():
    meter, random = NoiseMeter(0.001), Random(0)
    for noise in [1.0] * 200 + [0.02] * 50:
        meter.add(random.gauss(0, noise))
    assert meter.rms < 0.12


@pytest.mark.parametrize(("noise", "step"), [(0.01, 0.001), (0.01, 0.01), (0.01, 0.03), (0.01, 1)])
def test_a_live_instrument_is_never_called_frozen(noise, step):
    watch, random = FreezeWatch(noise, step), Random(0)
    assert not any(watch.frozen(round(random.gauss(0, noise) / step)) for _ in range(50_000))


def test_a_noisy_instrument_that_repeats_is_frozen():
    watch = FreezeWatch(0.01, 0.001)
    assert [watch.frozen(1.234) for _ in range(15)][-1]
    assert not watch.frozen(1.235)
