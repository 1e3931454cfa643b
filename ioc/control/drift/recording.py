"""A link's record of its inputs and its unseen error, in bounded memory."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from ioc.control.drift.model import Saved
from ioc.control.drift.runs import LONG_GAP_S, Run

CAPACITY = 2048  # rows
_MOST_RUNS = CAPACITY // 8
_COUNT, _TIME, _ERROR, _INPUTS = range(4)  # a row holds a count of samples, then their means

_Row = list[float]


class _SavedRecording(Saved):
    names: list[str]
    width_s: Annotated[float, Field(gt=0)]
    runs: list[Annotated[list[list[float | None]], Field(min_length=1)]]


class Recording:
    """Each row is the mean over a span of time, which doubles whenever the rows are full."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.samples = 0
        self._width_s = 2.0**-6
        self._runs: list[list[_Row]] = []
        self._last_s: float | None = None

    def add(self, time_s: float, inputs: Mapping[str, float], error_ps: float) -> None:
        """Leave out an input that has no valid reading. `time_s` is by any one clock."""
        if self._last_s is None or not 0 <= time_s - self._last_s <= LONG_GAP_S:
            self._runs.append([])
            if len(self._runs) > _MOST_RUNS:
                shortest = min(self._runs[:-1], key=_samples)
                self._runs.remove(shortest)
                self.samples -= _samples(shortest)
        self._last_s, run = time_s, self._runs[-1]
        row = [1, time_s, error_ps, *(inputs.get(name, math.nan) for name in self.names)]
        self.samples += 1
        if run and self._span(run[-1]) == self._span(row):
            run[-1] = _mean(run[-1], row)
            return
        run.append(row)
        while sum(map(len, self._runs)) > CAPACITY:
            self._width_s *= 2
            self._runs = [self._merged(run) for run in self._runs]

    def new_zero(self) -> None:
        """The error's zero may have moved, as after a new lock. A long gap implies this."""
        self._last_s = None

    @property
    def duration_s(self) -> float:
        return sum(run[-1][_TIME] - run[0][_TIME] for run in self._runs)

    def runs(self) -> list[Run]:
        tables = (np.array(run, dtype=np.float64).T for run in self._runs)
        return [
            Run(table[_TIME], table[_ERROR], dict(zip(self.names, table[_INPUTS:], strict=True)))
            for table in tables
        ]

    def to_json(self) -> dict[str, Any]:
        runs = [[[x if math.isfinite(x) else None for x in row] for row in r] for r in self._runs]
        return _SavedRecording(names=list(self.names), width_s=self._width_s, runs=runs).to_json()

    @classmethod
    def from_json(cls, saved: object, names: Sequence[str] | None = None) -> Self:
        """What is added next has a new zero. Raises ValueError.

        If the link now has other `names`, the rows so far lack the new inputs.
        """
        parsed = _SavedRecording.from_json(saved)
        width = _INPUTS + len(parsed.names)
        rows = [row for run in parsed.runs for row in run]
        if any(len(row) != width or None in row[:_ERROR] or not row[_COUNT] for row in rows):
            raise ValueError(f"runs: each row needs {width} numbers, from its count and its time")
        recording = cls(parsed.names if names is None else names)
        columns = {name: _INPUTS + n for n, name in enumerate(parsed.names)}
        wanted = [*range(_INPUTS), *(columns.get(name, width) for name in recording.names)]
        for run in parsed.runs:
            table = np.array([[*row, None] for row in run], dtype=np.float64)
            recording._runs.append(table[:, wanted].tolist())
        recording._width_s = parsed.width_s
        recording.samples = sum(map(_samples, recording._runs))
        return recording

    def _span(self, row: _Row) -> float:
        return row[_TIME] // self._width_s

    def _merged(self, run: list[_Row]) -> list[_Row]:
        return [reduce(_mean, rows) for _, rows in groupby(run, self._span)]


def _samples(run: list[_Row]) -> int:
    return round(sum(row[_COUNT] for row in run))


def _mean(first: _Row, second: _Row) -> _Row:
    """Where only one of them has a reading, that stands for both."""
    count = first[_COUNT] + second[_COUNT]
    share = second[_COUNT] / count
    pairs = zip(first[_TIME:], second[_TIME:], strict=True)
    means = (b if math.isnan(a) else a if math.isnan(b) else a + share * (b - a) for a, b in pairs)
    return [count, *means]
