"""Live statistics of a link's far end."""

import math
from collections import deque

from ioc.links.signals import Quality, Signal, Signals

WINDOW = 600


class Stability:
    def __init__(self, signals: Signals, period_s: float) -> None:
        self._interval_s = max(1.0, period_s)
        self._due_s = -math.inf
        self._values: deque[float] = deque(maxlen=WINDOW)
        self._rms: Signal[float] = signals.value("rms_ps")
        self._peak_to_peak: Signal[float] = signals.value("peak_to_peak_ps")

    def add(self, time_s: float, value_ps: float) -> None:
        """Take the far end's deviation from its set point. Called once a loop cycle."""
        if time_s >= self._due_s:
            self._due_s = time_s + self._interval_s
            self._values.append(value_ps)
            self._rms.set(math.hypot(*self._values) / math.sqrt(len(self._values)))
            self._peak_to_peak.set(max(self._values) - min(self._values))

    def interrupt(self) -> None:
        """There is no valid measurement. Called once a loop cycle for as long as that lasts."""
        self._rms.invalidate(Quality.NOT_MEASURED)
        self._peak_to_peak.invalidate(Quality.NOT_MEASURED)
