"""Live statistics of a link's far end.

Time is cut into ticks of a second, or of one cycle in a slower loop, and ten ticks make a block.
A cycle only adds to its block. The figures are renewed each tick, and the curves each block.
"""

from collections import deque
from typing import Any

from ioc.control.running import RunningAllan, Tally
from ioc.links.signals import Quality, Signal, Signals

BLOCK_TICKS = 10
WINDOW_BLOCKS = 60
HISTORY_BLOCKS = 360
FEWEST_SAMPLES = 5  # the spread of fewer would flatter the link


class Stability:
    def __init__(self, signals: Signals, period_s: float) -> None:
        self._period_s = period_s
        self._tick_s = max(1.0, period_s)
        self._mean: Signal[float] = signals.value("mean_ps")
        self._rms: Signal[float] = signals.value("rms_ps")
        self._peak_to_peak: Signal[float] = signals.value("peak_to_peak_ps")
        self._span: Signal[float] = signals.value("span_s")
        self._history: Signal[list[float]] = signals.value("history_ps")
        self._history_times: Signal[list[float]] = signals.value("history_times_s")
        self._deviations: Signal[list[float]] = signals.value("allan_deviations")
        self._taus: Signal[list[float]] = signals.value("allan_taus_s")
        self._outputs: tuple[Signal[Any], ...] = (
            *(self._mean, self._rms, self._peak_to_peak, self._span),
            *(self._history, self._history_times, self._deviations, self._taus),
        )
        signals.command("reset", self._reset)
        self._forget()

    def _forget(self) -> None:
        self._origin_s: float | None = None
        self._tick = -1
        self._showing = False
        self._allan = RunningAllan(self._tick_s)
        self._block = Tally()
        self._number = -1  # of the open block
        self._window: deque[Tally] = deque(maxlen=WINDOW_BLOCKS - 1)  # the blocks before it
        self._earlier = Tally()  # their sum
        self._ticks: deque[int] = deque(maxlen=WINDOW_BLOCKS)  # that had a sample, by block
        self._numbers: deque[int] = deque()  # of the history's blocks
        self._means_ps: deque[float] = deque()

    def add(self, time_s: float, value_ps: float) -> None:
        """Take the far end's deviation from its set point. Called once a loop cycle."""
        if self._origin_s is None:
            # Half a cycle early, so that jitter does not move a cycle into another tick.
            self._origin_s = time_s - self._period_s / 2
        tick = int((time_s - self._origin_s) / self._tick_s)
        if tick == self._tick:
            self._block.add(value_ps)
            if not self._showing:
                self._show(curves=True)
            return
        new_block = tick // BLOCK_TICKS != self._tick // BLOCK_TICKS
        if new_block:
            self._begin_block(tick // BLOCK_TICKS)
        self._tick = tick
        self._ticks[-1] += 1
        self._block.add(value_ps)
        self._allan.add(tick, value_ps)
        self._show(curves=new_block or not self._showing or tick < BLOCK_TICKS)

    def interrupt(self) -> None:
        """There is no valid measurement. Called once a loop cycle for as long as that lasts."""
        self._showing = False
        for signal in self._outputs:
            signal.invalidate(Quality.NOT_MEASURED)

    def _reset(self) -> None:
        self._forget()
        self.interrupt()

    def _begin_block(self, number: int) -> None:
        if self._block.count:
            self._numbers.append(self._number)
            self._means_ps.append(self._block.mean)
        while self._numbers and self._numbers[0] <= number - HISTORY_BLOCKS:
            self._numbers.popleft()
            self._means_ps.popleft()
        for _ in range(min(number - self._number, WINDOW_BLOCKS + 1)):
            self._window.append(self._block)
            self._ticks.append(0)
            self._block = Tally()
        self._number = number
        self._earlier = Tally.of(self._window)

    def _show(self, *, curves: bool) -> None:
        window = Tally.of((self._earlier, self._block))
        if window.count < FEWEST_SAMPLES:
            self.interrupt()
            return
        self._showing = True
        self._mean.set(window.mean)
        self._rms.set(window.rms)
        self._peak_to_peak.set(window.high - window.low)
        self._span.update(sum(self._ticks) * self._tick_s)
        if curves:
            self._show_curves()

    def _show_curves(self) -> None:
        """Each abscissa goes first, so that a client woken by a curve finds it up to date."""
        block_s, now = BLOCK_TICKS * self._tick_s, self._number
        times_s = [(number - now) * block_s for number in self._numbers]
        means_ps = list(self._means_ps)
        if not means_ps:  # until a block is complete
            times_s, means_ps = [0.0], [self._block.mean]
        self._history_times.update(times_s)
        self._history.set(means_ps)
        if points := self._allan.points():
            self._taus.update([point.tau_s for point in points])
            self._deviations.set([point.value for point in points])
