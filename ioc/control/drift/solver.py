"""Least squares in which the weights of one input's lags all have one sign.

Heat and moisture only ever arrive late, so a true response is such a blend. Free weights would
cancel each other to follow the noise of the day.
"""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from ioc.control.stability import Array

_LEAST_RIDGE = 1e-6
_RIDGE = 0.04  # times the share of the variance that is unexplained: a poor fit is trusted less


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

    def solve(signs: Array) -> tuple[float, Array, Array]:
        """The variance explained, the weights, and the inputs' signs, where 0 leaves one out."""
        each = signs[owners]
        weights = each * non_negative(gram * np.outer(each, each), pull * each)
        return float(weights @ pull), weights, signs

    def changed(signs: Array, owner: np.intp, factor: int) -> Array:
        return np.where(np.arange(signs.size) == owner, factor * signs, signs)

    damped = np.linalg.solve(gram + 0.01 * np.eye(owners.size), pull)
    best = solve(np.where(np.bincount(owners, damped) < 0, -1.0, 1.0))
    while (left := np.flatnonzero(best[2])).size:
        for owner in left:
            best = max(best, solve(changed(best[2], owner, -1)), key=lambda each: each[0])
        yield best[1]
        if not (fewer := [solve(changed(best[2], n, 0)) for n in left if n not in kept]):
            break
        best = max(fewer, key=lambda each: each[0])


def non_negative(gram: Array, pull: Array) -> Array:
    """Lawson and Hanson's active-set method, on the normal equations.

    scipy has it too, but importing that would stall a running IOC's loops for half a second.
    """
    weights = np.zeros(pull.size)
    free = np.zeros(pull.size, dtype=np.bool_)
    least_slope = 1e-10 * np.abs(pull).max()
    for _ in range(3 * pull.size):
        slopes = np.where(free, 0, pull - gram @ weights)
        if slopes.max() <= least_slope:
            break
        free[slopes.argmax()] = True
        while True:
            trial = np.zeros(pull.size)
            trial[free] = np.linalg.solve(gram[free][:, free], pull[free])
            if not (below := np.flatnonzero(trial < 0)).size:
                break
            shares = weights[below] / (weights[below] - trial[below])
            weights += shares.min() * (trial - weights)
            free[below[shares.argmin()]] = False
        weights = trial
    return weights
