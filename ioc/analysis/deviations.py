"""A record's Allan, modified Allan and time deviations and its MTIE, at the wanted taus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ioc.control import confidence, stability
from ioc.control.confidence import WHITE_FREQUENCY
from ioc.control.stability import AllanPoint, Record

_MOST_TAUS = 1000


@dataclass(frozen=True)
class Deviation:
    tau_s: float
    value: float
    terms: int
    low: float
    high: float
    alpha: int  # the noise type that the interval supposes
    interpolated: bool = False

    def times(self, factor: float) -> "Deviation":
        low, value, high = (factor * each for each in (self.low, self.value, self.high))
        return replace(self, value=value, low=low, high=high)


@dataclass(frozen=True)
class Extreme:
    tau_s: float
    value: float


@dataclass(frozen=True)
class Deviations:
    adev: list[Deviation]
    mdev: list[Deviation]
    tdev: list[Deviation]  # ps
    mtie: list[Extreme]  # ps


def deviations(
    record: Record, taus: str | Sequence[float] | None, level: float, notes: list[str]
) -> Deviations:
    """`level` is that of the confidence intervals."""
    period_s, at = record.period_s, cache(record.deviations)

    @cache
    def alpha(lag: int) -> int:
        """Where the record is too short to tell, a shorter tau's stands, but never phase noise.

        That would give the narrowest interval, and seldom rules at the longest taus.
        """
        found = confidence.noise_alpha(record.delay_ps, lag)
        shorter = min(lag // 2, record.size // 30)
        if found is not None:
            return found
        return min(alpha(shorter), WHITE_FREQUENCY) if shorter else WHITE_FREQUENCY

    def bounded(point: AllanPoint, *, modified: bool = False) -> Deviation:
        lag = round(point.tau_s / period_s)
        freedom = confidence.degrees_of_freedom(alpha(lag), lag, point.terms, modified=modified)
        return Deviation(*point, *confidence.interval(point.value, freedom, level), alpha(lag))

    taus_s = _taus_s(record, taus)
    lags = sorted({round(min(tau_s / period_s, record.size)) for tau_s in taus_s})
    adev = {}
    for tau_s in taus_s:
        lag = min(tau_s / period_s, record.size)
        # A power of ten that is no whole number of periods is interpolated between its neighbours.
        between = taus is None and math.log10(tau_s) % 1 == 0 and abs(lag - round(lag)) > 1e-6
        sides = [math.floor(lag), math.ceil(lag)] if between else [round(lag)]
        points = [point for side in sides if (point := at(side)[0])]
        if len(points) == 2:
            # Deviation × tau changes far more slowly with tau than the deviation does.
            sides_s, products = zip(*((p.tau_s, p.value * p.tau_s) for p in points), strict=True)
            value = float(np.interp(tau_s, sides_s, products)) / tau_s
            point = AllanPoint(tau_s, value, points[1].terms)
            adev[tau_s] = replace(bounded(point), interpolated=True)
        elif points:
            adev[points[0].tau_s] = bounded(points[0])
    typed_s = () if taus is None or isinstance(taus, str) else taus
    if missed := [tau_s for tau_s in typed_s if not any(math.isclose(tau_s, t) for t in adev)]:
        notes.append(
            f"Taus are rounded to whole periods of {period_s:g} s, and need a record twice as "
            f"long: there is no Allan deviation at {', '.join(f'{t:g}' for t in missed)} s."
        )
    mdev = [bounded(point, modified=True) for lag in lags if (point := at(lag)[1])]
    return Deviations(
        [adev[tau_s] for tau_s in sorted(adev)],
        mdev,
        [point.times(point.tau_s * 1e12 / math.sqrt(3)) for point in mdev],
        [Extreme(point.tau_s, point.value) for point in record.mtie(lags)],
    )


def _taus_s(record: Record, taus: str | Sequence[float] | None) -> Sequence[float]:
    half, period_s = (record.size - 1) // 2, record.period_s
    if taus is None:
        return stability.tau_ladder(period_s, half * period_s)
    if not isinstance(taus, str):
        return taus
    lags = {
        "octave": [2**power for power in range(40)],
        "decade": [digit * 10**power for power in range(12) for digit in (1, 2, 4)],
        "all": range(1, half + 1)
        if half <= _MOST_TAUS
        else np.unique(np.geomspace(1, half, _MOST_TAUS).round()).tolist(),
    }[taus]
    return [lag * period_s for lag in lags if lag <= half]
