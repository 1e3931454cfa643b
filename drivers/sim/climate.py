"""Slow processes. They run on a fixed grid, so a seed gives the same weather to every method."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice
from random import Random

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S


class Lag:
    """A first-order low-pass, which starts settled on its first input."""

    def __init__(self, tau_s: float, step_s: float) -> None:
        self._share = -math.expm1(-step_s / tau_s)
        self._value: float | None = None

    def __call__(self, value: float) -> float:
        last = value if self._value is None else self._value
        self._value = last + self._share * (value - last)
        return self._value


def wander(random: Random, sigma: float, tau_s: float, step_s: float) -> Iterator[float]:
    """A Gauss-Markov process."""
    keep = math.exp(-step_s / tau_s)
    kick = sigma * math.sqrt(1 - keep * keep)
    value = random.gauss(0, sigma)
    while True:
        yield value
        value = keep * value + random.gauss(0, kick)


def sine(random: Random, amplitude: float, period_s: float, step_s: float) -> Iterator[float]:
    """A sine that starts at a random phase."""
    start = random.uniform(0, math.tau)
    return (amplitude * math.sin(start + math.tau * n * step_s / period_s) for n in count())


def swing(values: Iterator[float], duration_s: float, step_s: float) -> float:
    """The peak to peak of a process over its first `duration_s`, for scaling a copy of it."""
    first = list(islice(values, round(duration_s / step_s) + 1))
    return max(first) - min(first)


class Timeline:
    """Interpolates rows of values that a generator makes `step_s` apart. Time must not go back."""

    def __init__(self, rows: Iterator[Sequence[float]], step_s: float) -> None:
        self._rows, self._step_s = rows, step_s
        self._before, self._after = next(rows), next(rows)
        self._start_s = 0.0

    def at(self, time_s: float) -> list[float]:
        while time_s > self._start_s + self._step_s:
            self._before, self._after = self._after, next(self._rows)
            self._start_s += self._step_s
        share = (time_s - self._start_s) / self._step_s
        return [a + share * (b - a) for a, b in zip(self._before, self._after, strict=False)]
