"""AWAKE's experiment, cut short. `make reproduce` runs it in full."""

import pytest
from matplotlib.figure import Figure

from ioc.experiments import ExperimentError, Setup, delayline, load_experiment
from ioc.links import Method


@pytest.fixture(autouse=True)
def _short(monkeypatch):
    monkeypatch.setattr(delayline, "COMMISSIONING_S", 7200.0)
    monkeypatch.setattr(delayline, "TEST_S", 3600.0)
    monkeypatch.setattr(delayline, "STRESS_S", 300.0)


def run(method, **sim):
    return load_experiment("delayline").run(Setup("delayline", method, 0, sim=sim))


def test_the_enhanced_method_improves_on_the_published_one():
    published, enhanced = run(Method.PUBLISHED), run(Method.ENHANCED)
    assert 0.4 < published.figures["fwhm_ps"] < 1.0
    assert enhanced.figures["true_rms_ps"] < min(0.08, published.figures["true_rms_ps"] / 3)
    assert enhanced.figures["held_out_gain"] > 3
    assert set(enhanced.figures) == {figure.key for figure in delayline.EXPERIMENT.figures}
    assert {len(column) for column in enhanced.series.values()} == {len(enhanced.series["time_s"])}
    left, right = Figure().subplots(1, 2)
    delayline.EXPERIMENT.draw(enhanced, left, right)
    assert left.lines and right.patches


def test_only_predictive_centring_keeps_the_fine_range_under_stress():
    published, enhanced = (run(method, stress_ps_per_s=2.0).figures for method in Method)
    assert published["saturated_in_beam_percent"] > 5
    assert enhanced["saturated_in_beam_percent"] == 0
    for figures in (published, enhanced):
        assert figures["coarse_steps"] > 20
        assert figures["coarse_steps_in_beam"] == 0


def test_a_run_without_beam_has_nothing_to_score(monkeypatch):
    monkeypatch.setattr(delayline, "STRESS_S", 10.0)
    with pytest.raises(ExperimentError, match="no beam"):
        run(Method.ENHANCED, stress_ps_per_s=1.0, beam="Off")
