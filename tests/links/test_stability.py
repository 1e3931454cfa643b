import math
import pickle

import allantools
import numpy as np
import pytest

from ioc.control.running import RunningAllan
from ioc.links.loop.stability import Stability
from ioc.links.signals import Signals


class Bench:
    def __init__(self, period_s=0.1):
        self.signals = Signals()
        self.stability = Stability(self.signals, period_s)
        self.period_s = period_s
        self.now_s = 1234.5

    def feed(self, values):
        """NaN stands for a cycle without a measurement."""
        for value in map(float, values):
            if math.isnan(value):
                self.stability.interrupt()
            else:
                self.stability.add(self.now_s, value)
            self.now_s += self.period_s

    def __getitem__(self, name):
        assert self.signals[name].good
        return self.signals[name].value

    def good(self):
        return {name for name, signal in self.signals.by_name.items() if signal.good} - {"reset"}


def noise(count):
    return np.random.default_rng(0).normal(size=count)


def test_figures_cover_every_cycle_of_the_window():
    bench, values = Bench(), 50 + noise(3001)
    values[1234] = 70  # between two ticks
    bench.feed(values)
    assert bench["mean_ps"] == pytest.approx(values.mean())
    assert bench["rms_ps"] == pytest.approx(values.std())
    assert bench["peak_to_peak_ps"] == pytest.approx(np.ptp(values))
    assert bench["span_s"] == 301


def test_an_excursion_leaves_the_window_after_ten_minutes():
    bench = Bench(1.0)
    bench.feed([9] + [0] * 599)
    assert (bench["peak_to_peak_ps"], bench["span_s"]) == (9, 600)
    bench.feed([0])
    assert bench["peak_to_peak_ps"] == 0


def test_nothing_is_good_before_a_few_samples_or_without_a_measurement():
    bench = Bench()
    bench.feed([1, 2])
    assert not bench.good()
    bench.feed(noise(50))
    everything = bench.good()
    assert len(everything) == 8
    bench.feed([math.nan])
    assert not bench.good()
    bench.feed([0])
    assert bench.good() == everything


@pytest.mark.parametrize("interrupted", [True, False])
def test_what_came_before_a_long_gap_is_not_shown_as_recent(interrupted):
    bench = Bench(1.0)
    bench.feed([100, -100] * 300 + [math.nan] * interrupted)
    bench.now_s += 1e7
    bench.feed([1])
    assert not bench.good()
    bench.feed([1] * 30)
    assert (bench["peak_to_peak_ps"], bench["span_s"]) == (0, 31)
    assert set(bench["history_ps"]) == {1}


def test_history_leaves_out_a_gap_and_keeps_an_hour():
    bench = Bench(1.0)
    bench.feed([1] * 10 + [math.nan] * 20 + [2, 4] * 5 + [0])
    assert (bench["history_times_s"], bench["history_ps"]) == ([-40, -10], [1, 3])
    bench.feed(noise(5000))
    assert bench["history_times_s"] == list(range(-3590, 0, 10))


@pytest.mark.parametrize("period_s", [0.1, 1.0, 7.0])
def test_allan_deviation_with_gaps_agrees_with_allantools(period_s):
    bench, tick_s = Bench(period_s), max(1, period_s)
    cycles = round(tick_s / period_s)
    values = noise(2000 * cycles + 1).cumsum()
    values[300 * cycles : 450 * cycles] = math.nan
    bench.feed(values)
    taus_s = [lag * tick_s for lag in (1, 2, 5, 10, 20, 50)]
    assert bench["allan_taus_s"][:6] == taus_s
    expected = allantools.gradev(values[::cycles] * 1e-12, rate=1 / tick_s, taus=taus_s)[1]
    np.testing.assert_allclose(bench["allan_deviations"][:6], expected, rtol=1e-9)


def test_long_taus_agree_with_full_overlap_in_memory_that_does_not_grow():
    allan, values = RunningAllan(1.0), noise(60_000).cumsum()
    for index, value in enumerate(values.tolist()):
        allan.add(index, value)
    found = {point.tau_s: point.value for point in allan.points()}
    taus_s = [100, 200, 500, 1000, 2000, 5000]
    expected = allantools.oadev(values * 1e-12, rate=1, taus=taus_s)[1]
    np.testing.assert_allclose([found[tau_s] for tau_s in taus_s], expected, rtol=0.02)
    assert len(pickle.dumps(allan)) < len(pickle.dumps(RunningAllan(1.0))) + 100


def test_reset_forgets_everything():
    bench = Bench(1.0)
    bench.feed(noise(100))
    bench.signals["reset"].put()
    assert not bench.good()
    bench.feed([3] * 5)
    assert (bench["rms_ps"], bench["history_ps"], bench["allan_deviations"]) == (0, [3], [0, 0])
