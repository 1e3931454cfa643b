"""Predicts the far-end error that a loop cannot see from lagged copies of a temperature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

CAPACITY = 4096  # rows of a recording; even
MIN_ROWS = 60
HELD_OUT_SHARE = 0.3
EXTRAPOLATION = 10  # a prediction may reach this many times the recorded range


class LagBank:
    """First-order low-passes of one input. A lag of zero passes it through."""

    def __init__(self, lags_s: Sequence[float]) -> None:
        self.lags_s = tuple(lags_s)
        self.outputs: list[float] = []

    def update(self, value: float, elapsed_s: float) -> None:
        self.outputs = [
            value + (output - value) * math.exp(-elapsed_s / lag_s) if lag_s else value
            for output, lag_s in zip(
                self.outputs or [value] * len(self.lags_s), self.lags_s, strict=True
            )
        ]


class Recording:
    """Rows of inputs and the error, in bounded memory: when full, neighbours are averaged."""

    def __init__(self, columns: int) -> None:
        self.samples = 0
        self._rows = np.zeros((CAPACITY, columns))
        self._full_rows = 0
        self._samples_per_row = 1

    def add(self, sample: Sequence[float]) -> None:
        self._rows[self._full_rows] += np.divide(sample, self._samples_per_row)
        self.samples += 1
        self._full_rows = self.samples // self._samples_per_row
        if self._full_rows == CAPACITY:
            self._full_rows = half = CAPACITY // 2
            self._rows[:half] = (self._rows[0::2] + self._rows[1::2]) / 2
            self._rows[half:] = 0
            self._samples_per_row *= 2

    @property
    def rows(self) -> NDArray[np.float64]:
        return self._rows[: self._full_rows]


@dataclass(frozen=True)
class Model:
    weights: tuple[float, ...]
    centres: tuple[float, ...]
    limit_ps: float

    def predict_ps(self, inputs: Sequence[float]) -> float:
        terms = zip(self.weights, inputs, self.centres, strict=True)
        total_ps = sum(weight * (value - centre) for weight, value, centre in terms)
        return min(max(total_ps, -self.limit_ps), self.limit_ps)


@dataclass(frozen=True)
class Fit:
    model: Model
    before_ps: float  # rms of the held-out error
    after_ps: float  # and of what a model that never saw it leaves of it

    @property
    def gain(self) -> float:
        return self.before_ps / self.after_ps if self.after_ps else 1.0


def fit(rows: NDArray[np.float64]) -> Fit:
    """Score a fit of the earlier rows on the later ones, then fit them all."""
    if len(rows) < MIN_ROWS:
        raise ValueError(f"{len(rows)} samples are too few; record at least {MIN_ROWS}")
    if not np.ptp(rows[:, 0]):
        raise ValueError("the temperature did not change during the recording")
    split = round(len(rows) * (1 - HELD_OUT_SHARE))
    held_out = rows[split:]
    residual_ps = held_out[:, -1] - held_out[:, :-1] @ _weights(rows[:split])
    model = Model(
        weights=tuple(_weights(rows).tolist()),
        centres=tuple(rows[:, :-1].mean(axis=0).tolist()),
        limit_ps=EXTRAPOLATION * float(np.ptp(rows[:, -1])),
    )
    return Fit(model, float(held_out[:, -1].std()), float(residual_ps.std()))


def _weights(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    centred = rows - rows.mean(axis=0)
    scales = centred[:, :-1].std(axis=0)
    scales[scales < 1e-9] = np.inf
    # Lags of one temperature are nearly collinear: drop the combinations that the data lack.
    solution = np.linalg.lstsq(centred[:, :-1] / scales, centred[:, -1], rcond=1e-3)[0]
    return np.asarray(solution / scales, dtype=np.float64)
