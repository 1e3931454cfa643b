"""Stability statistics of an endless record, in bounded memory and time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ioc.control.stability import AllanPoint

_RING = 101  # samples, for a second difference at a lag of 50


@dataclass(slots=True)
class Tally:
    """All that is kept of a stretch of samples."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    def add(self, value: float) -> None:
        self.count += 1
        self.total += value
        self.squares += value * value
        if value < self.low:
            self.low = value
        if value > self.high:
            self.high = value

    @classmethod
    def of(cls, parts: Iterable["Tally"]) -> "Tally":
        whole = cls()
        for part in parts:
            whole.count += part.count
            whole.total += part.total
            whole.squares += part.squares
            if part.low < whole.low:
                whole.low = part.low
            if part.high > whole.high:
                whole.high = part.high
        return whole

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def rms(self) -> float:
        """About the mean."""
        return math.sqrt(max(0.0, self.squares / self.count - self.mean**2))


class RunningAllan:
    """Overlapping Allan deviation at 1, 2, 5 ... 500 000 periods.

    Up to 50 periods every sample begins a term. Each further decade keeps a tenth as many samples,
    so terms begin at least ten times a tau, and 505 samples do for what would take a million.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._decades = [_Decade((1, 2, 5, 10, 20, 50))]
        self._decades += [_Decade((10, 20, 50)) for _ in range(4)]

    def add(self, index: int, delay_ps: float) -> None:
        """Take the sample of the period with this number. A number that is skipped is a gap."""
        for decade in self._decades:
            decade.add(index, delay_ps)
            index, rest = divmod(index, 10)
            if rest:
                break

    def points(self) -> list[AllanPoint]:
        points = []
        for power, decade in enumerate(self._decades):
            for lag, squares, terms in zip(decade.lags, decade.squares, decade.terms, strict=True):
                if terms:
                    tau_s = lag * 10**power * self._period_s
                    value = math.sqrt(squares / terms / 2) * 1e-12 / tau_s
                    points.append(AllanPoint(tau_s, value, terms))
        return points


class _Decade:
    def __init__(self, lags: tuple[int, ...]) -> None:
        self.lags = lags
        self.squares = [0.0] * len(lags)
        self.terms = [0] * len(lags)
        self._delays_ps = [math.nan] * _RING
        self._next = 0

    def add(self, index: int, delay_ps: float) -> None:
        ring = self._delays_ps
        for skipped in range(max(self._next, index - _RING), index):
            ring[skipped % _RING] = math.nan
        self._next = index + 1
        at = index % _RING
        ring[at] = delay_ps
        for number, lag in enumerate(self.lags):
            bend = delay_ps - 2 * ring[at - lag] + ring[at - 2 * lag]
            if not math.isnan(bend):
                self.squares[number] += bend * bend
                self.terms[number] += 1
