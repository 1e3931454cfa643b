"""Statistics of a delay record. NaN marks a missing sample, and no statistic bridges one.

Definitions follow W. J. Riley, Handbook of Frequency Stability Analysis, NIST SP 1065 (2008).
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
_FEWEST_FOR_HISTOGRAM = 30
_SHORTEST_SEGMENT = 16
_CHUNK = 2**15  # samples that stay in the processor's cache from one operation to the next
_MOST_SORTED = 200_000


class AllanPoint(NamedTuple):
    tau_s: float
    value: float
    terms: int  # second differences averaged, or windows searched


class Line(NamedTuple):
    slope: float
    intercept: float
    r_squared: float


def _present(values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=np.float64).ravel()
    return array if (finite := np.isfinite(array)).all() else array[finite]


def some_of(values: Array) -> Array:
    """Enough of them for a percentile, picked so that no period in them matters."""
    if values.size <= _MOST_SORTED:
        return values
    places = np.arange(_MOST_SORTED) + np.random.default_rng(0).random(_MOST_SORTED)
    return values[(places * ((values.size - 1) / _MOST_SORTED)).astype(np.intp)]


def dot(first: Array, second: Array) -> float:
    """Without BLAS, whose threads cost more CPU time than they save."""
    return float(np.einsum("i,i", first, second))


def rms(values: ArrayLike) -> float:
    """About the mean, because a reference's constant offset is no instability."""
    present = _present(values)
    if not present.size:
        return math.nan
    mean = present.mean()
    parts = (present[first:end] - mean for first, end in _chunks(present.size))
    return math.sqrt(sum(dot(part, part) for part in parts) / present.size)


def peak_to_peak(values: ArrayLike) -> float:
    present = _present(values)
    return float(np.ptp(present)) if present.size else math.nan


