"""What is fitted: stretches of readings, each with a zero of its own."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ioc.control.stability import Array

LONG_GAP_S = 3600.0
_LONG_GAP_STEPS = 30


@dataclass(frozen=True)
class Run:
    """Readings in order of time. NaN stands for one that is missing."""

    time_s: Array
    error_ps: Array
    inputs: Mapping[str, Array]

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Run":
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        return Run(self.time_s[rows], self.error_ps[rows], inputs)

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def averaged(self, width_s: float) -> "Run":
        inputs = {name: means(self.time_s, each, width_s) for name, each in self.inputs.items()}
        time_s, error_ps = (means(self.time_s, x, width_s) for x in (self.time_s, self.error_ps))
        return Run(time_s, error_ps, inputs)


def unbroken(runs: Iterable[Run], names: Collection[str], gap_s: float | None) -> list[Run]:
    """The rows that have the error and these inputs, split at each long gap.

    Whatever stopped the record may have moved its zero. By default a gap is long from an hour, or
    from 30 usual steps if that is more.
    """
    pieces = []
    for run in runs:
        columns = (run.error_ps, *(run.inputs[name] for name in names))
        complete = np.logical_and.reduce([np.isfinite(column) for column in columns])
        whole = run if complete.all() else run[complete]
        if (steps_s := np.diff(whole.time_s)).any():
            usual_s = float(np.median(steps_s[steps_s > 0]))
            cuts = np.flatnonzero(steps_s > (gap_s or max(LONG_GAP_S, _LONG_GAP_STEPS * usual_s)))
            edges = [0, *(cuts + 1), whole.time_s.size]
            pieces += [whole[first:end] for first, end in pairwise(edges)]
    return [piece for piece in pieces if piece.duration_s]


def means(time_s: Array, values: Array, width_s: float) -> Array:
    """Of the rows in each `width_s` that has any."""
    starts = np.flatnonzero(np.diff((time_s - time_s[0]) // width_s, prepend=-1))
    return (np.add.reduceat(values, starts).T / np.diff(starts, append=time_s.size)).T
