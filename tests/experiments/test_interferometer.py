"""The XFEL's experiment on one seed, with one quick cycle of the chamber."""

import pytest
from matplotlib.figure import Figure

from ioc.experiments import Setup
from ioc.experiments.interferometer import EXPERIMENT, count_peaks, run
from ioc.links import Method

HOURS = 4


@pytest.fixture(scope="module")
def outcomes():
    sim = {"drift_period_h": HOURS}
    return {
        method: run(Setup("interferometer", method, 0, sim=sim), HOURS * 3600) for method in Method
    }


def test_the_published_scan_has_two_peaks_and_claims_more_than_it_achieves(outcomes):
    figures = outcomes[Method.PUBLISHED].figures
    assert figures["cable_pp_ps"] == pytest.approx(10.3, abs=0.01)
    assert figures["peaks"] == 2
    assert figures["null_dbc"] <= -50
    assert 80 < figures["suppression_factor"] < figures["suppression_estimate"]


def test_the_enhanced_method_suppresses_drift_with_a_tenth_of_the_operations(outcomes):
    figures = outcomes[Method.ENHANCED].figures
    assert figures["suppression_factor"] >= 300
    assert figures["operations"] <= outcomes[Method.PUBLISHED].figures["operations"] / 10


@pytest.mark.parametrize("method", Method)
def test_the_outcome_is_labelled_and_drawn(outcomes, method):
    outcome = outcomes[method]
    assert set(outcome.figures) <= {figure.key for figure in EXPERIMENT.figures}
    assert outcome.series["time_s"][:2] == [60, 120]
    assert {len(column) for column in outcome.series.values()} == {60 * HOURS}
    left, right = Figure().subplots(1, 2)
    EXPERIMENT.draw(outcome, left, right)
    assert (len(left.lines), len(right.lines)) == (1, 2)


@pytest.mark.parametrize(
    ("slopes", "peaks"),
    [
        ([3, 1, 0.1, -0.1, 0.1, -2, -3, -1, 2], 2),  # noise at a crossing is no further peak
        ([1, 3, 1, -1, -3, -1], 2),  # one lies between the end and the start
        ([3, 2, 1, 2], 0),
    ],
)
def test_peaks_are_changes_of_sign(slopes, peaks):
    assert count_peaks(slopes) == peaks
