import math

import allantools
import numpy as np
import pytest
from scipy import signal

from ioc.control import stability


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def test_rms_and_peak_to_peak_ignore_an_offset_and_missing_samples():
    values = [1001.0, math.nan, 999.0, 1001.0, 999.0]
    assert stability.rms(values) == 1.0
    assert stability.peak_to_peak(values) == 2.0


@pytest.mark.parametrize("values", [[], [math.nan]])
def test_no_samples_give_no_figure(values):
    for statistic in (stability.rms, stability.peak_to_peak, stability.gaussian_fwhm):
        assert math.isnan(statistic(values))


@pytest.mark.parametrize(("sigma", "offset"), [(0.306, 0.0), (1e-6, 5.0), (300.0, -1e7)])
def test_fwhm_of_gaussian_noise(sigma, offset):
    fwhm = stability.gaussian_fwhm(offset + sigma * noise(20_000))
    assert fwhm == pytest.approx(2.3548 * sigma, rel=0.02)


def test_fwhm_is_that_of_the_core_when_there_are_outliers():
    values = noise(20_000)
    values[::500] = 1e6
    assert stability.gaussian_fwhm(values) == pytest.approx(2.3548, rel=0.02)


@pytest.mark.parametrize("step", [0.01, 0.07, 0.3, 1.0])
def test_fwhm_of_quantised_readings(step):
    values = np.round(noise(50_000) / step) * step
    expected = 2.3548 * math.sqrt(1 + step**2 / 12)
    assert stability.gaussian_fwhm(values) == pytest.approx(expected, rel=0.02)


def test_fwhm_of_a_steady_drift_is_near_its_span():
    assert 0.6 < stability.gaussian_fwhm(np.linspace(0, 1, 5000)) < 1.0


@pytest.mark.parametrize("values", [[3.0] * 100, [0.0, 1.0] * 50, [0.0] * 999 + [1.0], noise(10)])
def test_no_fwhm_where_there_is_no_curve_to_fit(values):
    assert math.isnan(stability.gaussian_fwhm(values))


@pytest.mark.parametrize("integrations", [0, 1, 2])
def test_allan_deviation_agrees_with_allantools(integrations):
    delay_ps = noise(5000)
    for _ in range(integrations):
        delay_ps = delay_ps.cumsum()
    points = stability.allan_deviation(delay_ps, 0.1)
    taus_s = [point.tau_s for point in points]
    assert taus_s == [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200]
    _, values, _, terms = allantools.oadev(delay_ps * 1e-12, rate=10, taus=taus_s)
    np.testing.assert_allclose([point.value for point in points], values, rtol=1e-9)
    assert [point.terms for point in points] == list(terms)


def test_allan_deviation_across_gaps_agrees_with_allantools():
    delay_ps = noise(3000).cumsum()
    delay_ps[700:950] = delay_ps[::37] = math.nan
    points = stability.allan_deviation(delay_ps, 1.0, [1, 10, 100, 5000])
    _, values, _, _ = allantools.gradev(delay_ps * 1e-12, rate=1, taus=[1, 10, 100])
    np.testing.assert_allclose([point.value for point in points], values, rtol=1e-9)


def test_spectral_density_agrees_with_scipy():
    values = noise(4096).cumsum()
    frequencies_hz, density = stability.spectral_density(values, 0.1)
    expected = signal.welch(values, fs=10, nperseg=1024, detrend="linear")
    np.testing.assert_allclose(frequencies_hz, expected[0][1:])
    np.testing.assert_allclose(density, expected[1][1:], rtol=1e-6)


def test_a_step_inside_a_gap_does_not_reach_the_spectrum():
    values = noise(20_000)
    values[9000:9100] = math.nan
    values[9100:] += 1e4
    _, density = stability.spectral_density(values, 0.5)
    assert density.mean() == pytest.approx(2 * 0.5, rel=0.05)


def test_line_fit_gives_slope_and_explained_share():
    x = noise(20_000, seed=1)
    line = stability.fit_line(x, 3 * x + 7 + noise(20_000))
    assert line == pytest.approx((3, 7, 0.9), rel=0.01)
    assert stability.fit_line([2, 2, 2], [1, 2, 3]) is None
