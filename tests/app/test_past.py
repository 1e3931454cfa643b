"""The recent past that trends open with."""

import math

import numpy as np
import pytest

from ioc.app.assembly import Ioc
from ioc.app.past import SPAN_S, keep_past
from ioc.links.signals import Quality, Signals
from tests.support.ioc import ONE_LINK, write_config

NAN = math.nan


@pytest.fixture
def second():
    """Gives a signal a second's values, None for invalid, and returns its past."""
    signals = Signals()
    error = signals.reading("error_ps")
    (past,), _ = keep_past(signals)

    def run(*values, seconds=1):
        for value in values:
            error.invalidate(Quality.TIMEOUT) if value is None else error.set(value)
        past.advance(seconds)
        assert len(signals["past_error_ps"].value) == len(signals["past_times_s"].value)
        return signals["past_error_ps"].value

    return run


def test_a_spike_of_one_cycle_shows_and_a_value_that_stands_still_goes_on(second):
    second(0.0)
    second(0.0, 30.0, -1.0, 0.5)
    np.testing.assert_array_equal(second()[-4:], [30, -1, 0.5, 0.5])


def test_the_past_breaks_wherever_the_value_was_invalid_however_briefly(second):
    assert np.isnan(second()).all()
    second(1.0)
    second(9.0, None)
    second()
    second(2.0)
    expected = [NAN, 1, 9, NAN, NAN, NAN, NAN, 2, NAN, 2]
    np.testing.assert_array_equal(second(None, 2.0)[-10:], expected)


def test_seconds_that_the_ioc_missed_are_a_gap_and_old_ones_are_forgotten(second):
    second(1.0)
    np.testing.assert_array_equal(second(seconds=3)[-6:], [1, 1, NAN, NAN, NAN, NAN])
    assert np.isnan(second(seconds=SPAN_S + 1)).all()


def test_each_branch_has_a_past_of_its_own(tmp_path):
    ioc = Ioc.load(write_config(tmp_path, ONE_LINK.replace("wdm", "star")))
    ioc.units["L1"].link.signals["B02.correction_ps"].set(7.0)
    for past in ioc.pasts:
        past.advance()
    assert ioc.database["LAB:L1:B02:CorrPast"].value[-1] == 7
    assert ioc.database["LAB:L1:B01:CorrPast"].value[-1] != 7
    assert ioc.database["LAB:L1:PastTime"].value[[0, -1]].tolist() == [0.5 - SPAN_S, 0]
