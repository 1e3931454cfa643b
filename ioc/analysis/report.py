"""The figures of one log."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ioc.analysis import units
from ioc.analysis.deviations import Deviation, Extreme, deviations
from ioc.analysis.log import LogError, Options, Place, Series, blaming
from ioc.analysis.reading import (
    Reading,
    as_fraction,
    in_picoseconds,
    kelvins_per_unit,
    read_log,
    signal_unit,
)
from ioc.analysis.sampling import Grid, at_times, fuller_period_s, on_grid
from ioc.control import stability
from ioc.control.cleaning import DOMINANT, find_outliers, without_drift
from ioc.control.stability import Array, Record

DRIFTS = {"linear": 1, "quadratic": 2}
_FEWEST_SAMPLES = 3
_BANDS_A_DECADE = 20


@dataclass(frozen=True)
class Density:
    frequency_hz: float
    value: float  # ps²/Hz


@dataclass(frozen=True)
class TemperatureFit:
    name: str
    coefficient_ps_per_k: float
    r_squared: float
    span_k: float
    residual_rms_ps: float


@dataclass(frozen=True)
class Figures:
    """The fields are the keys of `--json`."""

    format: str
    name: str
    unit: str
    samples: int
    invalid_samples: int
    duration_s: float
    period_s: float
    gaps: int
    gap_s: float
    wraps: int
    outliers: int
    outliers_removed: bool
    drift_removed: str | None
    mean_frequency: float | None
    mean_ps: float
    rms_ps: float
    peak_to_peak_ps: float
    fwhm_ps: float | None
    drift_ps_per_h: float | None
    confidence: float
    adev: list[Deviation]
    mdev: list[Deviation]
    tdev: list[Deviation]
    mtie: list[Extreme]
    psd: list[Density]
    temperature: TemperatureFit | None
    notes: list[str]


@dataclass(frozen=True)
class Report:
    figures: Figures
    grid: Grid
    delay_ps: Array  # what rms and FWHM were taken of
    against_temperature: tuple[Array, Array] | None  # kelvins from any zero, and ps

    def as_json(self) -> dict[str, Any]:
        return asdict(self.figures)


def analyse_file(place: Place, options: Options) -> Report:
    """Raises LogError, which names the file."""
    with blaming(place):
        return _analyse(read_log(place, options), options)


def _analyse(log: Reading, options: Options) -> Report:
    notes, time_s = log.notes, log.signal.time_s
    unit = signal_unit(log.signal, options, notes)
    if (valid := int(np.isfinite(log.signal.values).sum())) < _FEWEST_SAMPLES:
        found = f"{log.signal.name} has {valid} valid samples of {time_s.size}"
        raise LogError(f"{found}; at least {_FEWEST_SAMPLES} are needed")
    if is_frequency := unit in units.FREQUENCIES:
        values, wraps = as_fraction(log.signal.values, unit, options.frequency_hz, notes), 0
    else:
        values, wraps = in_picoseconds(log.signal.values, unit, options.frequency_hz)
    values, outliers = _judged(time_s, values, options.remove_outliers, notes)
    mean_frequency = float(np.nanmean(values)) if is_frequency else None
    drift = None if is_frequency else stability.fit_line(time_s, values)
    if degree := DRIFTS.get(options.remove_drift or ""):
        values = without_drift(time_s, values, degree)
        notes.append(f"A {options.remove_drift} drift was removed from the values.")
    grid = on_grid(time_s, values, options.period_s, options.hold_s, notes)
    _note_gaps(grid, log, valid, unit, options, notes)
    if is_frequency:
        record, grid = _summed(grid, notes)
        time_s, values = time_s[0] + grid.period_s * np.arange(record.size), grid.values
    else:
        record = Record(grid.values, grid.period_s)
    by_tau = deviations(record, options.taus, options.confidence, notes)
    del record  # and its working memory
    pairs, fit = _temperature_fit(log.temperature, time_s, values, options, notes)
    # Where only changes were logged, a value counts for as long as it stood.
    weighted_ps = grid.values if options.hold_s else values
    fwhm_ps = stability.gaussian_fwhm(weighted_ps)
    figures = Figures(
        format=log.format,
        name=log.signal.name,
        unit=unit,
        samples=valid - outliers * options.remove_outliers,
        invalid_samples=log.signal.values.size - valid,
        duration_s=float(time_s[-1] - time_s[0]),
        period_s=grid.period_s,
        gaps=grid.gaps_s.size,
        gap_s=float(grid.gaps_s.sum()),
        wraps=wraps,
        outliers=outliers,
        outliers_removed=options.remove_outliers,
        drift_removed=options.remove_drift,
        mean_frequency=mean_frequency,
        mean_ps=float(weighted_ps.mean(where=np.isfinite(weighted_ps))),
        rms_ps=stability.rms(weighted_ps),
        peak_to_peak_ps=stability.peak_to_peak(values),
        fwhm_ps=fwhm_ps if math.isfinite(fwhm_ps) else None,
        drift_ps_per_h=drift.slope * 3600 if drift else mean_frequency and mean_frequency * 3.6e15,
        confidence=options.confidence,
        **vars(by_tau),
        psd=_densities(grid),
        temperature=fit,
        notes=list(dict.fromkeys(notes)),
    )
    return Report(figures, grid, weighted_ps, pairs)


def _judged(time_s: Array, values: Array, remove: bool, notes: list[str]) -> tuple[Array, int]:
    """The values, without their outliers if that is asked for, and the number of outliers."""
    found = find_outliers(time_s, values)
    count, effect = found.rows.size, "the Allan deviation at the shortest tau"
    if remove:
        values = values.copy()
        values[found.rows] = np.nan
        notes.append(f"Outliers left out: {count}.")
    elif found.dominate:
        notes.append(
            f"Outliers dominate: {count} of them raise {effect} about {found.inflation:.3g}-fold. "
            "--remove-outliers leaves them out."
        )
    if found.jump_inflation > DOMINANT:
        notes.append(
            f"Jumps of the level dominate: {found.jumps} of them raise {effect} about "
            f"{found.jump_inflation:.3g}-fold. --from-s and --to-s choose a part without any."
        )
    return values, count


def _note_gaps(
    grid: Grid, log: Reading, valid: int, unit: str, options: Options, notes: list[str]
) -> None:
    if grid.gaps_s.size > valid / 20 and not options.hold_s and log.format != "csv":
        notes.append("Gaps are many. If only changes were logged, --hold-s fills them.")
    if grid.gaps_s.size > max(valid / 5, 3):
        notes.append(
            f"Samples are too uneven for a period of {grid.period_s:g} s, so few Allan terms are "
            f"whole. --period-s {fuller_period_s(grid):g} averages them on a grid that they fill."
        )
    if unit in units.TURNS and (grid.gaps_s.size or valid < log.signal.values.size):
        notes.append("The phase is taken to move by less than half a turn in each gap.")


def _summed(fractions: Grid, notes: list[str]) -> tuple[Record, Grid]:
    """The delay that frequencies add up to. It stands still in a gap, which no term then spans."""
    unknown = np.isnan(fractions.values)
    steps_ps = (fractions.values - np.nanmean(fractions.values)) * fractions.period_s * 1e12
    delay_ps = np.concatenate([[0], np.nancumsum(steps_ps)])
    delay_ps[1:-1][unknown[1:] & unknown[:-1]] = np.nan
    notes.append("Figures in ps are of the delay that the frequency adds up to, less its mean.")
    return Record(delay_ps, fractions.period_s, unknown), replace(fractions, values=delay_ps)


def _densities(grid: Grid) -> list[Density]:
    """Averaged in bands of equal ratio, which keeps the power and makes the list short."""
    frequencies_hz, density = stability.spectral_density(grid.values, grid.period_s)
    bands = np.floor(_BANDS_A_DECADE * np.log10(np.arange(1, density.size + 1)))
    cuts = np.flatnonzero(np.diff(bands)) + 1
    return [
        Density(float(band_hz.mean()), float(band.mean()))
        for band_hz, band in zip(
            np.split(frequencies_hz, cuts), np.split(density, cuts), strict=True
        )
        if band.size
    ]


def _temperature_fit(
    temperature: Series | None, time_s: Array, delay_ps: Array, options: Options, notes: list[str]
) -> tuple[tuple[Array, Array] | None, TemperatureFit | None]:
    if temperature is None:
        return None, None
    warmth_k = at_times(temperature, time_s, options.hold_s) * kelvins_per_unit(temperature)
    valid = np.isfinite(delay_ps)
    if not (both := np.isfinite(warmth_k) & valid).all():
        warmth_k, delay_ps = warmth_k[both], delay_ps[both]
    span_k = stability.peak_to_peak(warmth_k)
    if span_k > 0 and (degree := DRIFTS.get(options.remove_drift or "")):
        warmth_k, delay_ps = (without_drift(time_s[both], x, degree) for x in (warmth_k, delay_ps))
    line = stability.fit_line(warmth_k, delay_ps)
    if line is None or stability.peak_to_peak(warmth_k) < 1e-6 * span_k:
        why = "never changes" if line is None else "only drifts"
        why = why if both.sum() > 2 else "has no readings at the signal's times"
        notes.append(f"There is no temperature coefficient: {temperature.name} {why}.")
        return None, None
    if (share := 1 - both.sum() / valid.sum()) > 0.05:
        notes.append(
            f"{share:.0%} of the samples have no {temperature.name} near them, and are left out of "
            "its coefficient. If only its changes were logged, --hold-s bridges its gaps."
        )
    left_ps = stability.rms(delay_ps) * math.sqrt(1 - line.r_squared)
    fit = TemperatureFit(temperature.name, line.slope, line.r_squared, span_k, left_ps)
    return (warmth_k, delay_ps), fit
