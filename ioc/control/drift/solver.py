"""Least squares in which the weights of one input's lags all have one sign.

Heat and moisture only ever arrive late, so a true response is such a blend. Free weights would
cancel each other to follow the noise of the day.
"""

from collections.abc import Collection, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ioc.control.stability import Array

_LEAST_RIDGE = 1e-6
_RIDGE = 0.04  # times the share of the variance that is unexplained: a poor fit is trusted less
_EXPLAINED = attrgetter("explained")


class _Solution(NamedTuple):
    explained: float  # of the variance
    weights: Array
    signs: Array  # of each input; 0 leaves it out


def eliminate(
    columns: Array, target: Array, owners: NDArray[np.intp], kept: Collection[int]
) -> Iterator[Array]:
    """The weights with every input, then without the one that is missed least, down to one.

    The columns are centred, and in units of their input's rms. `owners` numbers their inputs,
    and those in `kept` are never dropped.
    """
    gram = columns.T @ columns / target.size + _LEAST_RIDGE * np.eye(owners.size)
    pull = columns.T @ target / target.size
    explained = pull @ np.linalg.solve(gram, pull)
    gram += _RIDGE * (1 - explained / (target.var() or 1)) * np.eye(owners.size)

    def solve(signs: Array, start: Array) -> _Solution:
        each = signs[owners]
        weights = each * non_negative(gram * np.outer(each, each), pull * each, each * start)
        return _Solution(float(weights @ pull), weights, signs)

    def changed(last: _Solution, owner: np.intp, factor: int) -> _Solution:
        signs = np.where(np.arange(last.signs.size) == owner, factor * last.signs, last.signs)
        return solve(signs, last.weights)

    damped = np.linalg.solve(gram + 0.01 * np.eye(owners.size), pull)
    best = solve(np.where(np.bincount(owners, damped) < 0, -1.0, 1.0), np.zeros(owners.size))
    while (left := np.flatnonzero(best.signs)).size:
        for owner in left:
            best = max(best, changed(best, owner, -1), key=_EXPLAINED)
        yield best.weights
        if not (fewer := [changed(best, owner, 0) for owner in left if owner not in kept]):
            break
        best = max(fewer, key=_EXPLAINED)


def non_negative(gram: Array, pull: Array, start: Array) -> Array:
    """Lawson and Hanson's active-set method, on the normal equations and from a first guess.

    scipy has it too, but importing that would stall a running IOC's loops for half a second.
    """
    weights, free = start.clip(0), start > 0
    least_slope = 1e-10 * np.abs(pull).max()
    for _ in range(3 * pull.size):
        while True:
            trial, rows = np.zeros(pull.size), np.flatnonzero(free)
            trial[rows] = np.linalg.solve(gram[rows[:, None], rows], pull[rows])
            if not (below := np.flatnonzero(trial < 0)).size:
                break
            shares = weights[below] / (weights[below] - trial[below])
            weights += shares.min() * (trial - weights)
            free[below[shares.argmin()]] = False
        weights = trial
        slopes = np.where(free, 0, pull - gram @ weights)
        if slopes.max() <= least_slope:
            break
        free[slopes.argmax()] = True
    return weights
