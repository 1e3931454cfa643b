import allantools
import numpy as np
import pytest

from ioc.control import confidence
from ioc.control.stability import Record


def phase(alpha, seed, size=4096):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=4 * size))[1:]
    shaped = spectrum * np.sin(np.arange(1, spectrum.size + 1) * np.pi / (4 * size)) ** (
        alpha / 2 - 1
    )
    return np.fft.irfft(np.r_[0, shaped])[:size]


@pytest.mark.parametrize("modified", [False, True])
@pytest.mark.parametrize("alpha", range(-2, 3))
def test_degrees_of_freedom_agree_with_allantools(alpha, modified):
    for size, lag in ((1000, 1), (1000, 10), (1000, 100), (10**6, 20), (10**6, 10**4)):
        terms = size - (3 * lag - 1 if modified else 2 * lag)
        expected = allantools.edf_greenhall(
            alpha, 2, lag, size, overlapping=True, modified=modified
        )
        found = confidence.degrees_of_freedom(alpha, lag, terms, modified=modified)
        assert found == pytest.approx(expected, rel=0.03)


def test_an_interval_agrees_with_allantools():
    assert confidence.interval(2.0, 7.5, 0.9) == pytest.approx(
        allantools.confidence_interval(2.0, 7.5, 0.9)
    )


@pytest.mark.parametrize("alpha", range(-2, 3))
def test_the_noise_type_is_found_despite_a_gap(alpha):
    delay_ps = phase(alpha, 0)
    delay_ps[100:400] = np.nan
    assert confidence.noise_alpha(delay_ps, 1) == alpha
    assert confidence.noise_alpha(delay_ps, 200) is None


def test_two_thirds_of_the_intervals_hold_the_truth():
    covered, lag = 0, 50
    for seed in range(300):
        point = Record(phase(0, seed, 1024), 1.0).deviations(lag)[0]
        freedom = confidence.degrees_of_freedom(0, lag, point.terms, modified=False)
        low, high = confidence.interval(point.value, freedom, 0.683)
        covered += low < 2e-12 / lag**0.5 < high
    assert covered / 300 == pytest.approx(0.683, abs=0.08)
