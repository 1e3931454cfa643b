"""FAIR's experiment, with an hour for each fifteen and rooms that swing more to make up for it."""

import pytest

from ioc.experiments import ExperimentError, Setup, star
from ioc.links import Method

SIM = {"fibre_period_s": 3600, "room_swing_degc": 6.0}


@pytest.fixture(scope="module")
def outcomes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(star, "DURATION_S", 3600.0)
        patch.setattr(star, "COMMISSIONING_S", 3 * 3600.0)
        return {method: star.run(Setup("star", method, 0, sim=SIM)) for method in Method}


@pytest.mark.parametrize("method", Method)
def test_the_fibre_is_measured_within_the_papers_bound_and_no_slip_is_missed(outcomes, method):
    figures = outcomes[method].figures
    assert figures["fibre_pp_ps"] == pytest.approx(106, abs=0.1)
    assert 10 < figures["measurement_error_fs"] < 92.6
    assert figures["unnoticed_slips"] == 0


def test_feed_forward_and_carried_rounding_beat_the_published_method(outcomes):
    published, enhanced = (outcomes[method].figures for method in Method)
    assert enhanced["deviation_pp_ps"] < 1.5 < published["deviation_pp_ps"] / 3
    assert enhanced["held_out_gain"] > 1


def test_the_outcome_has_what_is_shown(outcomes):
    from matplotlib.figure import Figure

    outcome = outcomes[Method.ENHANCED]
    assert set(outcome.figures) == {figure.key for figure in star.EXPERIMENT.figures}
    assert {len(column) for column in outcome.series.values()} == {3600}
    left, right = Figure().subplots(1, 2)
    star.EXPERIMENT.draw(outcome, left, right)
    assert len(left.lines) == len(right.lines) == 2


def test_a_slip_that_the_link_cannot_correct_is_reported(monkeypatch):
    monkeypatch.setattr(star, "DURATION_S", 10.0)
    outcome = star.run(Setup("star", Method.PUBLISHED, 0, keys={"slew_ps_per_s": 0.05}))
    assert outcome.figures["unnoticed_slips"] == len(star.SLIP_CYCLES)


def test_one_branch_is_too_few():
    with pytest.raises(ExperimentError, match="two branches"):
        star.run(Setup("star", Method.PUBLISHED, 0, keys={"branches": 1}))
