"""Finds outliers in a record, and takes a steady drift out of it. NaN marks a missing sample."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ioc.control.stability import Array, dot, some_of

DOMINANT = 2**0.5  # half of the variance
_SIGMAS, _JUMP_SIGMAS = 5.0, 15.0
_GAP_STEPS = 3
_SIGMA_PER_MAD = 1.4826
_NEIGHBOURS = 15  # on either side; a longer burst is a change of level
_BATCH = 2**15


class Outliers(NamedTuple):
    rows: NDArray[np.intp]
    inflation: float  # how many times they raise the rms step from one sample to the next
    jumps: int  # far larger steps, to a level that stays
    jump_inflation: float

    @property
    def dominate(self) -> bool:
        return self.inflation > DOMINANT


def find_outliers(time_s: Array, values: Array) -> Outliers:
    """Samples far from the median of their neighbours (Hampel's test), next to an unusual step."""
    finite = np.isfinite(values)
    present = values if finite.all() else values[finite]
    steps = np.diff(present)
    slope = np.median(some_of(steps))
    sizes = np.abs(np.subtract(steps, slope, out=steps), out=steps)
    sigma = _SIGMA_PER_MAD * np.median(some_of(sizes))
    floor = 1e-12 * np.abs(some_of(present)).max()
    if sigma <= floor:  # mostly steady, as a coarse reading is: its smallest step is no outlier
        sigma = sizes.min(where=sizes > floor, initial=np.inf)
    wild = np.flatnonzero(sizes > _SIGMAS * sigma)
    if not wild.size:
        return Outliers(wild, 1.0, 0, 1.0)
    around = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    suspect = np.zeros(present.size, dtype=np.bool_)
    for offset in around:
        suspect[(wild + offset).clip(0, present.size - 1)] = True
    suspects, found = np.flatnonzero(suspect), []
    for rows in np.array_split(suspects, 1 + suspects.size // _BATCH):
        width = min(around.size, present.size)
        others = (rows - _NEIGHBOURS).clip(0, present.size - width)[:, None] + np.arange(width)
        apart = present[others] - present[rows, None] - slope * (others - rows[:, None])
        middle = np.median(apart, axis=1)
        spread = _SIGMA_PER_MAD * np.median(np.abs(apart - middle[:, None]), axis=1)
        found.append(rows[np.abs(middle) > _SIGMAS * np.maximum(sigma, spread)])
    rows = np.concatenate(found)
    steps_s = np.diff(time_s[finite])
    sizes[steps_s > _GAP_STEPS * np.median(some_of(steps_s))] = 0  # anything may happen in a gap
    wild = wild[sizes[wild] > _JUMP_SIGMAS * sigma]
    jumps = wild[~np.isin(wild, rows) & ~np.isin(wild + 1, rows)]
    total, jumped = dot(sizes, sizes), dot(sizes[jumps], sizes[jumps])
    sizes[rows[rows < sizes.size]] = sizes[rows[rows > 0] - 1] = sizes[jumps] = 0
    usual = max(dot(sizes, sizes), sigma**2)
    return Outliers(
        rows if present is values else np.flatnonzero(finite)[rows],
        (total / (usual + jumped)) ** 0.5,
        jumps.size,
        (1 + jumped / usual) ** 0.5,
    )


def without_drift(time_s: Array, values: Array, degree: int) -> Array:
    """Less their least-squares polynomial."""
    present = np.isfinite(values)
    if present.sum() <= degree or not (span_s := np.ptp(time_s[present])):
        return values
    left = np.where(present, values, 0)
    time = np.where(present, (time_s - time_s[present].mean()) / span_s, 0)
    done: list[Array] = []
    for _ in range(degree + 1):  # Gram and Schmidt, which needs no matrix of the record's length
        shape = done[-1] * time if done else present.astype(np.float64)
        for earlier in done:
            shape -= dot(shape, earlier) * earlier
        shape /= dot(shape, shape) ** 0.5 or 1
        left -= dot(left, shape) * shape
        done.append(shape)
    left[~present] = np.nan
    return left
