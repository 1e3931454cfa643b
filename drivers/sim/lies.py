"""What a lying sensor makes of the truth, before its noise is added. All sizes are assumed."""

import math
from collections import deque
from collections.abc import Callable

from drivers.clock import Clock
from drivers.sim.faults import Lie

OFFSET = 15.0  # in the sensor's unit
LATE_READINGS = 6
FILTER_S = 0.3
HOT_DEGC = 85.0

Distortion = Callable[[float], float]


class Delay:
    def __init__(self, readings: int) -> None:
        self._queue: deque[float] = deque(maxlen=readings + 1)

    def __call__(self, value: float) -> float:
        self._queue.append(value)
        return self._queue[0]


class Filter:
    """Call it before anything moves too, or the move would count from the last reading on."""

    def __init__(self, clock: Clock, lag_s: float, *, wraps: bool) -> None:
        self._clock, self._lag_s, self._wraps = clock, lag_s, wraps
        self._value: float | None = None
        self._at_s = clock.now()

    def __call__(self, value: float) -> float:
        now_s = self._clock.now()
        behind = 0.0 if self._value is None else self._value - value
        if self._wraps:
            behind = math.remainder(behind, 360)
        self._value = value + behind * math.exp((self._at_s - now_s) / self._lag_s)
        self._at_s = now_s
        return self._value


def distortion(lie: Lie | None, clock: Clock, *, dead: float, wraps: bool) -> Distortion | None:
    distortions: dict[Lie | None, Distortion] = {
        Lie.DEAD: lambda _: dead,
        Lie.REVERSED: lambda value: -value,
        Lie.OFFSET: lambda value: value + OFFSET,
        Lie.DELAYED: Delay(LATE_READINGS),
        Lie.FILTERED: Filter(clock, FILTER_S, wraps=wraps),
        Lie.HOT: lambda _: HOT_DEGC,
    }
    return distortions.get(lie)
