"""Confidence intervals of Allan deviations.

The noise type is found as in W. J. Riley and C. A. Greenhall, "Power law noise identification
using the lag 1 autocorrelation" (EFTF 2004), and the degrees of freedom as in their "Uncertainty
of stability variances based on finite differences" (PTTI 2003).
"""

import math

import numpy as np

from ioc.control.cleaning import without_drift
from ioc.control.stability import Array, dot

WHITE_PHASE, WHITE_FREQUENCY, RANDOM_WALK_FREQUENCY = 2, 0, -2  # the spectrum goes as f ** alpha
_FEWEST_SAMPLES, _MOST_SAMPLES = 30, 50_000
_SMOOTH_LAG = 33  # from here on, a sample of frequency noise is as good as an instant


def noise_alpha(delay_ps: Array, lag: int) -> int | None:
    """The power law that rules at this lag. None if the record is too short to tell."""
    samples = delay_ps[::lag][:_MOST_SAMPLES]
    samples = without_drift(np.arange(samples.size, dtype=np.float64), samples, 2)
    for differences in range(3):
        present = np.isfinite(samples)
        if (pairs := np.count_nonzero(present[1:] & present[:-1])) < _FEWEST_SAMPLES - 1:
            return None
        centred = np.nan_to_num(samples - samples[present].mean())
        if not (variance := dot(centred, centred) / (present.sum() - 1)):
            return None
        correlation = max(dot(centred[1:], centred[:-1]) / pairs / variance, -0.9)
        delta = correlation / (1 + correlation)
        alpha = WHITE_PHASE - round(2 * delta) - 2 * differences
        if delta < 0.25:
            break
        samples = np.diff(samples)
    return min(max(int(alpha), RANDOM_WALK_FREQUENCY), WHITE_PHASE)


def degrees_of_freedom(alpha: int, lag: int, terms: int, *, modified: bool) -> float:
    """Fewer than the terms, because terms that overlap are correlated."""
    # The correlation has cusps at whole lags, and is smooth between them.
    near = np.unique(np.geomspace(1, lag, 300).astype(np.int64))
    offsets = np.add.outer(lag * np.arange(4), np.concatenate([-near, [0], near]))
    apart = np.unique(offsets.clip(0, min(terms, 3 * lag)))
    taus = apart / lag
    covariance = sum(
        weight * _of_phase(taus + shift, alpha, 1 if modified else lag)
        for shift, weight in zip(range(-2, 3), (1, -4, 6, -4, 1), strict=True)
    )
    shares = (1 - apart / terms) * np.square(covariance)
    return float(terms * shares[0] / dot(shares[1:] + shares[:-1], np.diff(apart)))


def interval(deviation: float, freedom: float, confidence: float) -> tuple[float, float]:
    from scipy.special import chdtri

    low, high = (freedom / chdtri(freedom, (1 + side * confidence) / 2) for side in (-1, 1))
    return deviation * math.sqrt(low), deviation * math.sqrt(high)


def _of_phase(taus: Array, alpha: int, samples_a_tau: int) -> Array:
    """The generalised autocovariance of a phase that is averaged over a sample, to a factor."""
    if alpha <= WHITE_FREQUENCY and samples_a_tau > _SMOOTH_LAG:
        return _of_integral(taus, alpha + 2)
    before, after = (_of_integral(taus + side / samples_a_tau, alpha) for side in (-1, 1))
    return 2 * _of_integral(taus, alpha) - before - after


def _of_integral(taus: Array, alpha: int) -> Array:
    size = np.abs(taus)
    power: Array = size ** (3 - alpha)
    return power * np.log(size + (size == 0)) if alpha % 2 else power