def histogram(values: ArrayLike) -> tuple[Array, Array]:
    """Counts and bin edges over the body of a distribution, so that outliers cost no resolution.

    Quantised data get a whole number of steps in each bin. Otherwise the bins would be a comb.
    """
    present = _present(values)
    first, quartile_1, quartile_3, last = np.percentile(some_of(present), [2, 25, 75, 98])
    margin = 2 * (last - first) or 6 * present.std()
    body = present[(present >= first - margin) & (present <= last + margin)]
    low, span = body.min(), np.ptp(body)
    if span == 0:
        return np.array([float(body.size)]), np.array([low - 0.5, low + 0.5])
    width = max(
        2 * (quartile_3 - quartile_1) / body.size ** (1 / 3), span / 200
    )  # Freedman-Diaconis
    gaps = np.diff(np.unique(some_of(body)))
    step = np.median(gaps[gaps > span * 1e-9])
    width = max(1, round(width / step)) * step
    low, bins = low - step / 2, int((span + step / 2) / width) + 1
    counts, edges = np.histogram(body, bins, (low, low + bins * width))
    return counts.astype(np.float64), edges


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
    quartile_1, median, quartile_3 = (
        np.percentile(some_of(present), [25, 50, 75]) - edges[0]
    ) / width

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
    record = Record(np.asarray(delay_ps, dtype=np.float64), period_s)
    if taus_s is None:
        taus_s = tau_ladder(period_s, (record.size - 1) // 2 * period_s)
    lags = sorted({round(tau_s / period_s) for tau_s in taus_s})
    return [point for lag in lags if (point := record.deviations(lag)[0])]


class Record:
    """Evenly spaced delays. A lag is a tau in periods.

    Delays that were summed from frequencies have `unknown_steps`, which no term may span.
    """

    def __init__(
        self, delay_ps: Array, period_s: float, unknown_steps: NDArray[np.bool_] | None = None
    ) -> None:
        self.delay_ps, self.period_s, self.size = delay_ps, period_s, delay_ps.size
        self._is_summed = unknown_steps is not None
        if unknown_steps is None:
            missing = np.isnan(delay_ps)
            unknown_steps = missing[1:] | missing[:-1]
        self._breaks = np.zeros(self.size, dtype=np.int32)  # how many come before each sample
        if unknown_steps.any():
            np.cumsum(unknown_steps, out=self._breaks[1:])
        self._sums = np.zeros(self.size + 1)

    def deviations(self, lag: int) -> tuple[AllanPoint | None, AllanPoint | None]:
        """The overlapping Allan deviation and the modified one. None if there is no term."""
        if lag < 1:
            return None, None
        delays, sums, squares, terms = self.delay_ps, self._sums, 0.0, 0
        for first, end in _chunks(self.size - 2 * lag):
            middle = delays[first + lag : end + lag]
            bends = delays[first + 2 * lag : end + 2 * lag] - middle
            bends -= middle
            bends += delays[first:end]
            if (broken := self._broken(first, end, 2 * lag)) is not None:
                broken = broken if self._is_summed else np.isnan(bends)
                bends[broken] = 0
                terms -= int(np.count_nonzero(broken))
            squares, terms = squares + dot(bends, bends), terms + bends.size
            bends[0] += sums[first]
            np.cumsum(bends, out=sums[first + 1 : end + 1])
        allan, squares, terms = self._point(lag, squares, terms), 0.0, 0
        for first, end in _chunks(self.size - 3 * lag + 1):
            bends = sums[first + lag : end + lag] - sums[first:end]
            if (broken := self._broken(first, end, 3 * lag - 1)) is not None:
                bends = bends[~broken]
            squares, terms = squares + dot(bends, bends), terms + bends.size
        return allan, self._point(lag, squares / lag**2, terms)

    def mtie(self, lags: Iterable[int]) -> list[AllanPoint]:
        """The maximum time interval error: the largest peak to peak within any one tau, in ps."""
        highs, lows, reach, points = self.delay_ps.copy(), self.delay_ps.copy(), 0, []
        for lag in sorted({lag for lag in lags if 0 < lag < self.size}):
            largest, terms = 0.0, 0
            while reach < lag:  # two windows that touch or overlap make one longer one
                step = min(reach + 1, lag - reach)
                reach += step
                for first, end in _chunks(self.size - reach):
                    high = np.fmax(highs[first:end], highs[first + step : end + step])
                    low = np.fmin(lows[first:end], lows[first + step : end + step])
                    highs[first:end], lows[first:end] = high, low
                    if reach == lag:
                        high -= low
                        if (broken := self._broken(first, end, lag)) is not None:
                            high = high[~(broken if self._is_summed else np.isnan(high))]
                        largest, terms = high.max(initial=largest), terms + high.size
            if terms:
                points.append(AllanPoint(self.tau_s(lag), float(largest), terms))
        return points

    def tau_s(self, lag: int) -> float:
        return float(f"{lag * self.period_s:.12g}")

    def _broken(self, first: int, end: int, steps: int) -> NDArray[np.bool_] | None:
        """Which of the windows that begin at these samples have a break, or None if none has."""
        if self._breaks[first] == self._breaks[end - 1 + steps]:
            return None
        return np.not_equal(self._breaks[first:end], self._breaks[first + steps : end + steps])

    def _point(self, lag: int, squares: float, terms: int) -> AllanPoint | None:
        if not terms:
            return None
        tau_s = self.tau_s(lag)
        return AllanPoint(tau_s, math.sqrt(squares / terms / 2) * 1e-12 / tau_s, int(terms))


def _chunks(size: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + _CHUNK, size)) for first in range(0, size, _CHUNK))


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
    firsts, ramp = np.concatenate(starts), np.arange(size, dtype=np.float64) - (size - 1) / 2
    window, power = np.hanning(size + 1)[:-1], np.zeros(size // 2 + 1)
    for batch in np.array_split(firsts, min(firsts.size, 1 + firsts.size * size // 2**18)):
        segments = np.lib.stride_tricks.sliding_window_view(samples, size)[batch]
        segments -= segments.mean(axis=1, keepdims=True)
        segments -= np.outer(np.einsum("ij,j", segments, ramp) / dot(ramp, ramp), ramp)
        spectra = np.fft.rfft(segments * window)
        power += (spectra.real**2 + spectra.imag**2).sum(axis=0) / firsts.size
    power[1:-1] *= 2
    frequencies_hz = np.arange(1, size // 2 + 1, dtype=np.float64) / (size * period_s)
    return frequencies_hz, power[1:] * period_s / dot(window, window)


def fit_line(x: ArrayLike, y: ArrayLike) -> Line | None:
    """Least squares over the pairs that have both. None if x does not vary."""
    xs, ys = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    if not (both := np.isfinite(xs) & np.isfinite(ys)).all():
        xs, ys = xs[both], ys[both]
    if xs.size < 3 or np.ptp(xs) == 0:
        return None
    mean_x, mean_y, moments = xs.mean(), ys.mean(), np.zeros(3)
    for first, end in _chunks(xs.size):
        dx, dy = xs[first:end] - mean_x, ys[first:end] - mean_y
        moments += dot(dx, dx), dot(dx, dy), dot(dy, dy)
    xx, xy, yy = moments
    slope = xy / xx
    r_squared = min(1.0, slope * xy / yy) if yy > 0 else 0.0
    return Line(float(slope), float(mean_y - slope * mean_x), float(r_squared))
