"""A sensor's noise and step, from a few readings of a steady input.

Links tell a frozen sensor by these, so a figure that the readings do not bear out is not given.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

FINEST_DIVISION = 20  # of the least difference: a finer step is lost in the noise
OFF_GRID = 0.01  # of a step
FEWEST_VALUES = 3
ROUNDING = 1e-9  # values this close are the same, but for the arithmetic that made them


class Figures(NamedTuple):
    noise: float | None = None
    step: float | None = None
    renewal_s: float | None = None  # if it gives each value several times


def figures_of(values: Sequence[float], times_s: Sequence[float]) -> Figures:
    changes = [after - before for before, after in pairwise(values)]
    jumps = [abs(change) for change in changes if abs(change) > ROUNDING]
    if not jumps:
        return Figures()
    step = _step(sorted(values))
    if len(jumps) < len(changes) / 2 and not (step and median(jumps) < 3 * step):
        return Figures(renewal_s=(times_s[-1] - times_s[0]) / len(jumps))
    drift = fmean(changes)
    noise = math.sqrt(fmean((change - drift) ** 2 for change in changes) / 2)
    # Under a step, the flicker of the last digit says more of where the input stands than of noise.
    return Figures(noise if noise > (step or 0.0) and len(jumps) > 2 else None, step)


def _step(values: Sequence[float]) -> float | None:
    """The coarsest grid that all of these lie on."""
    gaps = [after - before for before, after in pairwise(values) if after - before > ROUNDING]
    if not gaps:
        return None
    for division in range(1, FINEST_DIVISION + 1 if len(gaps) + 1 >= FEWEST_VALUES else 2):
        step = min(gaps) / division
        if all(abs(math.remainder(gap, step)) < OFF_GRID * step for gap in gaps):
            return step
    return None
