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


def test_no_temperature_is_made_up_across_a_gap(analyse, tmp_path):
    time_s = 60.0 * np.arange(1000)
    warmth, logged = np.sin(time_s / 5000), np.r_[0:200:5, 800:1000:5]
    (tmp_path / "t").write_text(csv(time_s=time_s[logged], temp_c=warmth[logged]))
    figures = analyse(csv(time_s=time_s, error_ps=10 * warmth), temperature_file=tmp_path / "t")
    assert figures.temperature.coefficient_ps_per_k == pytest.approx(10, rel=1e-3)
    assert "61% of the samples have no temp_c" in figures.notes[0]


def test_readings_in_pairs_get_the_period_that_suits_them(analyse):
    firsts_s = np.random.default_rng(0).uniform(100, 300, 200).cumsum()
    text = csv(time_s=np.add.outer(firsts_s, [0, 5]).ravel(), error_ps=noise(400))
    assert "--period-s 600 " in analyse(text).notes[0]
    assert analyse(text, period_s=600).gaps == 0


def nbs_frequencies():
    """The test suite of NIST SP 1065, section 12.4."""
    numbers = [1234567890]
    while len(numbers) < 1000:
        numbers.append(16807 * numbers[-1] % 2147483647)
    return np.array(numbers) / 2147483647


def test_frequency_data_give_nists_published_values(analyse):
    text = "\n".join(map(repr, nbs_frequencies().tolist()))
    figures = analyse(text, data="frequency", period_s=1, taus=[1, 10, 100])
    for points, published in (
        (figures.adev, [2.922319e-01, 9.159953e-02, 3.241343e-02]),
        (figures.mdev, [2.922319e-01, 6.172376e-02, 2.170921e-02]),
        (figures.tdev, [1.687202e11, 3.563623e11, 1.253382e12]),
    ):
        assert [point.value for point in points] == pytest.approx(published, rel=1e-6)
    assert figures.mean_frequency == pytest.approx(4.897745e-01, rel=1e-6)


@pytest.mark.parametrize("name", ["mdev", "tdev", "mtie"])
def test_the_other_statistics_agree_with_allantools(analyse, monkeypatch, name):
    monkeypatch.setattr("ioc.control.stability._CHUNK", 300)
    delay_ps = 1e6 + noise(2000).cumsum() + noise(2000, 1)
    points = getattr(analyse(csv(time_s=np.arange(2000) / 10, error_ps=delay_ps)), name)
    taus_s, expected, *_ = getattr(allantools, name)(
        delay_ps, rate=10, taus=[p.tau_s for p in points]
    )
    assert len(taus_s) == len(points) > 8
    scale = 1e-12 if name == "mdev" else 1
    np.testing.assert_allclose([point.value for point in points], expected * scale, rtol=1e-7)


@pytest.mark.parametrize("name", ["error_ps", "frequency"])
def test_no_term_spans_a_gap(analyse, name):
    """Two equal halves then give what one does."""
    half = noise(500) * (1e-12 if name == "frequency" else 1)
    one = analyse(csv(time_s=np.arange(500), **{name: half}), taus=[1, 20])
    time_s = np.r_[0:500, 550:1050]
    two = analyse(csv(time_s=time_s, **{name: np.tile(half, 2)}), taus=[1, 20])
    for key in ("adev", "mdev", "mtie"):
        values = ([point.value for point in getattr(each, key)] for each in (one, two))
        np.testing.assert_allclose(*values, rtol=1e-9)


@pytest.mark.parametrize(("whole_hz", "options"), [(1e7, {}), (0, {"frequency_hz": 1e7})])
def test_a_counters_hertz_are_fractions_of_the_carrier(analyse, whole_hz, options):
    text = csv(time_s=np.arange(2000), freq_hz=whole_hz + 1e-3 * noise(2000))
    assert analyse(text, **options).adev[0].value / 1e-10 == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("taus", "expected_s"),
    [("octave", [2, 4, 8, 16, 32]), ("decade", [2, 4, 8, 20, 40]), ([6, 7.9, 1e300], [6, 8])],
)
def test_taus_can_be_chosen(analyse, taus, expected_s):
    figures = analyse(csv(time_s=2 * np.arange(64), error_ps=noise(64)), taus=taus)
    for points in (figures.adev, figures.mdev, figures.tdev):
        assert [point.tau_s for point in points] == expected_s
    assert bool(figures.notes) == isinstance(taus, list)


def test_a_tau_that_rests_on_one_term_has_a_wide_interval(analyse):
    first, *_, last = analyse(csv(time_s=np.arange(401), error_ps=noise(401)), confidence=0.95).adev
    assert (first.alpha, last.terms) == (2, 1)
    assert first.low < first.value < first.high < 1.3 * first.low
    assert last.high > 50 * last.low


def test_outliers_are_noted_and_left_out_on_request(analyse):
    clean_ps = noise(2000) + 0.2 * noise(2000, 1).cumsum() + 3 * np.arange(2000)
    spiked_ps, rows = clean_ps.copy(), [0, 700, *range(1200, 1208)]
    spiked_ps[rows] += 900
    clean_ps[rows] = np.nan
    text = csv(time_s=np.arange(2000), error_ps=spiked_ps)
    assert "--remove-outliers" in analyse(text).notes[0]
    figures = analyse(text, remove_outliers=True)
    assert (figures.outliers, figures.samples) == (10, 1990)
    assert_agrees_with_allantools(figures, clean_ps, 1)


def test_a_jump_is_noted_but_is_no_outlier(analyse):
    text = csv(time_s=np.arange(500), error_ps=noise(500) + 300 * (np.arange(500) > 99))
    figures = analyse(text)
    assert figures.outliers == 0
    assert "Jumps of the level dominate: 1 " in figures.notes[0]
    time_s = np.r_[0:100, 200:600]
    assert not analyse(csv(time_s=time_s, error_ps=noise(500) + 300 * (time_s > 99))).notes


@pytest.mark.parametrize(("drift", "degree"), [("linear", 1), ("quadratic", 2)])
def test_drift_is_removed_on_request(analyse, drift, degree):
    row = np.arange(1000)
    delay_ps = noise(1000) + 0.1 * row + 1e-4 * row**2
    figures = analyse(csv(time_s=1.7e9 + row, error_ps=delay_ps), remove_drift=drift)
    left_ps = delay_ps - np.polyval(np.polyfit(row, delay_ps, degree), row)
    assert figures.rms_ps == pytest.approx(left_ps.std())
    assert figures.drift_ps_per_h == pytest.approx(0.2 * 3600, rel=0.01)
    assert_agrees_with_allantools(figures, left_ps, 1)
