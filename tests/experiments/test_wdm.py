"""One seed of KEKB's experiments, within bounds that any seed meets."""

import pytest

from ioc.experiments import Setup, load_experiment
from ioc.links import Method


def figures(method, **sim):
    return load_experiment("wdm").run(Setup("wdm", method, seed=0, sim=sim)).figures


def test_the_published_method_gives_the_papers_figures():
    result = figures(Method.PUBLISHED)
    assert 1.5 < result["received_pp_deg"] < 2.7
    assert result["feedback_pp_deg"] == pytest.approx(4.3, rel=0.15)
    assert 70 < result["oven_gain"] < 140


def test_feed_forward_takes_off_what_the_loop_cannot_see():
    assert figures(Method.ENHANCED)["received_pp_deg"] < 0.18


@pytest.mark.parametrize(("method", "bound_deg"), [(Method.PUBLISHED, 5.4), (Method.ENHANCED, 0.4)])
def test_doubled_errors_do_no_more_than_double_the_result(method, bound_deg):
    assert figures(method, error_scale=2)["received_pp_deg"] < bound_deg


def test_a_users_gain_is_tried_and_a_users_rate_is_named_as_ignored():
    setup = Setup("wdm", Method.PUBLISHED, 0, keys={"kp": 10, "rate_hz": 5})
    assert load_experiment("wdm").run(setup).figures["oven_gain"] == pytest.approx(10, rel=0.1)
    assert setup.ignored_keys == ["rate_hz"]
