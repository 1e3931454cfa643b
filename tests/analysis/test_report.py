import allantools
import numpy as np
import pytest


def csv(**columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)])


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def assert_agrees_with_allantools(figures, delay_ps, period_s):
    taus_s = [point.tau_s for point in figures.adev if point.terms > 1]
    expected = allantools.gradev(delay_ps * 1e-12, rate=1 / period_s, taus=taus_s)[1]
    np.testing.assert_allclose([p.value for p in figures.adev if p.terms > 1], expected, rtol=1e-6)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_allan_deviation_is_right_across_gaps_and_jitter(analyse, jitter):
    delay_ps = noise(3000).cumsum()
    time_s = 1.7e9 + 0.1 * (
        np.arange(3000) + np.random.default_rng(1).uniform(-1, 1, 3000) * jitter
    )
    delay_ps[500:800] = delay_ps[2000] = np.nan
    logged = np.isfinite(delay_ps)
    figures = analyse(csv(time_s=time_s[logged], error_ps=delay_ps[logged]))
    assert (figures.period_s, figures.gaps, figures.gap_s) == (0.1, 2, pytest.approx(30.1))
    assert {0.1, 1, 10, 100} <= {point.tau_s for point in figures.adev}
    assert_agrees_with_allantools(figures, delay_ps, 0.1)


def test_a_logger_that_sleeps_between_readings_has_no_gaps(analyse):
    time_s = (1.013 + 0.02 * noise(5000)).cumsum()
    figures = analyse(csv(time_s=time_s, error_ps=noise(5000, 1)))
    assert (figures.gaps, figures.notes) == (0, [])
    assert figures.period_s == pytest.approx(1.013, rel=1e-3)


def test_powers_of_ten_are_listed_whatever_the_period(analyse):
    figures = analyse(csv(time_s=7 * np.arange(5000), error_ps=noise(5000)))
    decades = [point for point in figures.adev if point.interpolated]
    assert [point.tau_s for point in decades] == [10, 100, 1000, 10_000]
    for point in decades:  # white phase noise
        assert point.value * point.tau_s * 1e12 == pytest.approx(3**0.5, rel=0.05)


def test_white_noise_has_its_width_and_a_flat_spectrum(analyse):
    figures = analyse(csv(time_s=np.arange(20_000) / 10, error_ps=0.3 * noise(20_000)))
    assert figures.fwhm_ps == pytest.approx(0.3 * 2.355, rel=0.03)
    upper = [point.value for point in figures.psd if point.frequency_hz > 0.5]
    np.testing.assert_allclose(upper, 2 * 0.3**2 / 10, rtol=0.35)


@pytest.mark.parametrize(("name", "turn"), [("error_deg", 360), ("error_rad", 2 * np.pi)])
def test_wrapped_phase_is_unwrapped_past_invalid_samples(analyse, name, turn):
    delay_ps = np.linspace(0, 3200, 400)
    phase = (delay_ps / 1000 + 0.5) % 1 * turn - turn / 2
    phase[60:66] = np.nan
    figures = analyse(csv(time_s=np.arange(400), **{name: phase}), frequency_hz=1e9)
    assert (figures.wraps, figures.peak_to_peak_ps) == (3, pytest.approx(3200))
    assert figures.drift_ps_per_h == pytest.approx(3200 / 399 * 3600)


@pytest.mark.parametrize(("name", "degree_k"), [("temp_c", 1), ("Temperature (°F)", 5 / 9)])
def test_temperature_coefficient(analyse, name, degree_k):
    warmth_k = np.sin(np.arange(4000) / 100) * 2**0.5
    columns = {"error_ps": -3 * warmth_k + noise(4000), name: 25 + warmth_k / degree_k}
    fit = analyse(csv(time_s=np.arange(4000), **columns)).temperature
    found = (fit.coefficient_ps_per_k, fit.r_squared, fit.residual_rms_ps)
    assert found == pytest.approx((-3, 0.9, 1), rel=0.02)


def test_a_constant_log_has_no_width_and_no_coefficient(analyse):
    figures = analyse(csv(time_s=np.arange(100), error_ps=[2.0] * 100, temp_c=[20.1] * 100))
    assert (figures.rms_ps, figures.fwhm_ps, figures.temperature) == (0, None, None)
    assert "never changes" in figures.notes[0]


def test_holding_restores_a_log_of_changes_only(analyse):
    delay_ps = np.round(0.3 * noise(3000).cumsum())
    changed = np.diff(delay_ps, prepend=np.inf) != 0
    changed[-1] = True
    figures = analyse(csv(time_s=np.flatnonzero(changed), error_ps=delay_ps[changed]), hold_s=500)
    assert (figures.period_s, figures.gaps) == (1, 0)
    assert figures.rms_ps == pytest.approx(delay_ps.std())
    assert_agrees_with_allantools(figures, delay_ps, 1)


def test_a_part_and_a_longer_period_can_be_chosen(analyse):
    delay_ps = noise(3000)
    text = csv(time_s=50 + np.arange(3000), error_ps=delay_ps)
    figures = analyse(text, from_s=1000, to_s=1999, period_s=10)
    assert figures.rms_ps == pytest.approx(delay_ps[1000:2000].std())
    assert_agrees_with_allantools(figures, delay_ps[1000:2000].reshape(-1, 10).mean(axis=1), 10)
