"""Statistics of a delay record. NaN marks a missing sample, and no statistic bridges one.

Definitions follow W. J. Riley, Handbook of Frequency Stability Analysis, NIST SP 1065 (2008).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
_FEWEST_FOR_HISTOGRAM = 30
_SHORTEST_SEGMENT = 16


class AllanPoint(NamedTuple):
    tau_s: float
    value: float
    terms: int  # second differences averaged


class Line(NamedTuple):
    slope: float
    intercept: float
    r_squared: float


def _present(values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=np.float64).ravel()
    return array[np.isfinite(array)]


def rms(values: ArrayLike) -> float:
    """About the mean, because a reference's constant offset is no instability."""
    present = _present(values)
    return float(present.std()) if present.size else math.nan


def peak_to_peak(values: ArrayLike) -> float:
    present = _present(values)
    return float(np.ptp(present)) if present.size else math.nan


def histogram(values: ArrayLike) -> tuple[Array, Array]:
    """Counts and bin edges over the body of a distribution, so that outliers cost no resolution.

    Quantised data get a whole number of steps in each bin. Otherwise the bins would be a comb.
    """
    present = _present(values)
    first, quartile_1, quartile_3, last = np.percentile(present, [2, 25, 75, 98])
    margin = 2 * (last - first) or 6 * present.std()
    body = present[(present >= first - margin) & (present <= last + margin)]
    low, span = body.min(), np.ptp(body)
    if span == 0:
        return np.array([float(body.size)]), np.array([low - 0.5, low + 0.5])
    width = max(
        2 * (quartile_3 - quartile_1) / body.size ** (1 / 3), span / 200
    )  # Freedman-Diaconis
    gaps = np.diff(np.unique(body))
    step = np.median(gaps[gaps > span * 1e-9])
    width = max(1, round(width / step)) * step
    edges = low - step / 2 + width * np.arange(int((span + step / 2) / width) + 2)
    return np.histogram(body, edges)[0].astype(np.float64), edges


def fit_gaussian(values: ArrayLike) -> tuple[float, float, float] | None:
    """Height, centre and sigma of the least-squares Gaussian through `histogram(values)`."""
    from scipy.optimize import least_squares

    present = _present(values)
    if present.size < _FEWEST_FOR_HISTOGRAM:
        return None
    counts, edges = histogram(present)
    if np.count_nonzero(counts) < 3:
        return None
    # Empty bins on both sides are data too: without them a flat top fits any width.
    pad, width = counts.size, edges[1] - edges[0]
    heights = np.pad(counts, pad) / counts.max()
    bins = np.arange(-pad, 2 * pad) + 0.5
    quartile_1, median, quartile_3 = (np.percentile(present, [25, 50, 75]) - edges[0]) / width

    def misfit(guess: Array) -> Array:
        residual: Array = guess[0] * np.exp(-0.5 * ((bins - guess[1]) / guess[2]) ** 2) - heights
        return residual

    fit = least_squares(misfit, [1.0, median, max((quartile_3 - quartile_1) / 1.349, 0.5)])
    if not fit.success:
        return None
    height, centre, sigma = fit.x
    return float(height * counts.max()), float(edges[0] + centre * width), float(abs(sigma) * width)


def gaussian_fwhm(values: ArrayLike) -> float:
    """Of a Gaussian fitted to the histogram. NaN for under 30 samples or 3 occupied bins."""
    fit = fit_gaussian(values)
    return FWHM_PER_SIGMA * fit[2] if fit else math.nan


def tau_ladder(period_s: float, longest_s: float) -> list[float]:
    """The period itself, then 1, 2 and 5 times each power of ten up to the longest."""
    if longest_s < period_s:
        return []
    decades = range(math.floor(math.log10(period_s)), math.floor(math.log10(longest_s)) + 2)
    round_taus = (float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5))
    return [
        period_s,
        *(tau for tau in round_taus if period_s * 1.001 < tau <= longest_s * 1.000001),
    ]


def allan_deviation(
    delay_ps: ArrayLike, period_s: float, taus_s: Iterable[float] | None = None
) -> list[AllanPoint]:
    """Overlapping Allan deviation (a pure number) of evenly spaced delays.

    Each tau is rounded to whole periods. One that the record is too short for is left out.
    """
    delays = np.asarray(delay_ps, dtype=np.float64)
    if taus_s is None:
        taus_s = tau_ladder(period_s, (delays.size - 1) // 2 * period_s)
    points = []
    for lag in sorted({round(tau_s / period_s) for tau_s in taus_s}):
        if not 0 < 2 * lag < delays.size:
            continue
        steps = delays[lag:] - delays[:-lag]
        bends = _present(steps[lag:] - steps[:-lag])
        if bends.size:
            tau_s = float(f"{lag * period_s:.12g}")
            value = math.sqrt(np.square(bends).mean() / 2) * 1e-12 / tau_s
            points.append(AllanPoint(tau_s, value, bends.size))
    return points


def spectral_density(values: ArrayLike, period_s: float) -> tuple[Array, Array]:
    """Frequencies in Hz and one-sided density in units²/Hz, by Welch's method.

    Hann windows overlap by half, and each has its straight line removed. They are as long as
    gives seven of them and still uses half of the samples, since none may span a gap.
    """
    samples = np.asarray(values, dtype=np.float64)
    runs = np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False)).reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    if not lengths.size or lengths.max() < _SHORTEST_SEGMENT:
        return np.empty(0), np.empty(0)
    size = 1 << int(math.log2(max(lengths.sum() // 4, _SHORTEST_SEGMENT)))
    while size > _SHORTEST_SEGMENT and lengths[lengths >= size].sum() < lengths.sum() / 2:
        size //= 2
    starts = [np.arange(a, b - size + 1, size // 2) for a, b in runs[lengths >= size]]
    segments = samples[np.concatenate(starts)[:, None] + np.arange(size)]
    ramp = np.arange(size) - (size - 1) / 2
    segments -= segments.mean(axis=1, keepdims=True)
    segments -= np.outer(segments @ ramp / (ramp @ ramp), ramp)
    window = np.hanning(size + 1)[:-1]
    power = np.mean(np.abs(np.fft.rfft(segments * window)) ** 2, axis=0)
    power[1:-1] *= 2
    frequencies_hz = np.arange(1, size // 2 + 1, dtype=np.float64) / (size * period_s)
    return frequencies_hz, power[1:] * period_s / (window @ window)


def fit_line(x: ArrayLike, y: ArrayLike) -> Line | None:
    """Least squares over the pairs that have both. None if x does not vary."""
    pairs = np.array([x, y], dtype=np.float64)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 3 or np.ptp(pairs[0]) == 0:
        return None
    (xx, xy), (_, yy) = np.cov(pairs)
    slope = xy / xx
    r_squared = min(1.0, slope * xy / yy) if yy > 0 else 0.0
    return Line(float(slope), float(pairs[1].mean() - slope * pairs[0].mean()), float(r_squared))
