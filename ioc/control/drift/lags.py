"""First-order low-passes of an input: a reading at a time, or over a whole record."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ioc.control.stability import Array

# About an octave apart, so that a blend of two neighbours stands in for any lag between them.
LAGS_S = (
    0.0,
    10.0,
    30.0,
    80.0,
    160.0,
    320.0,
    650.0,
    1300.0,
    2700.0,
    5400.0,
    1.08e4,
    2.16e4,
    4.32e4,
)


class LagBank:
    """One input through every lag that a fit may choose, so that a new model starts warm.

    A lag of zero passes the input through. `list(bank.outputs.items())` is its JSON form.
    """

    def __init__(self, outputs: Iterable[Sequence[float]] = ()) -> None:
        self.outputs = {float(lag_s): float(output) for lag_s, output in outputs}
        if self.outputs:
            self.outputs |= {lag_s: self._nearest(lag_s) for lag_s in LAGS_S}

    def update(self, value: float, elapsed_s: float) -> None:
        """The first reading settles every lag."""
        self.outputs = {
            lag_s: value + (output - value) * math.exp(-elapsed_s / lag_s) if lag_s else value
            for lag_s, output in (self.outputs or dict.fromkeys(LAGS_S, value)).items()
        }

    def at(self, lag_s: float) -> float:
        """Needs a reading first. A new lag starts from its neighbour, and is kept from then on."""
        if lag_s not in self.outputs:
            self.outputs[lag_s] = self._nearest(lag_s)
        return self.outputs[lag_s]

    def _nearest(self, lag_s: float) -> float:
        return self.outputs[min(self.outputs, key=lambda known_s: abs(known_s - lag_s))]


def lagged(time_s: Array, values: Array, lag_s: float | Sequence[float]) -> Array:
    """Rows of samples by columns of lags, settled on the first row.

    `values` has one column, or one for each lag. The input is taken to move in a straight line
    between samples, so that a lag fitted on a sparse log is right for a link that reads often.
    """
    spans = np.diff(time_s, prepend=-np.inf)[:, None] / np.maximum(lag_s, 1e-9) + 1e-12
    kept = np.exp(-spans)
    behind = np.diff(values, axis=0, prepend=values[:1]) * np.expm1(-spans) / spans
    # behind[n] += kept[n] * behind[n - 1] for every n, by doubling rather than row by row.
    reach = 1
    while reach < time_s.size:
        behind[reach:] += kept[reach:] * behind[:-reach]
        kept[reach:] = kept[reach:] * kept[:-reach]
        kept[kept < 1e-20] = 0  # subnormal numbers are slow
        reach *= 2
    result: Array = values + behind
    return result
